"""Checking flows from their rows alone: conservation at every vertex, and the gap.

The cheapest routes come from a search that corrects labels, and shares no code with the solver's.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.demands import in_groups
from emgraph.engine.links import Links
from emgraph.engine.sums import Totals
from emgraph.engine.verify.streams import require
from emgraph.external.columns import is_valid, to_numpy
from emgraph.external.spool import Spool
from emgraph.problems.assign.routes import Routes
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel

ROUNDING = 1e-9


class Sent(NamedTuple):
    routed: float
    unroutable: float
    least_cost: float


def columns_by_link(rows: Spool, links: Links, count: int) -> list[Array]:
    """The `count` columns of numbers in rows that are one for each link, with NaN for a null."""
    require(rows.rows == links.count, "the rows are not one for each link")
    batches = [
        [np.where(is_valid(it), to_numpy(it), np.nan) for it in batch.columns] for batch in rows
    ]
    columns = [np.concatenate(parts) for parts in zip(*batches, strict=True)]
    columns = columns or [np.empty(0)] * (2 + count)
    require((columns[0] == links.tails) & (columns[1] == links.heads), "a row is of no link")
    return columns[2:]


def require_close(given: Array | float, right: Array | float, what: str) -> None:
    require(np.isclose(given, right, ROUNDING, 1e-300, equal_nan=True), f"{what} is wrong")


def cheapest_routes(
    links: Links, zones: Array, demands: Totals, costs: Array
) -> Iterator[tuple[int, Array, Array, Array]]:
    """Each origin, with its demands' destinations, amounts and least costs."""
    n = links.graph.vertices
    offsets = links.tails.searchsorted(np.arange(n + 1))
    distance, ring, queued = np.empty(n), np.empty(n, np.uint32), np.zeros(n, np.bool_)
    for group in in_groups(demands):
        origins, destinations = group.ends()
        _correct_labels(offsets, links.heads, costs, zones, int(origins[0]), distance, ring, queued)
        yield int(origins[0]), destinations, group.sums, distance[destinations]


def check_conservation(
    links: Links, zones: Array, demands: Totals, flows: Array, costs: Array
) -> Sent:
    """`demands` are by (origin, destination). The least cost is at these `costs`."""
    n = links.graph.vertices
    require(flows >= 0, "a flow is negative or missing")
    (starting, ending), routed, unroutable, least = np.zeros((2, n)), 0.0, 0.0, 0.0
    for origin, destinations, amounts, distances in cheapest_routes(links, zones, demands, costs):
        reached = distances < np.inf
        routed, unroutable = routed + amounts[reached].sum(), unroutable + amounts[~reached].sum()
        least += (amounts[reached] * distances[reached]).sum()
        travelling = amounts * (reached & (destinations != origin))
        starting[origin] += travelling.sum()
        ending[destinations] += travelling
    leaving, entering = (np.bincount(ends, flows, n) for ends in (links.tails, links.heads))
    slack = ROUNDING * routed
    passing = leaving - starting
    require(np.abs(entering - ending - passing) <= slack, "flow appears or vanishes at a vertex")
    require(passing >= -slack, "less leaves a vertex than starts there")
    require(passing[zones] <= slack, "flow passes through a zone")
    return Sent(float(routed), float(unroutable), float(least))


def check_loads(blocks: Iterable[Routes], flows: Array, whole: bool) -> None:
    """The routes carry the demands, and add up to the links' flows."""
    carried = np.zeros(len(flows))
    for block in blocks:
        counts = np.diff(block.first_routes)
        demand = np.repeat(np.arange(len(counts)), counts)
        sent = np.bincount(demand, block.flows, len(counts))
        require_close(sent, block.amounts * (counts > 0), "what a demand's routes carry")
        require(not whole or (np.bincount(demand, block.flows > 0) <= 1).all(), "a demand is split")
        np.add.at(carried, block.links, block.flows.repeat(np.diff(block.first_links)))
    require_close(flows, carried, "a link's flow")


def check_paths(links: Links, blocks: Iterable[Routes]) -> None:
    """Each route leads back from its destination to its origin."""
    for block in blocks:
        ends = (
            end.repeat(np.diff(block.first_routes)) for end in (block.destinations, block.origins)
        )
        reached = np.insert(links.tails[block.links], block.first_links[:-1], next(ends))
        left = np.insert(links.heads[block.links], block.first_links[1:], next(ends))
        require(reached == left, "a route is broken")


def check_delivery(summary: dict, sent: Sent) -> None:
    for name in "routed", "unroutable":
        right = math.isclose(summary[name], getattr(sent, name))
        require(right, f"the {name} amount should be {getattr(sent, name)}")


@kernel
def _correct_labels(
    offsets: Array,
    heads: Array,
    costs: Array,
    zones: Array,
    origin: int,
    distance: Array,
    ring: Array,
    queued: Array,
) -> None:
    distance[:] = np.inf
    distance[origin], ring[0], front, waiting = 0.0, origin, 0, 1
    while waiting:
        vertex = ring[front]
        front, waiting, queued[vertex] = (front + 1) % len(ring), waiting - 1, False
        for link in range(offsets[vertex], offsets[vertex + 1]):
            head = heads[link]
            if distance[vertex] + costs[link] < distance[head]:
                distance[head] = distance[vertex] + costs[link]
                if not queued[head] and not zones[head]:
                    ring[(front + waiting) % len(ring)], queued[head] = head, True
                    waiting += 1
