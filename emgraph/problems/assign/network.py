"""A road network as `assign` sees it: the links' curves, the zones, and solvers on them."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.links import Links
from emgraph.engine.options import checked_number
from emgraph.engine.search.dijkstra import slot_bytes
from emgraph.problems.assign.constrained import FINDER_BYTES, Limits, constrained_routes
from emgraph.problems.assign.curves import Curves
from emgraph.problems.assign.pricing import Roads, roads_of, shortest_routes
from emgraph.problems.assign.routes import Routes
from emgraph.problems.assign.solver import SOLVER_COLUMNS, Solver
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp

_CURVE_COLUMNS = 12


class Delays(NamedTuple):
    """How a link's cost follows from its flow."""

    time: Annotated[
        str | None, Option("The column of free-flow times. Default: the weights.", "C")
    ] = None
    b: Annotated[
        float | str | None, Option("The BPR factor, or its column. Default: b, else 0.15.", "X")
    ] = None
    power: Annotated[
        float | str | None, Option("The BPR power, or its column. Default: power, else 4.", "X")
    ] = None
    toll_weight: Annotated[float, Option("The cost of a unit of the column toll.", "X")] = 0
    distance_weight: Annotated[float, Option("The cost of a unit of the column length.", "X")] = 0


def solver_columns(solvers: int) -> int:
    return _CURVE_COLUMNS + solvers * SOLVER_COLUMNS


def finder_bytes(graph: Graph, constrained: bool = False) -> int:
    return graph.vertices * (FINDER_BYTES if constrained else slot_bytes(parents=True))


def _parameter(links: Links, option: str, given: Any, default: float) -> Array:
    name = option.removeprefix("--")
    if isinstance(given, str) and not links.has_column(given):
        with contextlib.suppress(ValueError):
            given = float(given)
    if isinstance(given, str) or (given is None and links.has_column(name)):
        values = links.column(option, given or name, may_lack=True)
        return np.where(np.isnan(values), default, values)
    return np.full(links.count, default if given is None else checked_number(option, given))


class Network:
    def __init__(self, links: Links, delays: Delays, capacity: str | None, zones: Array) -> None:
        self.links, self.capacities = links, links.capacities(capacity)
        timed = next(filter(links.has_column, ("free_flow_time", "time")), None)
        timed = delays.time or (None if links.graph.weighted else timed)
        free = links.column("--time", timed) if timed else links.lengths()
        scale = free * _parameter(links, "--b", delays.b, 0.15)
        power = _parameter(links, "--power", delays.power, 4)
        for link in np.flatnonzero((self.capacities == 0) & (scale > 0) & (power > 0))[:1].tolist():
            raise EmgraphError(
                f"the link {links.name(link)} has a capacity of 0, so its time has no value. "
                "Correct it, or leave it out with --where."
            )
        limited = self.capacities > 0
        inverse = np.divide(1, self.capacities, out=np.zeros(links.count), where=limited)
        self.times = Curves(free, scale, inverse, power)
        fixed = np.zeros(links.count)
        for option, weight, column in (
            ("--toll-weight", delays.toll_weight, "toll"),
            ("--distance-weight", delays.distance_weight, "length"),
        ):
            if checked_number(option, weight):
                fixed += weight * np.nan_to_num(links.column(option, column, may_lack=True))
        self.costs = self.times._replace(base=free + fixed)
        self.roads = roads_of(links, zones)


@contextlib.contextmanager
def solving(
    roads: Roads,
    run: Run,
    limits: Limits | None = None,
    at_once: int = 1,
    new_finder: Callable[[], Any] | None = None,
) -> Iterator[Callable[[Curves, Iterable[Routes]], Solver]]:
    """Makes solvers, with the threads that have room to search, and half the rest for routes."""
    n = len(roads.zones)
    each = n * (FINDER_BYTES if limits else slot_bytes(parents=True))
    threads = clamp(run.budget.state_room // (2 * each + 1), 1, run.threads)
    usual = partial(constrained_routes, limits) if limits else shortest_routes
    finders = [new_finder() if new_finder else usual(n, run) for _ in range(threads)]
    memory = max(run.budget.state_room, 0) // 2
    with run.budget.reserve(memory, "routes"):
        yield lambda curves, blocks: Solver(roads, curves, blocks, finders, memory // at_once, run)
