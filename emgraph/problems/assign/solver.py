"""Flows under which no demand has a cheaper route than those that it uses.

An iteration prices: it finds every demand's cheapest route at the present costs, on all threads,
which also gives the gap. A method then moves flow among the known routes, in a fixed order.

Memory: the links, a search and a block of routes for each thread, and other blocks as far as they
fit. I/O: a scan of the blocks that do not fit, for each pricing and each sweep.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from emgraph.external.shelf import Shelf
from emgraph.problems.assign.curves import Curves, Loads, costs_at, price_links
from emgraph.problems.assign.pricing import Priced, Roads, price
from emgraph.problems.assign.routes import Routes, load_links
from emgraph.problems.assign.shifting import Differences, all_or_nothing, project, replicate
from emgraph.runtime.budget import Array
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run

SOLVER_COLUMNS = 14  # floats for each link

_MOST_SWEEPS = 200
_SWEEP_GAIN = 0.02  # sweeps end at this share of the gap that pricing found
_ROUNDS = 25  # of rerouting, for each pricing
_HALVINGS = 60


class Progressed(NamedTuple):
    gap: float
    iterations: int
    converged: bool


class Solver:
    """`memory` is reserved for routes. There is one of the `finders` for each thread."""

    def __init__(
        self,
        roads: Roads,
        curves: Curves,
        blocks: Iterable[Routes],
        finders: list[Any],
        memory: int,
        run: Run,
    ) -> None:
        count = len(curves.base)
        self.roads, self.curves, self._run, self._memory = roads, curves, run, memory // 2
        self.loads = Loads(*np.zeros((3, count)))
        self._finders = [[finder] for finder in finders]
        room = np.empty(min(2 * len(roads.zones), count) + 1, np.uint32)
        self._differences = Differences(np.zeros(count, np.uint8), room)
        self._link_room, self._pace = 1 << 12, 0.5
        self.routes = self.new_shelf()
        self._demands = 0
        for block in blocks:
            self.routes.append(block)
            self._demands += len(block.amounts)
        self.reload()

    @property
    def finder(self) -> Any:
        """For the caller's own use, between pricings."""
        return self._finders[0][0]

    def set_curves(self, curves: Curves) -> None:
        self.curves = curves
        price_links(curves, self.loads)

    def new_shelf(self) -> Shelf[Routes]:
        """For the next routes, while the present ones are still held."""
        return Shelf[Routes](self._run, self._memory)

    def reload(self) -> None:
        """The links' flows from the routes', which clears what many small shifts have rounded."""
        self.loads.flows[:] = self._link_flows(lambda block: block.flows)
        price_links(self.curves, self.loads)

    def _link_flows(self, flows_of: Callable[[Routes], Array]) -> Array:
        by_link = np.zeros(len(self.loads.flows))
        for block in self.routes:
            load_links(block, flows_of(block), by_link)
        return by_link

    def total_cost(self) -> float:
        flows, costs, _ = self.loads
        return float((flows * np.where(flows > 0, costs, 0)).sum())

    def price(self) -> float | None:
        """The least total cost; or None if some flow had no route, and has only now been placed."""
        prices, old = self.loads.costs, self.routes

        def work(finder: list[Any], number: int) -> Priced:
            block, room = old[number], self._link_room
            while not (priced := price(finder[0], self.roads, block, prices, room)):
                if room < len(block.amounts) * len(self.roads.zones):
                    room = self._link_room = 2 * room
                finder[0] = finder[0].with_more_room(self._run)
            return priced

        self.routes, least, unsettled = self.new_shelf(), 0.0, 0
        for priced in self._run.workers.map_with(self._finders, work, range(len(old))):
            self.routes.append(priced.routes)
            least, unsettled = least + priced.least_cost, unsettled + priced.unsettled
        if unsettled:
            self.reload()
        return None if unsettled else least

    def solve(self, method: str, gap: float, most: int, task: Task) -> Progressed:
        """Until the relative `gap`, or for the `most` iterations."""
        improve, iterations = METHODS[method], 0
        while True:
            if (least := self.price()) is None:
                continue
            total = self.total_cost()
            reached = max(total - least, 0.0) / total if total else 0.0
            task.advance(0, f"gap {reached:.1e}")
            if reached <= gap or iterations == most:
                return Progressed(reached, iterations, reached <= gap)
            improve(self, max(_SWEEP_GAIN * reached, gap / 4) * total)
            self.reload()
            iterations += 1
            task.advance(1)

    def project(self, enough: float) -> None:
        """Sweep until the known routes' excess cost is small `enough`."""
        noise = enough / max(self._demands, 1)
        for _ in range(_MOST_SWEEPS):
            excess = 0.0
            for number, block in enumerate(self.routes):
                excess += project(block, self.curves, self.loads, self._differences, noise)
                self.routes.save(number, block, "flows")
            if excess <= enough:
                return

    def _move(self, moves_of: Callable[[Routes], Array], share: float) -> None:
        for number, block in enumerate(self.routes):
            np.maximum(block.flows + share * moves_of(block), 0, out=block.flows)
            self.routes.save(number, block, "flows")

    def frank_wolfe(self, _: float) -> None:
        """Toward everyone's cheapest route, as far as the objective falls."""

        def toward_cheapest(block: Routes) -> Array:
            flows = np.zeros(len(block.flows))
            all_or_nothing(block, self.loads.costs, flows)
            return flows - block.flows

        direction, low, high = self._link_flows(toward_cheapest), 0.0, 1.0
        moving = direction != 0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            costs = costs_at(self.curves, self.loads.flows + middle * direction)
            falling = (direction[moving] * costs[moving]).sum() < 0
            low, high = (middle, high) if falling else (low, middle)
        self._move(toward_cheapest, high)

    def reroute(self, _: float) -> None:
        """Rounds of replication, damped by the curves' elasticity, and more if one overshoots."""
        elasticity = self.curves.power.max(initial=1, where=self.curves.scale > 0)

        def moves_of(block: Routes) -> Array:
            lengths, moves = np.zeros((2, len(block.flows)))
            replicate(block, self.loads.costs, self._pace / elasticity, lengths, moves)
            return moves

        before = self.curves.integral(self.loads.flows)
        for _ in range(_ROUNDS):
            self._move(moves_of, 1)
            self.reload()
            after = self.curves.integral(self.loads.flows)
            self._pace /= 2 if after > before and not math.isclose(after, before) else 1
            before = after


METHODS: dict[str, Callable[[Solver, float], None]] = {
    "gradient-projection": Solver.project,
    "frank-wolfe": Solver.frank_wolfe,
    "replication": Solver.reroute,
}
