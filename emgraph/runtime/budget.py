"""The memory budget: how a cap on the process becomes work memory, and who holds it.

    cap = OVERHEAD + streaming + work memory

Anything that grows with the input is reserved from the work memory before it is allocated.
Batches in flight are not reserved: they are sized from `batch_bytes` to fit the streaming share.
"""

import contextlib
import gc
import math
import mmap
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from emgraph.runtime import machine
from emgraph.runtime.errors import BudgetError, UsageError
from emgraph.runtime.sizes import GIB, KIB, MIB, PAGE, ceil_div, clamp, format_size

Array = np.ndarray[Any, Any]

# The interpreter, the libraries and the compiler at its peak.
OVERHEAD = 320 * MIB
LEAST_MEMORY = 384 * MIB
LEAST_WORK_MEMORY = MIB

_LIBRARIES = 224 * MIB  # the overhead without the compiler
_PAUSES = 0, 0.05  # seconds; a collection does nothing while another thread is in one
_WASTE_STEP = 16 * MIB
_DEFAULT_FLOOR = 512 * MIB
_MEMORY_PER_THREAD = 32 * MIB
_WORK_MEMORY_PER_THREAD = 2 * MIB  # so that each thread's least buffers fit the allowance
_BATCHES_PER_THREAD = 12


def _streaming(memory: int, threads: int) -> int:
    return min((memory - OVERHEAD) // 4, 32 * MIB * (threads + 1))


def default_memory() -> int:
    return max(machine.available_memory() // 2, int(min(_DEFAULT_FLOOR, machine.memory_ceiling())))


class Budget:
    def __init__(
        self,
        memory: int | None,
        work_memory: int | None,
        threads: int,
        default: Callable[[], int] = default_memory,
    ) -> None:
        self._set_directly = work_memory is not None
        if work_memory is not None and work_memory < LEAST_WORK_MEMORY:
            raise UsageError("--work-memory must be at least 1MiB.")
        self._cap_given = memory is not None
        self._asked_threads = threads
        if memory is None:
            memory = max(default(), self._cap_for(work_memory) if work_memory else LEAST_MEMORY)
        if memory < LEAST_MEMORY:
            raise BudgetError(
                f"--memory {format_size(memory)} is too little: Python, the libraries and the "
                f"compiler need {LEAST_MEMORY // MIB}MiB to start. 512MiB always suffices."
            )
        self.memory = memory
        self.threads = clamp(threads, 1, (memory - OVERHEAD) // _MEMORY_PER_THREAD)
        streaming = _streaming(memory, threads)
        self.work_memory = work_memory or memory - OVERHEAD - streaming
        if self.work_memory > memory - OVERHEAD - streaming:
            raise UsageError(
                f"--work-memory {format_size(self.work_memory)} does not fit in --memory "
                f"{format_size(memory)}. Give --memory {self._cap_for(self.work_memory) // MIB}MiB."
            )
        self.threads = min(self.threads, max(2, self.work_memory // _WORK_MEMORY_PER_THREAD))
        in_flight = _BATCHES_PER_THREAD * (self.threads + 1)
        self.batch_bytes = max(32 * KIB, min(streaming // in_flight, self.work_memory // 16))
        self.least_buffers = 0  # more than the usual allowance, for blocks that were made large
        self._reserved = self._sure = self._fast = 0
        self._lock = threading.RLock()
        self._usual_size = _LIBRARIES + streaming
        self._trimmed_size = 0

    def _cap_for(self, work_memory: int) -> int:
        """The least cap, in whole steps of 16 MiB, that leaves this much work memory."""
        streaming = min(work_memory // 3 + 1, _streaming(1024 * GIB, self._asked_threads))
        return max(LEAST_MEMORY, ceil_div(OVERHEAD + streaming + work_memory, 16 * MIB) * 16 * MIB)

    @property
    def available(self) -> int:
        return self.work_memory - self._reserved

    @property
    def state_room(self) -> int:
        """What is free for a method's state, once its buffers have their least."""
        return self.available - self._buffers(self.work_memory)

    def _buffers(self, work_memory: int) -> int:
        """It grows smoothly, although blocks and threads grow in steps."""
        most = 4 * MIB + 256 * KIB * self._asked_threads
        return max(min(ceil_div(work_memory, 8), most), self.least_buffers)

    def declare(self, sure: int, fast: int) -> None:
        """Note the state that a job needs beside what is held now: to finish, and to be fast."""
        self._sure = max(self._sure, self._reserved + sure)
        self._fast = max(self._fast, self._reserved + fast)

    @contextlib.contextmanager
    def on_trial(self) -> Iterator[None]:
        """For an attempt that has a fallback: its needs do not count in later refusals."""
        declared = self._sure, self._fast
        try:
            yield
        finally:
            self._sure, self._fast = declared

    def _advice(self, state: int) -> tuple[int, str]:
        """The work memory that has room for `state`, and the options that give it."""
        work_memory = ceil_div(state + self._buffers(ceil_div(8 * state, 7)) + 1, MIB) * MIB
        cap = f"--memory {self._cap_for(work_memory) // MIB}MiB"
        if not self._set_directly:
            return work_memory, cap
        too_low = self._cap_given and self._cap_for(work_memory) > self.memory
        return work_memory, f"--work-memory {work_memory // MIB}MiB" + f" and {cap}" * too_low

    def refusal(self, job: str) -> BudgetError:
        """It names enough for all that has been declared."""
        (ample, advice), (least, slowly) = self._advice(self._fast), self._advice(self._sure)
        option = "--work-memory" if self._set_directly else "--memory"
        given = format_size(self.work_memory if self._set_directly else self.memory)
        message = f"{job} needs {advice}, and has {given}. Raise {option}."
        if 4 * least < 3 * ample and slowly != advice:
            message += f" With {slowly} it also finishes, but may be several times slower."
        return BudgetError(message)

    def require(self, size: int, job: str) -> None:
        """Refuse to take `size` bytes that are not free. Methods ask earlier, in plan.py."""
        for pause in _PAUSES:
            if size > self.available:
                time.sleep(pause)
                gc.collect()  # compiling leaves cycles that hold its callers' finished arrays
        if size > self.available:
            self.declare(size, size)
            raise self.refusal(job)

    def _take(self, size: int, purpose: str) -> None:
        with self._lock:
            self.require(size, purpose)
            self._reserved += size
        if size >= 16 * MIB:
            machine.return_freed_memory()

    def _release(self, size: int) -> None:
        with self._lock:
            self._reserved -= size

    def shed_waste(self) -> None:
        """Give freed memory back to the system, if the process is larger than it should be.

        glibc cannot reuse the room of a freed Arrow batch once something small has settled beside
        it, so a long stream of batches would grow the heap without bound.
        """
        allowed = max(self._usual_size + self._reserved, self._trimmed_size + _WASTE_STEP)
        size = machine.resident_bytes()
        if size > allowed:
            machine.return_freed_memory()
            self._trimmed_size = machine.resident_bytes()
        self._trimmed_size = min(self._trimmed_size, size)

    @contextlib.contextmanager
    def reserve(self, size: int, purpose: str) -> Iterator[None]:
        """Hold `size` bytes for memory that something else allocates or maps."""
        self._take(size, purpose)
        try:
            yield
        finally:
            self._release(size)

    def zeros(self, shape: int | tuple[int, ...], dtype: DTypeLike, purpose: str) -> Array:
        """A page-aligned array that holds its reservation until its last view is dropped.

        One of under a page is an ordinary array, and counts among the batches.
        """
        count = math.prod(shape) if isinstance(shape, tuple) else int(shape)
        size = count * np.dtype(dtype).itemsize
        if size < PAGE:
            return np.zeros(shape, dtype)
        self._take(size, purpose)
        pages = _new_pages(size)
        weakref.finalize(pages, self._release, size)
        return np.frombuffer(pages, dtype, count).reshape(shape)


def reserved_zeros(count: int, dtype: DTypeLike) -> Array:
    """For memory that the caller has reserved. Only the pages that are touched take any."""
    return np.frombuffer(_new_pages(count * np.dtype(dtype).itemsize), dtype, count)


def _new_pages(size: int) -> mmap.mmap:
    pages = mmap.mmap(-1, max(size, 1), flags=mmap.MAP_PRIVATE)
    if size >= 4 * MIB and hasattr(mmap, "MADV_HUGEPAGE"):
        with contextlib.suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
    return pages
