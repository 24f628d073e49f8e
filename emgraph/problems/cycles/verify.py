"""Checking a cycle basis: its rows are cycles, there are enough, and they are independent.

A basis is minimum if no cycle in it can be exchanged for a lighter one. Those that could replace a
given one have an odd number of edges in a certain set, and a search finds the lightest of them.
"""

import math
from collections.abc import Iterator

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.arc_keys import link_keys
from emgraph.engine.graphs import Graph
from emgraph.engine.links import LinkLists
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.dijkstra import Dijkstra, new_dijkstra, offer, restart, settle
from emgraph.engine.units import exact_total
from emgraph.engine.verify.connectivity import rank
from emgraph.engine.verify.streams import (
    columns,
    edge_batches,
    require,
    require_figures,
    require_filled,
)
from emgraph.external.joins import matches
from emgraph.external.records import Records, pairs, records_of, sort, with_changes
from emgraph.problems.cycles.minimum import (
    edge_list,
    held_bytes,
    proof_bytes,
    weight_units,
    whole_weights,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import arcs_of

_SAMPLES = 8


def _steps(answer: Answer) -> Iterator[Array]:
    """(an edge, its cycle, 1 if it is the one back to the start)"""
    cycle, position, vertex, start = -1, 2, 0, 0
    for row in map(columns, filter(len, answer.rows)):
        opens = row["position"] == 0
        before = np.append(position, row["position"][:-1])
        require(np.where(opens, before >= 2, row["position"] == before + 1), "a position is wrong")
        require(row["cycle"] == cycle + np.cumsum(opens), "the cycles are not numbered in order")
        starts = np.append(start, row["vertex"][opens])[np.cumsum(opens)]
        ends = np.where(opens, np.append(start, starts[:-1]), row["vertex"])
        owners = row["cycle"] - opens
        steps = records_of(link_keys(np.append(vertex, row["vertex"][:-1]), ends), owners, opens)
        yield steps[owners >= 0]
        cycle, position, vertex, start = (
            it[-1] for it in (row["cycle"], row["position"], row["vertex"], starts)
        )
    require(position >= 2, "the last cycle is too short")
    if cycle >= 0:
        yield records_of(
            link_keys(np.array([vertex]), np.array([start])), np.array([cycle]), np.ones(1)
        )


def verify_basis(answer: Answer, graph: Graph, minimum: bool, run: Run) -> None:
    require_filled(answer.rows)
    steps = Records(run, 3, _steps(answer))
    visits = (records_of(row["cycle"], row["vertex"]) for row in map(columns, answer.rows))
    last = np.empty((0, 2), np.uint64)
    for batch in filter(len, sort(visits, run)):
        batch = np.concatenate([last, batch])
        require((batch[1:] != batch[:-1]).any(axis=1), "a cycle visits a vertex twice")
        last = batch[-1:]
    by_edge, kind = Records(run, 3, sort(steps, run)), graph.length_type

    def weights() -> Iterator[Array]:
        table = (
            records_of(
                pairs(*it[:2]), np.ones(len(it[0])) if it[2] is None else it[2].view(np.uint64)
            )
            for it in graph.edges(run, weights=True)
        )
        for _, found, matched in matches(by_edge, table, 2, 0):
            require(matched, "two vertices of a cycle have no edge")
            yield found[:, 1].view(kind)

    count = graph.edge_count - rank(edge_batches(graph, run), graph.vertices, run)
    require(sum(int(batch[:, 2].sum()) for batch in steps) == count, f"there are {count} cycles")
    require_figures(answer, cycles=count, total_weight=exact_total(weights(), kind.kind == "f"))
    if minimum:
        _check_minimum(steps, count, graph, run)
        return
    closes_before = False
    for is_new, batch in with_changes(by_edge, 0):
        closes = batch[:, 2] > 0
        shared = ~is_new & (closes | np.append(closes_before, closes[:-1]))
        require(~shared, "a cycle's last edge is in another cycle too")
        closes_before = closes[-1]


def _check_minimum(steps: Records, count: int, graph: Graph, run: Run) -> None:
    """Sets of edges, and of cycles, are the bits of Python's integers."""
    memory = held_bytes(graph) + proof_bytes(graph, count)
    require_memory("verifying a minimum basis", Need(memory + 64 * graph.vertices), run)
    with run.budget.reserve(memory, "verifying"):
        edges = edge_list(graph, run)
        keys, weights = pairs(*edges[:2]), whole_weights(edges.weights, weight_units(edges.weights))
        cycles, totals = [0] * count, np.zeros(count, np.int64)
        for batch in steps:
            np.add.at(totals, batch[:, 1], weights[numbers := keys.searchsorted(batch[:, 0])])
            for cycle, edge in zip(batch[:, 1].tolist(), numbers.tolist(), strict=True):
                cycles[cycle] |= 1 << edge
        require(np.diff(totals) >= 0, "the cycles are not lightest first")
        reduced = _eliminated(cycles)
        lists = edges.edge_lists()
        search = new_dijkstra(run, 2 * graph.vertices, np.int64)
        for cycle in np.unique(
            np.linspace(0, count - 1, min(count, _SAMPLES)).astype(int)
        ).tolist():
            is_odd = _witness(reduced, cycle, len(keys))
            starts = np.unique(edges.tails[is_odd])
            lighter = _has_odd_cycle(lists, weights, is_odd, starts, totals[cycle], search)
            require(not lighter, f"a lighter cycle could replace cycle {cycle}")


def _eliminated(cycles: list[int]) -> list[tuple[int, int]]:
    """Sums of the cycles, each with the cycles that are in it, by ascending last edge."""
    by_last: dict[int, tuple[int, int]] = {}
    for number in range(len(cycles)):
        edges, parts, cycles[number] = cycles[number], 1 << number, 0
        while known := by_last.get(edges.bit_length()):
            edges, parts = edges ^ known[0], parts ^ known[1]
        require(edges != 0, "a cycle is a sum of others")
        by_last[edges.bit_length()] = edges, parts
    return [by_last[last] for last in sorted(by_last)]


def _witness(reduced: list[tuple[int, int]], cycle: int, count: int) -> Array:
    """By edge: a set of which this cycle has an odd number, and every other an even one."""
    witness = 0
    for edges, parts in reduced:
        if ((edges & witness).bit_count() ^ parts >> cycle) & 1:
            witness |= 1 << edges.bit_length() - 1
    packed = np.frombuffer(witness.to_bytes(math.ceil(count / 8), "little"), np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").view(np.bool_)


@kernel
def _has_odd_cycle(
    lists: LinkLists, weights: Array, is_odd: Array, starts: Array, limit: int, search: Dijkstra
) -> bool:
    """Lighter than `limit`. A state is twice a vertex, plus the parity of the way there."""
    for start in starts:
        restart(search, 2 * i64(start))
        while search.heap.size[0] and search.heap.keys[0] < limit:
            state = settle(search)
            if state == 2 * i64(start) + 1:
                return True
            for at in range(*arcs_of(lists.spans, state >> 1)):
                edge, head = lists.links[at], i64(lists.ends[at])
                length = search.distance[state] + weights[edge]
                offer(search, 2 * head + (state + is_odd[edge] & 1), length, state)
    return False
