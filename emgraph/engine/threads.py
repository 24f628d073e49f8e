"""Independent searches on threads: how many fit, their state and lists, and their turns.

    footprint = Footprint(each=slot_bytes() * graph.vertices)
    require_memory(job, footprint.need(indexes, graph), run)
    with open_crew(graph, indexes, footprint, new_state, run) as crew:
        yield from crew.map(search_from, sources)

tasks.py cuts a job into batches, for checkpoints and clusters. A crew works on one such batch.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.external.pool import Access
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, clamp
from emgraph.store.adjacency import Adjacency, AdjacencyIndex

State = TypeVar("State")
Item = TypeVar("Item")
Out = TypeVar("Out")

# A long search. It yields between kernel calls, so that it can be interrupted.
Job = Generator[None, None, Out]

_TURN_SECONDS = 0.5


def work_a_call(run: Run) -> int:
    """How many arcs a kernel reads before it returns, for Ctrl-C."""
    return 1 << (24 if run.disk.cached else 17)


def least_sorting(run: Run) -> int:
    """Memory for a sorter beside the searches, little enough to count among the buffers."""
    return min(8 * run.disk.block_size, run.budget.work_memory // 32, 512 * KIB)


def list_bytes(indexes: Sequence[AdjacencyIndex], graph: Graph) -> int:
    return sum(index.nbytes(graph.weighted) for index in indexes)


class Footprint(NamedTuple):
    """The bytes that a crew's searches take, beside the lists."""

    each: int  # for each thread
    shared: int = 0

    def need(self, indexes: Sequence[AdjacencyIndex], graph: Graph) -> Need:
        """Of one thread."""
        return Need(self.each + self.shared, lists=list_bytes(indexes, graph))

    def threads(self, indexes: Sequence[AdjacencyIndex], graph: Graph, run: Run) -> int:
        """How many fit. A second thread is worth less than lists that stay in memory."""
        free, lists = run.budget.available - self.shared, list_bytes(indexes, graph)
        if lists > free - self.each:
            least = sum(index.least_memory(run, graph.weighted) for index in indexes)
            lists = max(least, min(lists, free // 2))
        return clamp((free - lists) // max(self.each, 1), 1, run.threads)


class Crew(Generic[State]):
    """Threads that each have a state to themselves."""

    def __init__(self, states: list[State], run: Run) -> None:
        self.states, self._run = states, run

    def map(self, work: Callable[[State, Item], Out], items: Iterable[Item]) -> Iterator[Out]:
        """`work` of each item, in order. Ctrl-C waits for a call, so each must be short."""
        return self._run.workers.map_with(self.states, work, items)

    def take_turns(self, shifts: Iterable[Iterator[Out | None]]) -> Iterator[list[Out]]:
        """Run a generator on each thread until all have ended, and give each round's reports.

        A shift's turn ends when it yields a report, or yields None after its time is up. All the
        threads then wait, so the caller may read their states, and may itself use the workers.
        """
        working = list(shifts)
        while working:
            turns = list(self._run.workers.map(_take_turn, working))
            working = [shift for shift, (more, _) in zip(working, turns, strict=True) if more]
            yield [report for _, report in turns if report is not None]

    def finish(
        self, job: Callable[[State, Item], Job[Out]], items: Sequence[Item], title: str
    ) -> list[Out]:
        """Like `map`, for long jobs, with progress."""
        waiting, outcomes = deque(enumerate(items)), dict[int, Out]()

        def shift(state: State) -> Job[None]:
            while True:
                try:
                    number, item = waiting.popleft()
                except IndexError:
                    return
                outcomes[number] = yield from job(state, item)

        with self._run.progress.task(title, len(items)) as task:
            for _ in self.take_turns(map(shift, self.states[: len(items)])):
                task.advance(len(outcomes) - task.done)
        return [outcomes[number] for number in range(len(items))]


def _take_turn(shift: Iterator[Any]) -> tuple[bool, Any]:
    """Whether the shift has more to do, and its report."""
    end = time.monotonic() + _TURN_SECONDS
    for report in shift:
        if report is not None or time.monotonic() > end:
            return True, report
    return False, None


@contextlib.contextmanager
def open_crew(
    graph: Graph,
    indexes: Sequence[AdjacencyIndex],
    footprint: Footprint,
    new_state: Callable[[Adjacency, Adjacency], State],
    run: Run,
    threads: int | None = None,
) -> Iterator[Crew[State]]:
    """By default, as many threads as fit. The lists get all that the footprint leaves.

    `new_state` gets a thread's views of the first and the last of `indexes`.
    """
    threads = threads or footprint.threads(indexes, graph, run)
    share = (run.budget.available - footprint.shared - threads * footprint.each) // len(indexes)
    with contextlib.ExitStack() as held:
        views = [
            held.enter_context(index.open(run, share, Access.SCATTERED, graph.weighted, threads))
            for index in indexes
        ]
        states = list(map(new_state, views[0], views[-1]))
        held.callback(states.clear)
        yield Crew(states, run)


@contextlib.contextmanager
def open_lists(
    graph: Graph, run: Run, reverse: bool = False, keep_free: int = 0
) -> Iterator[Adjacency]:
    """The lists for a lone search on the caller's thread, in the memory that is left."""
    index = graph.adjacency(run, reverse)
    memory = run.budget.available - keep_free
    with index.open(run, memory, Access.SCATTERED, graph.weighted, 1) as (lists,):
        yield lists
