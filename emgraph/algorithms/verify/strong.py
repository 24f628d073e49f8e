"""Each component is connected both ways to its name, and arcs between components form no cycle."""

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.orders.toposort import place_vertices
from emgraph.algorithms.subgraph import Subgraph, list_arcs
from emgraph.algorithms.sweep import Ends, sweep_arcs
from emgraph.algorithms.traversal.levels import find_levels
from emgraph.algorithms.verify.rows import NOBODY, state_of
from emgraph.algorithms.verify.streams import require
from emgraph.external.columns import to_numpy
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.store import Store


def verify_strong(store: Store, answer: Answer, run: Run) -> None:
    n = store.vertices
    require(answer.rows.rows == n, "some vertices have no row")
    within, between = Subgraph(n, run), Subgraph(n, run)
    for batch in answer.rows:
        vertices, names = to_numpy(batch["vertex"]), to_numpy(batch["component"])
        require(names <= vertices, "a component is not named by its smallest vertex")
        within.link_to_hub(vertices[names == vertices])

    def split(tails: Ends, heads: Ends, _: Array) -> None:
        first, second = tails.state["component"], heads.state["component"]
        same = first == second
        within.add(tails.vertices[same], heads.vertices[same])
        between.add(first[~same], second[~same])

    sweep_arcs(store, state_of(answer, n, run, component=NOBODY), split, run, "Verifying")
    indexes = within.index(), within.index(reverse=True)
    for out, into in (indexes, indexes[::-1]):
        require(find_levels(out, into, within.hub, run).min(), "a component is not connected")

    condensed = between.index()
    positions = place_vertices(condensed, run)
    require(positions.state[0] == n + 1, "two components reach each other")
    for tails, heads, _, _ in list_arcs(condensed, False, run, "Verifying"):
        require(positions.cells[tails] < positions.cells[heads], "two components reach each other")
