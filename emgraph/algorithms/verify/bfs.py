"""Levels are right if no arc skips one, and every vertex but the source has an arc from above."""

import numpy as np

from emgraph.algorithms.answer import Answer
from emgraph.external.columns import is_valid, to_numpy
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.store.store import Store

_FAR = np.uint32(2**32 - 1)


def bfs_check_memory(store: Store) -> int:
    return 8 * store.vertices


def verify_bfs(store: Store, source: int, answer: Answer, run: Run) -> None:
    # For each vertex: its level, and the smallest tail of an arc from one level up.
    state = run.budget.zeros((store.vertices, 2), np.uint32, "verifying the search")
    state.fill(_FAR)
    last = -1
    for batch in filter(len, answer.rows):
        vertices = to_numpy(batch["vertex"]).astype(np.int64)
        if (np.diff(vertices, prepend=last) <= 0).any():
            raise VerificationError("the rows are not sorted by vertex")
        last = vertices[-1]
        state[vertices, 0] = to_numpy(batch["level"])
    if state[source, 0] != 0:
        raise VerificationError("the source is not at level 0")

    with run.progress.task("Verifying", store.manifest.edges) as task:
        for tails, heads, _, _ in store.edges(run):
            if not _follow(tails, heads, state, not store.directed):
                raise VerificationError("an edge skips a level, or leads to an unreached vertex")
            task.advance(len(tails))

    for batch in answer.rows:
        vertices = to_numpy(batch["vertex"])
        smallest = state[vertices, 1]
        if ((smallest == _FAR) != (vertices == source)).any():
            raise VerificationError("a vertex has no neighbour one level up")
        if "parent" in batch.schema.names:
            parents = np.where(is_valid(batch["parent"]), to_numpy(batch["parent"]), _FAR)
            if (parents != smallest).any():
                raise VerificationError("a parent is not the smallest neighbour one level up")


@kernel
def _follow(tails: Array, heads: Array, state: Array, both_ways: bool) -> bool:
    for edge in range(len(tails)):
        prefetch(state, 2 * i64(heads[min(edge + 16, len(heads) - 1)]))
        tail, head = tails[edge], heads[edge]
        for _ in range(1 + both_ways):
            if state[tail, 0] != _FAR:
                rise = i64(state[head, 0]) - i64(state[tail, 0])
                if rise > 1:
                    return False
                if rise == 1 and tail < state[head, 1]:
                    state[head, 1] = tail
            tail, head = head, tail
    return True
