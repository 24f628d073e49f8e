"""The `report` command."""

import importlib.util
import os
from pathlib import Path
from typing import Annotated, Any

from emgraph.engine import handle
from emgraph.engine.command import command
from emgraph.engine.execute import add_costs
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.options import Hops
from emgraph.reporting.findings import Survey
from emgraph.results.output import open_output
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.options import Option, Options
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId

_MOST_LINKS = 1000


def _check(options: Options) -> None:
    if (out := options.get("out")) is None or Path(out).suffix.lower() != ".html":
        raise UsageError("report needs --out FILE.html.")
    if importlib.util.find_spec("matplotlib") is None:
        raise EmgraphError("report needs matplotlib. Install emgraph's `report` extra.")


@command(
    "unattended",
    example={"graph": "datasets/islands.csv", "out": "islands.html"},
    check=_check,
    suffixes=[".html"],
)
def report(
    graph: Graph,
    run: Run,
    *,
    source: Annotated[
        VertexId | None, Option("Where levels count from. Default: in the largest component.", "V")
    ] = None,
    top: Annotated[int, Option("How many of the busiest links to show.", "T", 1, _MOST_LINKS)] = 10,
    samples: Annotated[int | None, Option("A fixed number of samples for them.", "K", 1)] = None,
    hops: Hops = False,
    earlier: dict[str, dict[str, float]] | None = None,  # the costs of a pipeline's earlier steps
) -> Result:
    """Write a self-contained HTML report to --out FILE.html.

    It has a map if the vertices have attributes longitude and latitude, lon and lat, or x and y.
    Weights of zero or less imply `hops`.
    """
    shared: Any = dict(run.options)
    with open_output(shared.pop("out"), run) as page:
        folder = run.scratch_folder()
        run.until_end.callback(folder.close)
        if source is not None:
            graph.index(source, run)
        opened = handle.Graph(StoredGraph(graph.store, graph.name), {})
        survey = Survey(opened, os.path.basename(graph.name), folder.path, shared)
        if graph.vertices:
            survey.degrees()
            in_largest = survey.components()
            survey.levels(in_largest if source is None else source)
            survey.busiest_links(top, samples, hops)
            survey.map()
        found = survey.findings
        own_costs = list(found.costs.values())
        before = {f"pipeline: {step}": cost for step, cost in (earlier or {}).items()}
        found.costs = before | found.costs

        from emgraph.reporting.page import render

        page.write(render(found).encode())
        summary = {name: found.graph[name] for name in ("vertices", "edges")}
        summary |= {"map": found.axes is not None} | ({"verified": True} if run.verify else {})
        result = Result("report", None, summary)
        result.cost = add_costs(run.cost(), own_costs)
    return result
