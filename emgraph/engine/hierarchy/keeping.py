"""Finding a graph's hierarchy in its store, and building and writing one that is missing."""

import contextlib
import gc
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.hierarchy.rounds import Contracted, contract_graph, records_in
from emgraph.engine.locality import order_memory
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.distance_keys import key_for
from emgraph.engine.search.lengths import LONGEST, TIE_TOLERANCE
from emgraph.external.blockfile import BlockWriter
from emgraph.external.checkpoint import checkpointing
from emgraph.external.lookup import look_up
from emgraph.external.records import NONE, halves, pairs, records_of
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import BudgetError, EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.derived import derived_name
from emgraph.store.hierarchy import BOTH_WAYS, MIDDLE_SHIFT, NO_MIDDLE, HierarchyIndex

Out = TypeVar("Out")


def _name(graph: Graph) -> str:
    return derived_name(graph.store, "hierarchy", graph.weighted)


def _open(folder: Path, graph: Graph) -> HierarchyIndex:
    return HierarchyIndex(folder, graph.vertices, graph.length_type.kind == "f")


def stored_hierarchy(graph: Graph) -> HierarchyIndex | None:
    """None unless one has been built for these edges and weights."""
    if not isinstance(graph, StoredGraph):
        return None
    return graph.store.stored_index(_name(graph), lambda folder: _open(folder, graph))


def hierarchy_need(graph: Graph) -> Need:
    return Need(0 if stored_hierarchy(graph) else order_memory(graph.vertices))


def hierarchy_of(graph: Graph, run: Run) -> HierarchyIndex:
    """Ask before reserving memory: a missing one is built with all that is free."""
    if found := stored_hierarchy(graph):
        return found
    store, name = graph.store, _name(graph)
    if graph.vertices > NO_MIDDLE:
        raise EmgraphError(
            f"a hierarchy has at most {NO_MIDDLE:,} vertices, and {graph.name} has "
            f"{graph.vertices:,}. Use another --method."
        )
    graph.both_ways(run)
    require_memory(f"the hierarchy of {graph.vertices:,} vertices", hierarchy_need(graph), run)
    with checkpointing(run, f"hierarchy of {graph.name}", name) as checkpoint:
        contracted = contract_graph(graph, checkpoint, run)
        core_bytes = 16 * sum(map(len, contracted.core_records()))
        size = contracted.lists.nbytes + core_bytes + 16 * graph.vertices
        run.require_disk("the hierarchy", 0, store.index_folder(run), size)
        with store.new_index_part(name, run) as staged:
            staged.mkdir()
            _write(staged, graph, contracted, run)
            index = _open(staged, graph)
    if has_large_core(index):
        run.progress.note(
            f"The graph contracts badly: {index.core:,} of its {graph.vertices:,} vertices stay in "
            "a core, where searches are no faster than without the hierarchy."
        )
    return store.keep_index(name, index)


def hierarchy_if_possible(graph: Graph, run: Run) -> HierarchyIndex | None:
    """For `auto`, which can do without one that the disk or the memory has no room for."""
    try:
        with run.budget.on_trial():
            return hierarchy_of(graph, run)
    except EmgraphError as error:
        run.progress.note(f"Going on without a hierarchy: {error}")
    gc.collect()  # the attempt's frames hold reserved memory
    return None


def unless_refused(query: Callable[[], Out], run: Run) -> Out | None:
    """For `auto`: None if the hierarchy's searches outgrow the memory, where others may not."""
    with contextlib.suppress(BudgetError), run.budget.on_trial():
        return query()
    gc.collect()
    return None


def has_large_core(index: HierarchyIndex) -> bool:
    """Then searching all of the core costs a good part of a search of the graph."""
    return 8 * index.core_arcs > index.arcs


def _slack(graph: Graph) -> int:
    """From a bound on the length of any path."""
    longest = graph.vertices * (graph.weights.most if graph.weights else 1)
    if graph.length_type.kind == "f":
        return key_for(TIE_TOLERANCE * longest + 0.0, graph.length_type)
    return 0 if longest < LONGEST else LONGEST


def _vertices(contracted: Contracted) -> Iterator[Array]:
    """In the order of their places."""
    for batch in contracted.core_records():
        yield batch[halves(batch)[1] == NONE, 1].astype(np.uint32)
    for batch in records_in(contracted.lists, 2, backward=True):
        heads, tags = halves(batch)
        yield heads[tags == 0]


def _lists(contracted: Contracted, places: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Heads as places, tags and lengths. A tag of 0 closes a list."""
    for batch in contracted.core_records():
        heads = halves(batch)[1]
        yield heads, np.where(heads == NONE, 0, halves(batch, 2)[0]), batch[:, 1]
    for batch in records_in(contracted.lists, 2, backward=True):
        heads, tags = halves(batch)
        yield look_up(places, heads.copy()), tags.copy(), batch[:, 1]


def _write(folder: Path, graph: Graph, contracted: Contracted, run: Run) -> None:
    def write(name: str, kind: type, batches: Iterable[Array]) -> None:
        writer = BlockWriter(folder / name, kind, run)
        for batch in batches:
            writer.append(batch)
        writer.close()

    places, passed = run.budget.zeros(graph.vertices, np.uint32, "the hierarchy"), 0
    for vertices in _vertices(contracted):
        places[vertices] = np.arange(passed, passed + len(vertices))
        passed += len(vertices)
    write("vertices", np.uint32, _vertices(contracted))
    write("places", np.uint32, [places])

    offsets, arcs = (BlockWriter(folder / name, np.int64, run) for name in ("offsets", "arcs"))
    offsets.append(np.zeros(1, np.int64))
    for heads, tags, lengths in _lists(contracted, places):
        closing = np.flatnonzero(tags == 0)
        offsets.append(arcs.count // 2 + closing - np.arange(len(closing)))
        middles = tags >> MIDDLE_SHIFT
        shortcuts = np.flatnonzero((middles != NO_MIDDLE) & (tags != 0))
        tags[shortcuts] = places[middles[shortcuts]] << MIDDLE_SHIFT | tags[shortcuts] & BOTH_WAYS
        words = records_of(pairs(heads, tags), lengths).compress(tags != 0, axis=0)
        arcs.append(words.view(np.int64).reshape(-1))
    offsets.close()
    arcs.close()
    core_arcs = sum(map(len, contracted.core_records())) - contracted.core
    facts = arcs.count // 2, contracted.core, core_arcs, _slack(graph)
    write("facts", np.int64, [np.array(facts, np.int64)])
