"""Topological orders and depth-first forests."""

import numpy as np

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.sweep import Ends, sweep_arcs
from emgraph.algorithms.verify.rows import NOBODY, state_of
from emgraph.algorithms.verify.streams import require
from emgraph.external.columns import to_numpy
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.store.store import Store


def _require_numbering(answer: Answer, column: str, run: Run) -> None:
    count = answer.rows.rows
    taken = run.budget.zeros(count, np.bool_, "verifying")
    for batch in answer.rows:
        numbers = to_numpy(batch[column])
        require((numbers >= 0) & (numbers < count), f"a {column} is out of range")
        taken[numbers] = True
    require(taken, f"two vertices have the same {column}")


def verify_toposort(store: Store, answer: Answer, run: Run) -> None:
    require(answer.rows.rows == store.vertices, "some vertices have no row")
    _require_numbering(answer, "position", run)

    def check(tails: Ends, heads: Ends, _: Array) -> None:
        require(tails.state["position"] < heads.state["position"], "an edge points backward")

    state = state_of(answer, store.vertices, run, position=NOBODY)
    sweep_arcs(store, state, check, run, "Verifying")


def dfs_check_memory(store: Store) -> int:
    return 8 * store.vertices


def verify_dfs(store: Store, source: int | None, answer: Answer, run: Run) -> None:
    """Parents are joined by arcs, and no vertex is left before all its neighbours are entered."""
    _require_numbering(answer, "preorder", run)
    # `above` is the parent's preorder, and `needs` the greatest preorder of a neighbour.
    state = state_of(
        answer,
        store.vertices,
        run,
        preorder=NOBODY,
        parent=NOBODY,
        above=NOBODY,
        needs=np.uint32(0),
    )

    def gather(tails: Ends, heads: Ends, _: Array) -> None:
        tails.update(np.maximum, "needs", heads.state["preorder"].copy())
        down = np.flatnonzero(heads.state["parent"] == tails.vertices)
        heads.select(down).update(np.minimum, "above", tails.state["preorder"][down])

    sweep_arcs(store, state, gather, run, "Verifying")
    state.spill()
    tree = run.budget.zeros((answer.rows.rows, 2), np.uint32, "verifying")
    roots = 0
    for _, piece in state.pieces():
        require((piece["parent"] == NOBODY) == (piece["above"] == NOBODY), "a parent has no edge")
        listed = piece[piece["preorder"] != NOBODY]
        tree[listed["preorder"]] = np.column_stack([listed["above"], listed["needs"]])
        roots += int(np.count_nonzero(listed["parent"] == NOBODY))
    if source is None:
        require(len(tree) == store.vertices, "some vertices have no row")
    else:
        first = state.read(source, source + 1)["preorder"] == 0
        require(first & (roots == 1), "the source is not the only root")
    require(_replays(tree), "the order is not depth first")


@kernel
def _replays(tree: Array) -> bool:
    for entering in range(len(tree) + 1):
        parent = tree[entering, 0] if entering < len(tree) else NOBODY
        top = entering - 1 if entering else i64(NOBODY)
        while top != parent:
            if top == NOBODY or tree[top, 1] >= entering:
                return False
            top = i64(tree[top, 0])
    return True
