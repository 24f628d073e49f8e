"""The command `components`."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import lay_out_if_it_pays
from emgraph.engine.options import Listing
from emgraph.engine.plan import solve
from emgraph.external.columns import to_numpy
from emgraph.external.vector import Vector
from emgraph.problems.components import connected
from emgraph.problems.components import strong as strongly_connected
from emgraph.problems.components import thresholds as by_threshold
from emgraph.problems.components.verify import (
    labels_by_union_find,
    strong_check_need,
    verify_components,
    verify_strong,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, UsageError, check_choice
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run


def _check(thresholds: Any) -> None:
    if thresholds is not None and not isinstance(thresholds, Iterator):
        by_threshold.thresholds_in(thresholds)


@command("structure", example={"graph": "datasets/islands.csv", "where": "km < 6"}, check=_check)
def components(
    graph: Graph,
    run: Run,
    *,
    strong: Annotated[bool, Option("Follow direction: strongly connected components.")] = False,
    method: Annotated[
        Literal["auto", "semi-external", "boruvka", "sweep"], Option("How to join them.", "NAME")
    ] = "auto",
    sizes: Annotated[bool, Option("Add each component's size.")] = False,
    previous: Annotated[
        Listing, Option("Keep the names in these earlier rows of vertex and component.", "FILE")
    ] = None,
    thresholds: Annotated[
        str | float | Sequence[float] | None,
        Option("For each T, the components of the edges of weight T or more.", "T,..."),
    ] = None,
) -> Answer:
    """Find the connected components.

    The rows give each vertex's `component`, named by its smallest id. Direction is ignored, unless
    `strong`: a component's vertices then all reach each other.

    With `previous`, a component keeps the earlier name that most of its vertices had. If two claim
    a name, the one with more of those vertices gets it; ties go by id. A new name never equals an
    earlier one. With `thresholds`, there is a row for each vertex and threshold.
    """
    if not sizes and previous is None and thresholds is None:
        return _components(graph, strong, method, run)
    # The readers that these need would slow the start of a plain run.
    from emgraph.problems.components.clusters import Wanted, cluster_rows, verify_clusters
    from emgraph.problems.components.names import Previous

    levels = [] if thresholds is None else by_threshold.thresholds_in(thresholds)
    if levels and strong and graph.directed:
        raise UsageError("--thresholds ignores direction. Leave --strong out, or give --where.")
    if levels and not graph.weighted and graph.edge_count:
        raise EmgraphError("--thresholds needs weights. Name their column with --weight.")
    earlier = None if previous is None else Previous(graph, previous, levels, run)
    if levels:
        methods = by_threshold.methods(graph, levels, method, run)
        used, labels, reason = solve("components", graph, methods, method, run)
    else:
        plain = _components(graph, strong, method, run)
        used, labels = str(plain.method), Vector(run, graph.vertices, np.uint32)
        reason = {name: text for name, text in plain.summary.items() if name == "reason"}
        labels.rewrite(to_numpy(batch["component"]) for batch in plain.rows)

    def true_labels() -> Iterator[Array]:
        if levels:
            return labels_by_union_find(graph, levels, run)
        assert plain.verifier
        plain.verifier(plain)
        return (to_numpy(batch["component"]) for batch in plain.rows)

    wanted = Wanted(levels, sizes, earlier)
    answer = cluster_rows(graph, labels, wanted, run)
    answer = answer._replace(method=used, summary=answer.summary | reason)
    return answer.checked_by(verify_clusters, graph, wanted, true_labels, run)


def _components(graph: Graph, strong: bool, method: str, run: Run) -> Answer:
    if strong and graph.directed:
        check_choice("--method, with --strong,", method, ("auto", "semi-external"))
        if method == "auto":
            lay_out_if_it_pays(graph, None, strongly_connected.strong_need(graph, run).least, run)
        methods, need = strongly_connected.methods(graph, run), strong_check_need(graph, run)
        solved = solve("components --strong", graph, methods, method, run, verify=need)
        verify = verify_strong
    else:
        solved = solve("components", graph, connected.methods(graph, method, run), method, run)
        verify = verify_components
    answer = connected.as_answer(solved.outcome, solved.method)
    answer.summary.update(solved.reason)
    return answer.checked_by(verify, graph, run)
