"""Threads that run `nogil` kernels, with a bounded amount of work in flight."""

import functools
import itertools
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

Item = TypeVar("Item")
State = TypeVar("State")
Out = TypeVar("Out")


def _submit(pool: ThreadPoolExecutor, work: Callable[..., Out], *given: Any) -> Future[list[Out]]:
    """Its outcome is in a list, to be popped.

    A thread keeps a finished job until it next runs. The job must hold nothing by then, or arrays
    that the caller has dropped would still count against the budget.
    """
    job = [functools.partial(work, *given)]
    return pool.submit(lambda: [job.pop()()])


class Workers:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._own_threads = set[int]()
        self._started: list[ThreadPoolExecutor] = []
        self._lock = threading.Lock()

    def _executors(self) -> list[ThreadPoolExecutor]:
        """Of the workers and of the lanes. A small job needs neither."""
        with self._lock:
            if not self._started:
                own = self._own_threads
                self._started = [
                    ThreadPoolExecutor(
                        self.threads, "emgraph", lambda: own.add(threading.get_ident())
                    ),
                    ThreadPoolExecutor(4, "emgraph-lane"),
                ]
            return self._started

    @property
    def _pool(self) -> ThreadPoolExecutor:
        return self._executors()[0]

    def map(self, work: Callable[[Item], Out], items: Iterable[Item]) -> Iterator[Out]:
        """`work` of each item, in order.

        A worker that calls this does the work itself, as all the others may be waiting likewise.
        """
        items = iter(items)
        shared = self.threads > 1 and threading.get_ident() not in self._own_threads
        first = deque(itertools.islice(items, 2 if shared else 0))
        if len(first) < 2:
            yield from map(work, itertools.chain(first, items))
            return
        pending: deque[Future[list[Out]]] = deque()
        try:
            while first:
                pending.append(_submit(self._pool, work, first.popleft()))
            for item in items:
                pending.append(_submit(self._pool, work, item))
                if len(pending) > self.threads + 1:
                    yield pending.popleft().result().pop()
            while pending:
                pending[0].result()
                yield pending.popleft().result().pop()
        finally:
            # Kernels hold raw addresses: none may outlive the caller's buffers.
            wait([future for future in pending if not future.cancel()])

    def map_with(
        self, states: Sequence[State], work: Callable[[State, Item], Out], items: Iterable[Item]
    ) -> Iterator[Out]:
        """Like `map`, lending each call one of `states` for its sole use."""
        idle = list(states)
        turns: queue.SimpleQueue[None] = queue.SimpleQueue()
        for _ in states:
            turns.put(None)

        def borrow(item: Item) -> Out:
            turns.get()
            state = idle.pop()  # the one that was used last, whose blocks are at hand
            try:
                return work(state, item)
            finally:
                idle.append(state)
                turns.put(None)

        return self.map(borrow, items)

    def start(self, work: Callable[..., Out], *given: Any) -> Callable[[], Out]:
        """Begin a job that owns all that it touches. Call the result, once, to wait for its end."""
        if self.threads == 1 or threading.get_ident() in self._own_threads:
            return [work(*given)].pop
        job = _submit(self._pool, work, *given)
        return lambda: job.result().pop()

    def each(self, work: Callable[[Item], Any], items: Iterable[Item]) -> None:
        deque(self.map(work, items), maxlen=0)

    def ahead(self, items: Iterable[Item], depth: int) -> Iterator[Item]:
        """The same items, made up to `depth` ahead on another thread. Each must stay valid.

        The first is made on this thread: it may take long, and Ctrl-C must reach it.
        """
        items = iter(items)
        ready = deque(itertools.islice(items, 2 if self.threads > 1 and depth else 0))
        if len(ready) < 2:
            yield from itertools.chain(ready, items)
            return
        maker = ThreadPoolExecutor(1, "emgraph-ahead")

        def make() -> Future[list[Item]]:
            return maker.submit(list, itertools.islice(items, 1))

        try:
            pending = deque(make() for _ in range(depth - 1))
            while ready:
                if len(ready) == 1:
                    pending.append(make())
                yield ready.popleft()
                ready = ready or deque(pending.popleft().result())
        finally:
            maker.shutdown(cancel_futures=True)

    def lane(self) -> "Lane":
        return Lane(self._executors()[1] if self.threads > 1 else None)

    def close(self) -> None:
        for executor in self._started:
            executor.shutdown(cancel_futures=True)


class Lane:
    """Runs one job at a time behind the caller's back, such as writing the previous batch."""

    def __init__(self, pool: ThreadPoolExecutor | None) -> None:
        self._pool = pool
        self._job: Future[Any] | None = None

    def submit(self, work: Callable[..., Any], *arguments: Any) -> None:
        self.wait()
        if self._pool is None:
            work(*arguments)
        else:
            self._job = _submit(self._pool, work, *arguments)

    def wait(self) -> None:
        job, self._job = self._job, None
        if job is not None:
            job.result().clear()


def spans(count: int, step: int) -> Iterator[tuple[int, int]]:
    """Consecutive (start, stop) pairs that cover range(count)."""
    return ((start, min(start + step, count)) for start in range(0, count, step))
