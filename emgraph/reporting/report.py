"""The `report` command."""

import importlib.util
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import pyarrow as pa

from emgraph.engine import handle
from emgraph.engine.answer import VERTEX
from emgraph.engine.command import command
from emgraph.engine.execute import add_costs
from emgraph.engine.given import listed_rows
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.links import CAPACITY
from emgraph.engine.options import Hops, Listing
from emgraph.reporting.findings import Findings
from emgraph.reporting.survey import Survey
from emgraph.results.output import open_output, write_rows
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.options import Option, Options
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId, labelled_schema, with_ids

_MOST_LINKS = 1000


def _check(demands: Any, capacity: Any, samples: Any, options: Options) -> None:
    if (out := options.get("out")) is None or Path(out).suffix.lower() != ".html":
        raise UsageError("report needs --out FILE.html.")
    if demands is None and capacity is not None:
        raise UsageError("--capacity is compared with the traffic of --demands. Give both.")
    if demands is not None and samples is not None:
        raise UsageError("--demands are routed exactly, and not sampled. Leave --samples out.")
    if importlib.util.find_spec("matplotlib") is None:
        raise EmgraphError("report needs matplotlib. Install emgraph's `report` extra.")


@command(
    "unattended",
    example={"graph": "datasets/islands.csv", "out": "islands.html"},
    check=_check,
    attributes=True,
    suffixes=[".html"],
)
def report(
    graph: Graph,
    run: Run,
    *,
    demands: Annotated[
        Listing, Option("Load the links with these rows of source, target and amount.", "FILE")
    ] = None,
    capacity: Annotated[
        str | None, Option("The edge column to compare that with. Default: capacity.", "COLUMN")
    ] = None,
    source: Annotated[
        VertexId | None, Option("Where levels count from. Default: in the largest component.", "V")
    ] = None,
    top: Annotated[int, Option("How many rows each table has.", "T", 1, _MOST_LINKS)] = 10,
    samples: Annotated[int | None, Option("A fixed number of sampled routes.", "K", 1)] = None,
    hops: Hops = False,
    earlier: dict[str, dict[str, float]] | None = None,  # the costs of a pipeline's earlier steps
) -> Result:
    """Write a self-contained HTML report to --out FILE.html.

    It leads with the busiest links and the worst failures: under the `demands` if there are any,
    and otherwise for all pairs of vertices. With a `capacity`, the busiest are the most utilized.
    Its map takes the vertex attributes longitude and latitude, lon and lat, or x and y; a small
    graph without them is laid out. Weights of zero or less imply `hops`.
    """
    shared: Any = dict(run.options)
    with open_output(shared.pop("out"), run) as page:
        folder = run.scratch_folder()
        run.until_end.callback(folder.close)
        if source is not None:
            graph.index(source, run)
        opened = handle.Graph(StoredGraph(graph.store, graph.name), {})
        survey = Survey(opened, os.path.basename(graph.name), hops, folder.path, shared)
        if demands is not None:  # first, because it may refuse them
            if capacity is None and CAPACITY in graph.store.edge_schema().names:
                capacity = CAPACITY
            demands = _readable_twice(graph, demands, folder.path, run)
            survey.traffic(top, demands, capacity)
        if graph.vertices:
            survey.degrees()
            in_largest = survey.components()
            survey.levels(in_largest if source is None else source)
            if graph.edge_count:
                survey.structure(top)
            if demands is None:
                survey.routes(top, samples)
            survey.failures(top, demands, capacity)
            survey.map()
            survey.names()
        found = survey.findings
        own_costs = list(found.costs.values())
        before = {f"pipeline: {step}": cost for step, cost in (earlier or {}).items()}
        found.costs = before | found.costs

        from emgraph.reporting.page import render

        for part in render(found):
            page.write(part.encode())
        result = Result(
            "report", None, _summary(found) | ({"verified": True} if run.verify else {})
        )
        result.cost = add_costs(run.cost(), own_costs)
    return result


def _readable_twice(graph: Graph, demands: Any, folder: Path, run: Run) -> Any:
    """A pipe or an iterator would be empty for the second command that reads it."""
    if isinstance(demands, str | os.PathLike):
        if os.fspath(demands) != "-" and not Path(demands).is_fifo():
            return demands
    elif not isinstance(demands, Iterator):
        return demands
    ends, copy = ("source", "target"), folder / "demands.parquet"
    schema = pa.schema([*((end, VERTEX) for end in ends), ("amount", pa.float64())])
    rows = with_ids(graph.store, listed_rows(graph, demands, ends, run, ["amount"]), ends, run)
    write_rows(labelled_schema(graph.store, schema, ends), rows, copy, run)
    return copy


def _summary(found: Findings) -> dict[str, Any]:
    summary = {name: found.graph[name] for name in ("vertices", "edges")}
    summary["map"] = found.map is not None and not found.map.laid_out
    if found.loads and found.loads.measure == "utilization":
        summary["overloaded"] = found.loads.summary["overloaded"]
        summary["max_utilization"] = found.loads.summary.get("max_utilization", 0.0)
    return summary
