"""Doing one step, with its inputs and outputs redirected to where they are staged."""

import os
from typing import Any

from emgraph.catalog import declaration
from emgraph.engine.execute import query_result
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
    if condition is not None:
        tables = ", ".join(f"summary.{sql_name(name)}" for name in summaries)
        query = f"SELECT ({condition}\n) IS TRUE" + (f" FROM {tables}" if tables else "")

    result = query_result(graph, query, context, options)
    if condition is None:
        return result
    if not result.head(1)[0][0].as_py():
        seen = "; ".join(
            f"{name} has {plain_values(summary)}" for name, summary in summaries.items()
        )
        raise EmgraphError(f"the check `{condition}` failed, so nothing is published. {seen}")
    passed = Result("check", None, {"passed": True})
    passed.cost = result.cost
    return passed
