"""Flows under which no demand has a cheaper route than those that it uses.

An iteration prices: it finds every demand's cheapest route at the present costs, on all threads,
which also gives the gap. A method then moves flow among the known routes, in a fixed order.

Memory: the links, a search and a block of routes for each thread, and other blocks as far as they
fit. I/O: a scan of the blocks that do not fit, for each pricing and each sweep.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from emgraph.external.shelf import Shelf
from emgraph.problems.assign.curves import Curves, Loads, costs_at, price_links
from emgraph.problems.assign.pricing import OUT_OF_ROOM, Priced, Roads, price
from emgraph.problems.assign.routes import MOST_LINKS, Routes, halves_of, load_links
from emgraph.problems.assign.shifting import Differences, all_or_nothing, project, replicate
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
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
        with np.errstate(over="ignore"):
            return float((flows * np.where(flows > 0, costs, 0)).sum())

    def price(self) -> float | None:
        """The least total cost; or None if some flow had no route, and has only now been placed."""
        while True:
            old, self.routes, least, unsettled = self.routes, self.new_shelf(), 0.0, 0
            work, too_long = partial(self._priced, old), set()
            found = self._run.workers.map_with(self._finders, work, range(len(old)))
            for number, priced in enumerate(found):
                if priced is None:
                    too_long.add(number)
                elif not too_long:
                    self.routes.append(priced.routes)
                    least, unsettled = least + priced.least_cost, unsettled + priced.unsettled
            if not too_long:
                break
            self.routes = self.new_shelf()
            for number, block in enumerate(old):
                for part in halves_of(block) if number in too_long else [block]:
                    self.routes.append(part)
        if unsettled:
            self.reload()
        return None if unsettled else least

    def _priced(self, blocks: Shelf[Routes], finder: list[Any], number: int) -> Priced | None:
        """None if the block must be split, which does not depend on the room that it began with."""
        block, more = blocks[number], self._link_room
        while True:
            room = len(block.links) + more
            full = room >= MOST_LINKS and len(block.amounts) > 1
            room = MOST_LINKS if full else room
            priced = price(finder[0], self.roads, block, self.loads.costs, room)
            if isinstance(priced, Priced):
                return priced
            if priced == OUT_OF_ROOM:
                finder[0] = finder[0].with_more_room(self._run)
            elif full:
                return None
            else:
                more = self._link_room = 2 * more

    def solve(self, method: str, gap: float, most: int, task: Task) -> Progressed:
        """Until the relative `gap`, or for the `most` iterations."""
        improve, iterations = METHODS[method], 0
        while True:
            least, total = self.price(), self.total_cost()
            if not math.isfinite(total):  # such links would pass for closed, and flow never settle
                raise EmgraphError(
                    "the links' costs grow beyond what a float holds. Lower --power, or check "
                    "that the demands and the capacities have the same unit."
                )
            if least is None:
                continue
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
