"""Every failure's effect on the user equilibrium, each solved from the intact network's routes.

Memory and I/O: those of assign's solver, twice.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from emgraph.engine.links import highest, utilization
from emgraph.engine.sums import Totals
from emgraph.problems.assign.answers import delivery
from emgraph.problems.assign.curves import Curves
from emgraph.problems.assign.network import Network
from emgraph.problems.assign.routes import Routes, are_routed, demand_costs, unrouted_blocks
from emgraph.problems.assign.solver import Solver
from emgraph.problems.failures.outcomes import Failing, Outcomes
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

_MOST_ITERATIONS = 1000


class Closed(NamedTuple):
    flows: Array
    gap: float
    unroutable: float = 0.0
    cost_change: float = 0.0


class Closures:
    """`demands` are by (origin, destination)."""

    def __init__(
        self,
        failing: Failing,
        network: Network,
        new_solver: Callable[[Curves, Iterable[Routes]], Solver],
        demands: Totals,
        gap: float,
        run: Run,
    ) -> None:
        self.failing, self.network, self._new_solver = failing, network, new_solver
        self._gap, self._run = gap, run
        self._intact = new_solver(network.costs, unrouted_blocks(demands, len(network.roads.zones)))
        self.before = Closed(self._intact.loads.flows, self._solve(self._intact))

    def _solve(self, solver: Solver) -> float:
        with self._run.progress.task("Finding the equilibrium") as task:
            return solver.solve("gradient-projection", self._gap, _MOST_ITERATIONS, task).gap

    def close(self, failure: int) -> Closed:
        down, curves, intact = self.failing.takes_down(failure), self.network.costs, self._intact
        if not intact.loads.flows[down].any():
            return self.before
        closed = curves._replace(base=np.where(down, np.inf, curves.base))
        solver = self._new_solver(closed, intact.routes)
        gap, cut_off, paid = self._solve(solver), 0.0, 0.0
        parts = map(are_routed, solver.routes)
        for old in intact.routes:
            routed = next(parts)
            while len(routed) < len(old.amounts):  # longer routes have split the block
                routed = np.append(routed, next(parts))
            cut_off += old.amounts[are_routed(old) & ~routed].sum()
            paid += demand_costs(old, intact.loads.costs)[routed].sum()
        return Closed(solver.loads.flows, gap, cut_off, solver.total_cost() - paid)

    def _fullest(self, closed: Closed) -> float | None:
        return highest(utilization(closed.flows, self.network.capacities))

    def outcomes(self) -> Outcomes:
        run, found, gap = self._run, np.zeros((3, self.failing.count)), self.before.gap
        with run.progress.task("Failing each in turn", self.failing.count) as task:
            for failure in range(self.failing.count):
                closed = self.close(failure)
                found[:, failure] = closed.unroutable, closed.cost_change, self._fullest(closed)
                gap = max(gap, closed.gap)
                task.advance(1)
        if gap > self._gap:
            run.progress.note(f"An equilibrium stopped at a gap of {gap:.2g}. Raise --gap.")
        summary = {"cost": self._intact.total_cost()}
        summary |= delivery(self.failing.links.graph, self._intact.routes, run)
        rest = {
            "max_utilization": self._fullest(self.before),
            "gap": gap,
            "converged": gap <= self._gap,
        }
        return Outcomes(found[0], found[1], found[2], summary | rest)
