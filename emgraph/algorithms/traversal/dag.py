"""The shortest paths toward one root, as an acyclic graph that is never stored.

`build` lists the vertices that can reach the root, nearest first, which is a topological order.
`next_hops` then tells which of a vertex's arcs begin a shortest path. Like Dijkstra's search, a
build can pause and go on, and costs what it touches.

Memory: see `dag_bytes`. I/O: a block for each vertex, in each of one to three passes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from emgraph.algorithms.traversal.dijkstra import (
    EXHAUSTED,
    FOUND,
    NO_TARGET,
    PAUSED,
    VISIT_COST,
    Dijkstra,
    advance,
    is_settled,
    new_dijkstra,
    restart,
    slot_bytes,
)
from emgraph.algorithms.traversal.lengths import plus, ties
from emgraph.external.pool import read, read_one
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u32, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of, weighted_arcs

_NEAREST = _NO_PARENT = 2**32 - 1
# A count of paths is `paths * 2 ** (_SCALE_BITS * scale)`: a mesh has more than a float can hold.
_SCALE_BITS = 256
_SCALE_STEP = 2.0**_SCALE_BITS

_SIZE, _PHASE, _DONE, _WANTED, _SCALED = range(5)
_SEARCHING, _COUNTING, _DESCENDING, _BUILT = range(4)


class DagShape(NamedTuple):
    vertices: int
    widest: int  # the longest list of out-neighbours
    weighted: bool
    counted: bool  # whether to count each vertex's shortest paths
    # Whether to find the tree of lexicographically least paths from the root, if undirected.
    outward: bool


class Dag(NamedTuple):
    """One thread's state. Arrays that its shape does not call for are empty."""

    search: Dijkstra
    order: Array  # order[:size_of(dag)] are the vertices, nearest first
    nearness: Array  # by vertex: 0 if unreached; greater at each next hop
    paths: Array
    scale: Array
    parent: Array  # by vertex, in the outward tree
    tried: Array  # by vertex: how many arcs the descent has tried
    hops: Array  # what `next_hops` found last, and the arcs' positions
    arcs: Array
    state: Array


def dag_bytes(shape: DagShape) -> int:
    search = slot_bytes() if shape.weighted else 4
    each = search + 4 + 12 * shape.counted + 4 * shape.outward * (1 + shape.weighted)
    return each * shape.vertices + 12 * (shape.widest + 1)


def new_dag(run: Run, shape: DagShape, length_type: DTypeLike) -> Dag:
    def zeros(kind: DTypeLike, wanted: bool = True, size: int = shape.vertices) -> Array:
        return run.budget.zeros(size if wanted else 0, kind, "the search")

    search = new_dijkstra(run, shape.vertices if shape.weighted else 0, length_type)
    return Dag(
        search,
        search.order if shape.weighted else zeros(np.uint32),
        zeros(np.uint32),
        zeros(np.float64, shape.counted),
        zeros(np.int32, shape.counted),
        zeros(np.uint32, shape.outward),
        zeros(np.uint32, shape.outward and shape.weighted),
        zeros(np.uint32, size=shape.widest + 1),
        zeros(np.int64, size=shape.widest + 1),
        np.zeros(24, np.int64)[8:16],
    )


@step
def size_of(dag: Dag) -> int:
    return dag.state[_SIZE]


@step
def next_hops(out: Adjacency, dag: Dag, vertex: int) -> tuple[int, int]:
    """Fill `hops` and `arcs`, in ascending order. Returns their number, and the work."""
    start, stop = arcs_of(out, vertex)
    nearness, count, work = dag.nearness[u64(vertex)], 0, VISIT_COST + stop - start
    while start < stop:
        heads = read(out.heads, start, stop)
        for head in heads:
            dag.hops[u64(count)], dag.arcs[u64(count)] = head, start
            count += dag.nearness[head] > nearness
            start += 1
    distance = dag.search.distance
    if len(distance) and count > 1:
        nearer, count = count, 0
        for i in range(nearer):
            head, arc = dag.hops[i], dag.arcs[i]
            dag.hops[u64(count)], dag.arcs[u64(count)] = head, arc
            count += ties(plus(distance[head], read_one(out.weights, arc)), distance[u64(vertex)])
    return count, work


@step
def paths_beside(dag: Dag, hop: int, vertex: int) -> float:
    """The number of shortest paths from `hop`, on the scale of `dag.paths[vertex]`."""
    paths = dag.paths[u64(hop)]
    if dag.state[_SCALED] and dag.scale[u64(hop)] != dag.scale[u64(vertex)]:
        return math.ldexp(paths, _SCALE_BITS * (dag.scale[u64(hop)] - dag.scale[u64(vertex)]))
    return paths


@kernel
def begin(dag: Dag, root: int) -> None:
    """Forget the last root, and start at this one."""
    size = dag.state[_SIZE]
    if 16 * size > len(dag.nearness):
        dag.nearness[:] = 0
    else:
        for vertex in dag.order[:size]:
            dag.nearness[vertex] = 0
    dag.state[:] = 0
    if len(dag.search.distance):
        restart(dag.search, root)
    dag.order[0], dag.nearness[root], dag.state[_SIZE] = root, _NEAREST, 1
    if len(dag.paths):
        dag.paths[root], dag.scale[root] = 1.0, 0


@kernel
def build(out: Adjacency, into: Adjacency, dag: Dag, wanted: Array, work: int) -> tuple[int, int]:
    """Search until all of `wanted` are reached, or to the end if it is empty.

    Returns EXHAUSTED when done, PAUSED or OVERFLOW; and the work left.
    """
    state = dag.state
    while state[_PHASE] != _BUILT:
        if state[_PHASE] == _COUNTING:
            status, work = _count_paths(out, dag, work)
        elif state[_PHASE] == _DESCENDING:
            status, work = _descend(out, dag, work)
        elif len(dag.search.distance):
            status, work = _search_by_weight(into, dag, wanted, work)
        else:
            status, work = _search_by_level(into, dag, wanted, work)
        if status != EXHAUSTED:
            return status, work
        state[_DONE] = 0
        if state[_PHASE] < _COUNTING and state[_SCALED]:
            state[_PHASE] = _COUNTING
        elif state[_PHASE] < _DESCENDING and len(dag.tried):
            state[_PHASE] = _DESCENDING
        else:
            state[_PHASE] = _BUILT
    return EXHAUSTED, work


@kernel
def _search_by_level(into: Adjacency, dag: Dag, wanted: Array, work: int) -> tuple[int, int]:
    """Counts paths on the way; if they grow too many, they are counted again with scales.

    Lists ascend, so the first vertex to find another lies on the least path to it.
    """
    order, nearness, paths, state = dag.order, dag.nearness, dag.paths, dag.state
    done, size, level = state[_DONE], state[_SIZE], nearness[order[max(state[_DONE] - 1, 0)]]
    while done < size and work > 0:
        vertex = order[u64(done)]
        if nearness[vertex] != level:
            level = nearness[vertex]
            while state[_WANTED] < len(wanted) and nearness[wanted[state[_WANTED]]]:
                state[_WANTED] += 1
            if 0 < len(wanted) == state[_WANTED]:
                done = size
                break
        farther, arriving = u32(level - 1), paths[vertex] if len(paths) else 0.0
        if arriving > _SCALE_STEP:
            state[_SCALED] = True
        start, stop = arcs_of(into, vertex)
        work -= VISIT_COST + stop - start
        while start < stop:
            heads = read(into.heads, start, stop)
            start += len(heads)
            for head in heads:
                if nearness[head] == 0:
                    nearness[head], order[u64(size)] = farther, head
                    size += 1
                    if len(paths):
                        paths[head] = arriving
                    if len(dag.parent):
                        dag.parent[head] = vertex
                elif len(paths):
                    paths[head] += arriving if nearness[head] == farther else 0.0
        done += 1
    state[_DONE], state[_SIZE] = done, size
    return PAUSED if done < size else EXHAUSTED, work


@kernel
def _search_by_weight(into: Adjacency, dag: Dag, wanted: Array, work: int) -> tuple[int, int]:
    search, state, status = dag.search, dag.state, FOUND
    while status == FOUND:
        while state[_WANTED] < len(wanted) and is_settled(search, wanted[state[_WANTED]]):
            state[_WANTED] += 1
        if 0 < len(wanted) == state[_WANTED]:
            status = EXHAUSTED
        else:
            target = i64(wanted[state[_WANTED]]) if len(wanted) else NO_TARGET
            status, work = advance(into, search, target, work)
    if status == EXHAUSTED:
        # Places rather than distances, since a tiny float weight may leave a distance unchanged.
        state[_SIZE], state[_SCALED] = search.settled[0], len(dag.paths) > 0
        for place in range(state[_SIZE]):
            vertex = dag.order[place]
            dag.nearness[vertex] = _NEAREST - place
            if len(dag.tried):
                dag.parent[vertex], dag.tried[vertex] = _NO_PARENT, 0
    return status, work


@kernel
def _count_paths(out: Adjacency, dag: Dag, work: int) -> tuple[int, int]:
    done = max(dag.state[_DONE], 1)
    while done < dag.state[_SIZE] and work > 0:
        vertex = dag.order[u64(done)]
        count, cost = next_hops(out, dag, vertex)
        scale, paths = dag.scale[dag.hops[0]], 0.0
        for i in range(1, count):
            scale = max(scale, dag.scale[dag.hops[i]])
        dag.scale[vertex] = scale
        for i in range(count):
            paths += paths_beside(dag, dag.hops[i], vertex)
        if paths > _SCALE_STEP:
            paths, dag.scale[vertex] = paths / _SCALE_STEP, scale + 1
        dag.paths[vertex] = paths
        done, work = done + 1, work - cost
    dag.state[_DONE] = done
    return PAUSED if done < dag.state[_SIZE] else EXHAUSTED, work


@kernel
def _descend(out: Adjacency, dag: Dag, work: int) -> tuple[int, int]:
    """Depth first and in ascending order, a vertex is first met along the least path to it."""
    root, distance = i64(dag.order[0]), dag.search.distance
    vertex = dag.state[_DONE] - 1 if dag.state[_DONE] else root
    while work > 0:
        first, stop = arcs_of(out, vertex)
        arc, child = first + dag.tried[u64(vertex)], -1
        while arc < stop and child < 0:
            heads, weights = weighted_arcs(out, arc, stop)
            for i in range(len(heads)):
                head = heads[i]
                arc += 1
                if (
                    0 < dag.nearness[head] < dag.nearness[u64(vertex)]
                    and dag.parent[head] == _NO_PARENT
                    and ties(plus(distance[u64(vertex)], weights[i]), distance[head])
                ):
                    child = i64(head)
                    break
        work -= VISIT_COST + arc - first - dag.tried[u64(vertex)]
        dag.tried[u64(vertex)] = arc - first
        if child >= 0:
            dag.parent[u64(child)], vertex = vertex, child
        elif vertex == root:
            return EXHAUSTED, work
        else:
            vertex = i64(dag.parent[u64(vertex)])
    dag.state[_DONE] = vertex + 1
    return PAUSED, work
