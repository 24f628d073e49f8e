"""A minimum cycle basis: reduce the graph, choose the cycles, and put the chains back into them.

Memory: `_EDGE_BYTES` an edge, and for each block the square of its number of cycles, in bits.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.chains import STRIPPED, EdgeList, contract_chains, other_end
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.units import MOST_UNITS, Units, units_for
from emgraph.external.ports import Reader, Recorder, advance, drive, more, put, word
from emgraph.external.records import NONE, halves, pair
from emgraph.problems.cycles.blocks import split_into_blocks
from emgraph.problems.cycles.fundamental import Rows
from emgraph.problems.cycles.horton import minimum_cycles
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run

_EDGE_BYTES, _VERTEX_BYTES = 240, 64


def held_bytes(graph: Graph) -> int:
    return _EDGE_BYTES * graph.edge_count + _VERTEX_BYTES * graph.vertices


def proof_bytes(graph: Graph, cycles: int) -> int:
    """What `--verify` takes besides the graph."""
    return cycles * (cycles + graph.edge_count) // 7


def edge_list(graph: Graph, run: Run) -> EdgeList:
    kinds, done = (np.uint32, np.uint32, graph.length_type), 0
    tails, heads, weights = columns = [np.ones(graph.edge_count, kind) for kind in kinds]
    for edges in graph.edges(run, weights=True):
        for column, part in zip(columns, edges[: 2 + graph.weighted], strict=False):
            column[done : done + len(edges.tails)] = part
        done += len(edges.tails)
    return EdgeList(tails, heads, weights, graph.vertices)


def weight_units(weights: Array) -> Units:
    """Those in which twice any path's length fits in 64 bits."""
    with np.errstate(over="ignore"):
        whole, total = weights.dtype.kind == "i", float(weights.sum(dtype=np.float64))
    if total >= (MOST_UNITS if whole else np.inf):
        raise EmgraphError("the weights add up to more than 64 bits hold. Scale them down.")
    return Units(None, MOST_UNITS) if whole else units_for(False, total)


def whole_weights(weights: Array, units: Units) -> Array:
    """An edge of weight 0 gets a trifle, or every cycle of such edges would be a candidate."""
    counts = units.of(weights)
    # A float's unit is a trifle already. Integers are scaled until all trifles are less than one.
    scale = np.count_nonzero(counts == 0) + 1 if units.digits is None else 1
    fits = (int(counts.sum()) + 1) * int(scale) < MOST_UNITS
    return np.maximum(counts * scale, 1) if fits else counts


def minimum_rows(graph: Graph, run: Run) -> Iterator[Rows]:
    """`graph` is simple. A cycle starts at its least vertex, toward the lesser neighbour."""
    job = f"a minimum cycle basis of {graph.edge_count:,} edges"
    require_memory(job, Need(held_bytes(graph)), run)
    with run.budget.reserve(held_bytes(graph), job):
        edges = edge_list(graph, run)
        units = weight_units(edges.weights)
        units.warn_if_coarse("'weight'", [edges.weights])
        apart, block_of = split_into_blocks(
            edges._replace(weights=whole_weights(edges.weights, units))
        )
        # A block that is one ring keeps two vertices, so that its chains are no self-loops.
        staying = np.zeros(apart.vertices, np.bool_)
        blocks, first, sizes = np.unique(
            block_of[apart.tails], return_index=True, return_counts=True
        )
        rings = first[sizes == np.bincount(block_of)[blocks]]
        staying[apart.tails[rings]] = staying[apart.heads[rings]] = True
        chains, old_vertices, chain_of = contract_chains(apart, staying)
        verify = Need(proof_bytes(graph, graph.edge_count - apart.vertices + len(blocks)))
        del apart
        chosen = minimum_cycles(chains, block_of[old_vertices], verify, run)
        members = np.argsort(chain_of, kind="stable")[np.count_nonzero(chain_of == STRIPPED) :]
        starts = chain_of[members].searchsorted(np.arange(len(chains.tails) + 1))
        touching, out = np.full((graph.vertices, 2), NONE, np.uint32), Recorder(3, run)
        drive(
            _walk_cycles,
            Reader(chosen),
            edges._replace(weights=starts[:0]),
            members,
            starts,
            touching,
            out,
        )
        for batch in out.records:
            cycles, (positions, vertices) = batch[:, 0].astype(np.int64), halves(batch, 1)
            yield Rows(cycles, positions, vertices, edges.weights[batch[:, 2]])


@kernel
def _walk_cycles(
    chosen: Array, edges: EdgeList, members: Array, starts: Array, touching: Array, out: Array
) -> None:
    """(cycle, (position, vertex), the edge onward). `members` are the chains' edges."""
    while more(chosen):
        cycle, least = word(chosen, 0), i64(NONE)
        while more(chosen) and word(chosen, 0) == cycle:
            chain = i64(word(chosen, 1))
            for edge in members[starts[chain] : starts[chain + 1]]:
                for end in edges.tails[edge], edges.heads[edge]:
                    touching[end, i64(touching[end, 0] != NONE)], least = edge, min(least, i64(end))
            advance(chosen)
        # Edges are numbered in the order of their ends.
        vertex, onward, position = least, i64(min(touching[least, 0], touching[least, 1])), 0
        while touching[vertex, 0] != NONE:
            put(out, cycle, pair(position, vertex), onward)
            touching[vertex, 0], vertex = NONE, other_end(edges, onward, vertex)
            onward, position = i64(touching[vertex, 0]) + touching[vertex, 1] - onward, position + 1
