"""Every failure's effect on demands that follow shortest paths.

Each destination tries only the failures that its traffic meets. The changes are sorted by failure,
and added up in the order of the destinations.

Memory: the links, and a tree for each thread. I/O: a sort of the changes.
"""

import threading
from collections.abc import Iterator

import numpy as np

from emgraph.engine.demands import in_groups
from emgraph.engine.graphs import Graph
from emgraph.engine.links import count_links, highest, utilization
from emgraph.engine.sums import Sums, Totals, collapsed
from emgraph.external.ports import Writer
from emgraph.external.sorter import Sorter
from emgraph.problems.failures import detours
from emgraph.problems.failures.detours import COST_CHANGE, CUT_OFF, Tree, Ways
from emgraph.problems.failures.outcomes import Failing, Outcomes
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans

REROUTING_COLUMNS = 12  # floats for each link

_LINKS_A_TASK = 1 << 14  # times its destinations
_VERTICES_A_TASK = 1 << 12
_ALL_GONE = 1e-10  # of a link's traffic: what may seem to be left when all has been taken off


def tree_bytes(graph: Graph) -> int:
    """With the traffic that a task hands back."""
    return detours.VERTEX_BYTES * graph.vertices + (detours.LINK_BYTES + 24) * count_links(graph)


def _destinations(group: Sums) -> Iterator[tuple[int, Array, Array]]:
    targets, sources = (ends.copy() for ends in group.ends())
    starts = np.flatnonzero(np.diff(targets, prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(targets)], strict=True):
        yield int(targets[start]), sources[start:stop], group.sums[start:stop]


class Rerouter:
    """`demands` are by (destination, source)."""

    def __init__(
        self, failing: Failing, lengths: Array, zones: Array, demands: Totals, run: Run
    ) -> None:
        links, self._failing, self._demands, self._run = failing.links, failing, demands, run
        lists, unnumbered = (links.lists(), links.lists(entering=True)), np.empty(0, np.uint32)
        first, second = failing.by_link
        self._ways = Ways(*lists, lengths, zones, first, second, failing.of_vertices, unnumbered)
        threads = clamp(run.budget.state_room // (2 * tree_bytes(links.graph) + 1), 1, run.threads)
        self._trees = [detours.new_tree(len(zones), links.count, run) for _ in range(threads)]

    def _groups(self) -> Iterator[Sums]:
        return in_groups(self._demands, _LINKS_A_TASK // (self._failing.links.count + 1) + 1)

    def _intact(self) -> tuple[Array, Array, int]:
        """The links' traffic; the cost, the routed and the unroutable; the number of groups."""

        def work(tree: Tree, group: Sums) -> tuple[Array, Array]:
            loads = np.zeros(count)
            each = [detours.route_to(self._ways, tree, *it, loads) for it in _destinations(group)]
            return loads, np.sum(each, axis=0)

        count = self._failing.links.count
        traffic, figures, groups = np.zeros(count), np.zeros(3), 0
        with self._run.progress.task("Routing") as task:
            for loads, own in self._run.workers.map_with(self._trees, work, self._groups()):
                traffic, figures, groups = traffic + loads, figures + own, groups + 1
                task.advance(1)
        return traffic, figures, groups

    def _changes(self, ways: Ways, groups: int) -> Iterator[Sums]:
        run, adding = self._run, threading.Lock()
        sorter = Sorter(run, 3, run.budget.available, key_words=2)

        def add(records: Array) -> None:
            with adding:
                sorter.add(records)

        def work(own: tuple[Tree, Writer], job: tuple[Sums, tuple[int, int]]) -> None:
            (tree, out), (group, span) = own, job
            for destination in _destinations(group):
                if not detours.leads_to(tree, destination[0]):
                    detours.route_to(ways, tree, *destination, np.empty(0))
                detours.fail_each(ways, tree, *span, out.state)
            out.finish()

        parts = list(spans(len(ways.zones), _VERTICES_A_TASK))
        jobs = ((group, span) for group in self._groups() for span in parts)
        workers = [(tree, Writer(add, 3, run)) for tree in self._trees]
        with run.progress.task("Failing each in turn", groups * len(parts)) as task:
            for _ in run.workers.map_with(workers, work, jobs):
                task.advance(1)
        rows = (
            Sums(it[:, 0], it[:, 2].view(np.float64), np.zeros(len(it))) for it in sorter.sorted()
        )
        return collapsed(rows)

    def outcomes(self, capacities: Array | None) -> Outcomes:
        traffic, figures, groups = self._intact()
        summary = dict(zip(("cost", "routed", "unroutable"), figures.tolist(), strict=True))
        cut_off, dearer = np.zeros((2, self._failing.count))
        peaks = None if capacities is None else _Peaks(traffic, capacities, self._failing.count)
        ways = self._ways._replace(number=peaks.number) if peaks else self._ways
        for part in self._changes(ways, groups):
            failures, what = part.ends()
            for mark, column in (CUT_OFF, cut_off), (COST_CHANGE, dearer):
                column[failures[what == mark]] = part.sums[what == mark]
            if peaks:
                peaks.change(*(column[what < CUT_OFF] for column in (failures, what, part.sums)))
        if peaks is None:
            return Outcomes(cut_off, dearer, None, summary)
        return Outcomes(cut_off, dearer, peaks.worst(), summary | {"max_utilization": peaks.intact})


class _Peaks:
    """Each failure's highest utilization, from the links whose traffic it changes.

    Links are numbered from the fullest down, so the first number missing is the fullest other.
    """

    def __init__(self, traffic: Array, capacities: Array, failures: int) -> None:
        loads = utilization(traffic, capacities)
        order = np.argsort(-loads, kind="stable")
        self.number, self.intact = np.argsort(order).astype(np.uint32), highest(loads)
        self._traffic, self._capacities = traffic[order], capacities[order]
        self._loads = np.append(loads[order], np.nan)
        self._worst, self._unchanged = np.full(failures, np.nan), np.zeros(failures, np.uint32)

    def change(self, failures: Array, links: Array, amounts: Array) -> None:
        """In the order of the failures, and then of the links' numbers."""
        before = self._traffic[links]
        after = np.where(before + amounts > _ALL_GONE * before, before + amounts, 0)
        loads = utilization(after, self._capacities[links])
        _note_changes(failures, links, loads, self._worst, self._unchanged)

    def worst(self) -> Array:
        return np.fmax(self._worst, self._loads[self._unchanged])


@kernel
def _note_changes(
    failures: Array, links: Array, loads: Array, worst: Array, unchanged: Array
) -> None:
    for row, failure in enumerate(failures):
        worst[failure] = np.fmax(worst[failure], loads[row])
        unchanged[failure] += unchanged[failure] == links[row]
