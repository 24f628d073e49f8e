"""Two Pareto fronts of spanning forests (Ruzika and Hamacher, 2009), by ascending first cost."""

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

from emgraph.problems.tradeoff.forests import Point, Probe


class Front(NamedTuple):
    points: list[Point]
    complete: bool


def across(left: Point, right: Point) -> Probe:
    """The mix under which the two cost the same."""
    factors = left.second - right.second, right.first - left.first
    common = math.gcd(*factors)
    return Probe(factors[0] // common, factors[1] // common)


def mixed(probe: Probe, point: Point) -> int:
    return probe.first_factor * point.first + probe.second_factor * point.second


def corners(best: Callable[[Probe], Point], most: int) -> Front:
    """Dichotomic search (Hamacher and Ruhe, 1994). The widest gap between corners goes first."""

    def add_gap(left: Point, right: Point) -> None:
        area = (right.first - left.first) * (left.second - right.second)
        heapq.heappush(gaps, (-area, left, right))

    points = [best(Probe(1, 0)), best(Probe(0, 1))]
    if points[0][:2] == points[1][:2]:
        return Front(points[:1], True)
    gaps: list[tuple[int, Point, Point]] = []
    add_gap(*points)
    while gaps:
        _, left, right = heapq.heappop(gaps)
        found = best(probe := across(left, right))
        if mixed(probe, found) < mixed(probe, left):
            if len(points) == most:
                return Front(sorted(points), False)
            points.append(found)
            add_gap(left, found)
            add_gap(found, right)
    return Front(sorted(points), True)


def bottlenecks(best: Callable[[Probe], Point], most: int) -> Front:
    """Leave out the links as bad as the last forest's worst, after Sergienko and Perepelitsa."""
    points = [best(Probe(1, 0))]
    while points[0].edges:
        found = best(Probe(1, 0, points[-1].worst_second))
        if found.edges < points[0].edges:
            break
        if len(points) == most:
            return Front(points, False)
        points.append(found)
    return Front(points, True)
