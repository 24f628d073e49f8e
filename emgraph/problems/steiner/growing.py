"""The shortest-path heuristic (Takahashi and Matsuyama, 1980): join the nearest terminal next.

Like Mehlhorn's tree, it weighs at most 2 - 2/k times the best. One search serves: each path that
joins the tree goes back into the heap at the distance 0.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.chains import EdgeList, other_end
from emgraph.engine.links import LinkLists
from emgraph.engine.search.heap import NEVER_PUSHED, Heap, new_heap, pop, push, thread_state
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import arcs_of

_OTHER, _WANTED, _JOINED = range(3)


class Growth(NamedTuple):
    heap: Heap
    distance: Array  # from the tree
    parent: Array  # an edge
    role: Array
    tree: Array  # its edges, as they join
    size: Array  # one number: how many those are


def new_growth(vertices: int, run: Run) -> Growth:
    kinds = np.float64, np.uint32, np.uint8, np.uint32
    distance, parent, role, tree = (run.budget.zeros(vertices, it, "the tree") for it in kinds)
    heap = new_heap(run, vertices, np.float64, "the tree")
    return Growth(heap, distance, parent, role, tree, thread_state(1))


@kernel
def grow_tree(
    edges: EdgeList, lists: LinkLists, costs: Array, terminals: Array, growth: Growth
) -> float:
    """From the first terminal. Returns the sum of its edges' `costs`; infinite if there is none."""
    heap, distance, parent, role, tree, size = growth
    heap.places[:], heap.size[0], distance[:], role[:], size[0] = NEVER_PUSHED, 0, np.inf, _OTHER, 0
    waiting, total = -1, 0.0
    for terminal in terminals:
        waiting, role[terminal] = waiting + (role[terminal] == _OTHER), _WANTED
    role[terminals[0]], distance[terminals[0]] = _JOINED, 0.0
    push(heap, terminals[0], 0.0)
    while waiting and heap.size[0]:
        vertex = pop(heap)
        if role[vertex] == _WANTED:
            while role[vertex] != _JOINED:
                waiting, edge = waiting - (role[vertex] == _WANTED), parent[vertex]
                role[vertex], distance[vertex], tree[size[0]] = _JOINED, 0.0, edge
                push(heap, vertex, 0.0)
                vertex, total, size[0] = (
                    other_end(edges, edge, vertex),
                    total + costs[edge],
                    size[0] + 1,
                )
            continue
        for at in range(*arcs_of(lists.spans, vertex)):
            edge, head = lists.links[u64(at)], i64(lists.ends[u64(at)])
            if distance[vertex] + costs[edge] < distance[head]:
                distance[head], parent[head] = distance[vertex] + costs[edge], edge
                push(heap, head, distance[head])
    return np.inf if waiting else total
