"""Doing one step, with its inputs and outputs redirected to where they are staged."""

import os
from typing import Any

from emgraph.catalog import declaration
from emgraph.engine.execute import query_result
from emgraph.pipeline.checks import compared_values, one_line
from emgraph.pipeline.state import Done
from emgraph.pipeline.steps import Step
from emgraph.results.query import Context, plain_values, sql_name
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError


def perform(
    step: Step, options: dict[str, Any], rows: dict[str, str], done: dict[str, Done]
) -> Any:
    """Returns a Result or a Graph. `rows` and `done` are of the earlier steps."""
    if step.command == "report":
        costs = {name: past["cost"] for name, past in done.items()}
        return declaration("report").call(options, earlier=costs)
    if step.sql is None:
        return declaration(step.command).call(options)

    views = {name: path for name, path in rows.items() if os.path.exists(path)}
    summaries = {need.name: done[need.name]["summary"] for need in step.needs}
    # SQL has no tables without columns.
    summaries = {name: summary for name, summary in summaries.items() if plain_values(summary)}
    context = Context(views, summaries)
    graph, query, condition = (options.pop(name, None) for name in ("graph", "query", "that"))
    if condition is None:
        return query_result(graph, query, context, options)
    tables = ", ".join(f"summary.{sql_name(name)}" for name in summaries)

    def select(expression: str, own: dict[str, Any]) -> Result:
        query = f"SELECT {expression}" + (f" FROM {tables}" if tables else "")
        return query_result(graph, query, context, own)

    def evaluate(operand: str) -> Any:
        [value] = select(f"({operand}\n)::VARCHAR", options | {"out": None}).head(1)[0].to_pylist()
        return value

    result = select(f"({condition}\n) IS TRUE", options)
    if not result.head(1)[0][0].as_py():
        seen = compared_values(condition, summaries, evaluate)
        raise EmgraphError(
            f"the check `{one_line(condition)}` failed, so nothing is published"
            + (f": {seen}." if seen else ".")
        )
    passed = Result("check", None, {"passed": True})
    passed.cost = result.cost
    return passed
