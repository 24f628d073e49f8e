"""A table of distances from a hierarchy: by buckets, or by sweeps if one side is large."""

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.keeping import hierarchy_need, hierarchy_of
from emgraph.engine.hierarchy.upward import FIRST_SLOTS, SLOT_BYTES, Searcher, with_searchers
from emgraph.engine.plan import Need
from emgraph.engine.threads import Crew
from emgraph.problems.distances.buckets import ENTRY_BYTES, bucket_tiles
from emgraph.problems.distances.searches import Chosen, table_answer
from emgraph.problems.distances.sweeps import sweep_need, sweep_tiles
from emgraph.runtime.run import Run

# In the time in which a sweep passes one vertex:
_SEARCH_COST = 1000
_CELL_COST = 3  # more for a cell of the table than after a sweep


def _is_for_sweeps(vertices: int, sources: int, targets: int) -> bool:
    """By the sizes alone, since the two methods round floats differently."""
    few, many = sorted([sources, targets])
    return 0 < few * vertices < _SEARCH_COST * (few + many) + _CELL_COST * few * many


def table_need(graph: Graph, sources: int, targets: int) -> Need:
    n = graph.vertices
    sweeping = sweep_need(n).beside(n + 2 * SLOT_BYTES * min(n, FIRST_SLOTS))
    return hierarchy_need(graph).then(sweeping if _is_for_sweeps(n, sources, targets) else Need())


def table_by_hierarchy(graph: Graph, sources: Chosen, targets: Chosen, run: Run) -> Answer:
    index, kind = hierarchy_of(graph, run), graph.length_type
    backward = targets.size < sources.size
    origins, ends = (targets, sources) if backward else (sources, targets)

    def by_sweeps(crew: Crew[Searcher]) -> Answer:
        tiles = sweep_tiles(index, crew, origins, ends, backward, kind, run)
        return table_answer(graph, sources, targets, tiles, "hierarchy", run)

    def by_buckets(crew: Crew[Searcher]) -> Answer:
        tiles = bucket_tiles(index, crew, sources, targets, kind, run) if sources.size else ()
        return table_answer(graph, sources, targets, tiles, "hierarchy", run)

    if _is_for_sweeps(graph.vertices, sources.size, targets.size):
        most = table_need(graph, sources.size, targets.size).sure
        return with_searchers(
            index, by_sweeps, run, dense=False, keep_free=31 / 32, most_beside=most
        )
    return with_searchers(index, by_buckets, run, keep_free=1 / 2, more_a_slot=2 * ENTRY_BYTES)
