"""The blocks of a graph in memory (Hopcroft and Tarjan, 1973). Every cycle lies within one."""

from typing import NamedTuple

import numpy as np

from emgraph.engine.chains import EdgeList
from emgraph.engine.links import LinkLists
from emgraph.external.records import pairs
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.store.adjacency import arcs_of

_UNSEEN = -1


class Blocks(NamedTuple):
    """Each block has its own copy of the vertices that it shares."""

    edges: EdgeList  # numbered as before; a bridge is a block too
    block_of: Array  # by new vertex, ascending


def split_into_blocks(edges: EdgeList) -> Blocks:
    """`edges` has no self-loop."""
    block, waiting = np.full((2, len(edges.tails)), _UNSEEN)
    _number_blocks(edges.edge_lists(), np.zeros((5, edges.vertices), np.int64), waiting, block)
    copies, ends = np.unique(pairs(np.tile(block, 2), np.append(*edges[:2])), return_inverse=True)
    tails, heads = ends.reshape(2, -1).astype(np.uint32)
    return Blocks(
        EdgeList(tails, heads, edges.weights, len(copies)), (copies >> 32).astype(np.uint32)
    )


@kernel
def _number_blocks(lists: LinkLists, state: Array, waiting: Array, block: Array) -> None:
    """Edges wait on a stack until the search leaves a subtree from which none reaches higher."""
    depth, reach, entrance, read, path = state[0], state[1], state[2], state[3], state[4]
    blocks = held = 0
    for root in range(len(depth)):
        top = i64(depth[root] == 0)
        if top:
            depth[root], reach[root], entrance[root], path[0] = 1, 1, _UNSEEN, root
        while top:
            vertex = path[top - 1]
            start, stop = arcs_of(lists.spans, vertex)
            if start + read[vertex] < stop:
                edge, head = (
                    i64(lists.links[start + read[vertex]]),
                    i64(lists.ends[start + read[vertex]]),
                )
                read[vertex] += 1
                if edge != entrance[vertex] and depth[head] < top:
                    waiting[held], held = edge, held + 1
                    if depth[head]:
                        reach[vertex] = min(reach[vertex], depth[head])
                    else:
                        depth[head], reach[head], entrance[head] = top + 1, top + 1, edge
                        path[top], top = head, top + 1
                continue
            top -= 1
            if top and reach[vertex] >= top:
                while block[entrance[vertex]] == _UNSEEN:
                    block[waiting[held - 1]], held = blocks, held - 1
                blocks += 1
            elif top:
                reach[path[top - 1]] = min(reach[path[top - 1]], reach[vertex])
