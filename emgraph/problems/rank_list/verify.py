"""Ranks, by the local rules that define them."""

from collections.abc import Iterator

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.streams import (
    columns,
    edge_batches,
    looked_up,
    require,
    require_each_vertex,
    require_figures,
    same,
)
from emgraph.external.columns import batch_of
from emgraph.external.records import Records, records_of, sort
from emgraph.external.spool import Spool
from emgraph.problems.components.sizes import largest_component_of
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def verify_ranks(answer: Answer, graph: Graph, run: Run) -> None:
    """Each arc keeps the head and adds its weight, and just the heads have no arc into them."""
    require_each_vertex(answer.rows, graph.vertices)
    entered = Records(run, 1)
    for arc, src, dst in looked_up(
        edge_batches(graph, run, True), ["src", "dst"], answer.rows, run
    ):
        require(src["head"] == dst["head"], "an arc leads from one list to another")
        require(src["rank"] + arc.get("weight", 1) == dst["rank"], "a rank is off")
        entered.append(records_of(arc["dst"]))

    def followers() -> Iterator[Array]:
        for row in map(columns, answer.rows):
            heads = row["head"] == row["vertex"]
            require(row["rank"][heads] == 0, "a head's rank is not 0")
            yield records_of(row["vertex"][~heads])

    require(same(followers(), sort(entered, run)), "a head is not the start of its list")
    lists, _, longest = largest_component_of(_by_list(answer.rows, run), run)
    require_figures(answer, lists=lists, longest=longest)


def _by_list(rows: Spool, run: Run) -> Spool:
    return Spool(run, (batch_of(component=batch["head"]) for batch in rows))
