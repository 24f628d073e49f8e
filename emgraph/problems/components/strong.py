"""Strongly connected components. Each is named by its smallest vertex.

The component of a well-connected vertex, in most graphs by far the largest, is what it reaches both
forward and backward. Vertices left without an arc in or an arc out are components of their own.
Kosaraju's two depth-first searches split the rest (as in Slota, Rajamanickam and Madduri, 2014,
the cheap steps come first). A sparse graph gains nothing from breadth-first searches, so if it fits
it takes Tarjan's single search instead.

Memory: 4.5 bytes a vertex. I/O: two breadth-first and two depth-first searches, and two scans.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from emgraph.engine.arcs import neighbours
from emgraph.engine.degrees import busy_vertex
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import LaidOutGraph, layout_of
from emgraph.engine.plan import Method, Need, fits, solve
from emgraph.engine.search.depth_first import every_vertex, walk
from emgraph.engine.search.levels import find_levels_both_ways, levels_need
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import NONE
from emgraph.external.spool import Spool
from emgraph.problems.components import tarjan
from emgraph.problems.components.connected import Components
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import count_ones, prefetch, trailing_zeros
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex

_ROOT, _SIZE, _LARGEST = range(3)
_SPARSE = 4  # arcs for each vertex


def methods(graph: Graph, run: Run) -> Iterator[Method[Components]]:
    if laid_out := layout_of(graph):
        for method in methods(laid_out, run):
            yield method._replace(work=partial(_by_places, method.work, laid_out, run))
        return
    out = graph.both_ways(run)[0]
    if out.arcs <= _SPARSE * out.vertices and tarjan.is_possible(out, run):
        yield Method("semi-external", lambda: Components(*tarjan.tarjan(out, run)))
    yield Method("semi-external", lambda: _core_first(graph, run), strong_need(graph, run))


def strong_need(graph: Graph, run: Run) -> Need:
    return levels_need(graph, run).beside(16 * words_for(graph.vertices))


def strong_components(graph: Graph, run: Run) -> Components:
    return solve("components --strong", graph, methods(graph, run), "auto", run).outcome


def _by_places(
    work: Callable[[], Components | None], laid_out: LaidOutGraph, run: Run
) -> Components | None:
    """Run a method on the layout, and then name each component by its smallest vertex."""
    found = work()
    assert found is not None
    n = laid_out.vertices
    labels = run.budget.zeros(n, np.uint32, "the components")
    for batch in found.rows.drained():
        first = batch["vertex"][0].as_py()
        labels[first : first + len(batch)] = to_numpy(batch["component"])
    rows, first = Spool(run), 0
    # A component's smallest place holds its name from the time that its first vertex comes.
    named = run.budget.zeros(words_for(n), np.uint64, "the components")
    for places in laid_out.every_place(run):
        _name_by_first_vertex(labels, named, first, places)
        vertices = np.arange(first, first + len(places), dtype=np.uint32)
        rows.append(batch_of(vertex=vertices, component=places))
        first += len(places)
    return found._replace(rows=rows)


@kernel
def _name_by_first_vertex(labels: Array, named: Array, first: int, places: Array) -> None:
    """Replace the places of the vertices from `first` on by the names of their components."""
    for row in range(len(places)):
        prefetch(labels, places[min(row + 32, len(places) - 1)])
        place = places[row]
        root = place if has_bit(named, place) else labels[place]
        if not has_bit(named, root):
            set_bit(named, root)
            labels[root] = first + row
        places[row] = labels[root]


def _core_first(graph: Graph, run: Run) -> Components:
    n, (out, into) = graph.vertices, graph.both_ways(run)
    core = run.budget.zeros(words_for(n), np.uint64, "the components")
    # In a layout, depth-first searches are far quicker than others that lack room for a front.
    if n and (not out.is_local or fits(Need(levels_need(graph, run).fast), run)):
        core.fill(2**64 - 1)
        for marks in find_levels_both_ways(graph, busy_vertex([out, into], run), run):
            _keep_reached(marks, core)
            del marks
    core_size, core_name = _size_and_first(core)
    trees = _split_the_rest(out, into, core, run) if core_size < n else Spool(run)

    # A member's label is its tree's root, and the root's is the smallest member; all plus one.
    labels, state = run.budget.zeros(n, np.uint32, "the components"), np.zeros(3, np.int64)
    for batch in trees:
        _label(to_numpy(batch["vertex"]), to_numpy(batch["parent"]), labels, state)
    rows, components = Spool(run), 0
    for start, stop in spans(n, run.batch_rows(16)):
        vertices, names = np.arange(start, stop, dtype=np.uint32), np.empty(stop - start, np.uint32)
        components += _name(core, core_name, labels, start, names)
        rows.append(batch_of(vertex=vertices, component=names))
    return Components(rows, components, max(core_size, int(state[_LARGEST])))


def _split_the_rest(out: AdjacencyIndex, into: AdjacencyIndex, core: Array, run: Run) -> Spool:
    """Trees in preorder, each a component. A vertex in none, nor in the core, is on its own."""
    settled = run.budget.zeros(len(core), np.uint64, "the components")
    settled[:] = core
    for index in (out, into):
        index.scan(run, "Trimming", _trim, settled)
    visited = run.budget.zeros(len(core), np.uint64, "the components")
    visited[:] = settled
    steps = walk(out, visited, every_vertex(out.vertices, run), run)
    postorder = Spool(run, (batch_of(vertex=s.left) for s in steps if len(s.left)))
    if not postorder.rows:
        return postorder
    roots = (to_numpy(postorder[i][0])[::-1].copy() for i in reversed(range(len(postorder))))
    steps = walk(into, settled, roots, run)
    return Spool(run, (batch_of(vertex=s.entered, parent=s.parents) for s in steps))


@kernel
def _keep_reached(marks: Array, members: Array) -> None:
    for word in range(len(members)):
        bits = u64(0)
        for i in range(min(64, len(marks) - 64 * word)):
            bits |= u64(marks[u64(64 * word + i)] != 0) << u64(i)
        members[word] &= bits


@kernel
def _size_and_first(members: Array) -> tuple[int, int]:
    size = first = 0
    for word in range(len(members)):
        if not size:
            first = 64 * word + trailing_zeros(members[word])
        size += count_ones(members[word])
    return size, first


@kernel
def _trim(graph: Adjacency, first: int, end: int, settled: Array) -> None:
    # Another thread's bits may be seen late, which only trims less.
    for word in range(first >> 6, (end + 63) >> 6):
        bits = ~settled[word] & ~u64(0) >> u64(max(64 * word + 64 - end, 0))
        while bits:
            vertex = 64 * word + trailing_zeros(bits)
            bits &= bits - u64(1)
            if not _has_open_neighbour(graph, vertex, settled):
                set_bit(settled, vertex)


@step
def _has_open_neighbour(graph: Adjacency, vertex: int, settled: Array) -> bool:
    for head in neighbours(graph, vertex):  # noqa: SIM110 (kernels have no generators)
        if head != vertex and not has_bit(settled, head):
            return True
    return False


@kernel
def _label(vertices: Array, parents: Array, labels: Array, state: Array) -> None:
    root, size, largest = state[_ROOT], state[_SIZE], state[_LARGEST]
    for row in range(len(vertices)):
        vertex = i64(vertices[row])
        if parents[row] == NONE:
            root, size = vertex, 0
        labels[vertex] = root + 1
        labels[root] = min(labels[root], vertex + 1)
        size += 1
        largest = max(largest, size)
    state[_ROOT], state[_SIZE], state[_LARGEST] = root, size, largest


@kernel
def _name(core: Array, core_name: int, labels: Array, first: int, names: Array) -> int:
    """Returns how many of the vertices name their component."""
    components = 0
    for row in range(len(names)):
        vertex = first + row
        name = core_name
        if not has_bit(core, vertex):
            label = labels[u64(vertex)]
            name = i64(min(label, labels[label - 1])) - 1 if label else vertex
        names[row] = name
        components += name == vertex
    return components
