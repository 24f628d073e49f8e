"""The one object that is passed down: a command's budget, disk, threads and progress."""

import contextlib
import errno
import math
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Hashable
from pathlib import Path
from types import TracebackType
from typing import Any, TypeVar

from emgraph.runtime import kernels, machine
from emgraph.runtime.budget import Budget
from emgraph.runtime.errors import EmgraphError, UsageError, check_whole, near_matches
from emgraph.runtime.files import DataFile, Disk
from emgraph.runtime.folders import WorkFolder, default_scratch
from emgraph.runtime.options import Options
from emgraph.runtime.progress import Progress
from emgraph.runtime.sizes import KIB, PAGE, clamp, floor_power_of_two, format_size, parse_size
from emgraph.runtime.surroundings import Surroundings
from emgraph.runtime.workers import Workers

Shared = TypeVar("Shared")


def _size(option: str, value: int | str | None) -> int | None:
    return None if value is None else parse_size(option, value)


def _threads(options: Options, surroundings: Surroundings) -> int:
    threads: int | str | None = options.get("threads")
    if threads is None:
        threads = os.environ.get("EMGRAPH_THREADS") or surroundings.cores
    if isinstance(threads, str) and threads.isdecimal():
        threads = int(threads)
    check_whole("--threads", threads, 1)
    return int(threads)


def _block_size(asked: int | None, work_memory: int) -> int:
    if asked is None:
        return clamp(floor_power_of_two(work_memory // 256), PAGE, 64 * KIB)
    size = 1 << round(math.log2(max(asked, 1)))
    if not PAGE <= size <= work_memory // 16:
        raise UsageError(
            "--block-size must be from 4KiB to a sixteenth of the work memory "
            f"({format_size(work_memory // 16)})."
        )
    return size


class Run:
    """The resources of one command. Use it in a `with` block."""

    def __init__(self, options: Options, surroundings: Surroundings | None = None) -> None:
        self._surroundings = around = surroundings or Surroundings()
        known = Options.__annotations__
        for name in options.keys() - known.keys():
            raise UsageError(f"there is no option {name!r}.{near_matches(name, known)}")
        self._started = time.perf_counter()
        memory = options.get("memory")
        self.budget = Budget(
            _size(
                "--memory", os.environ.get("EMGRAPH_MEMORY") or None if memory is None else memory
            ),
            _size("--work-memory", options.get("work_memory")),
            _threads(options, around),
            lambda: around.memory,
        )
        block_size = _size("--block-size", options.get("block_size"))
        self.disk = Disk(
            _block_size(block_size, self.budget.work_memory),
            not options.get("no_page_cache"),
            self.budget.shed_waste,
        )
        if block_size is not None:
            # A search reads up to nine files at once, each in a few frames for each thread.
            frames = 9 * self.budget.threads
            self.budget.least_buffers = frames * min(self.disk.block_size, 16 * KIB)
        # Scattered reads from the cache pay for each byte; from a device, for each request.
        self.scattered_block_size = (
            PAGE if block_size is None and self.disk.cached else self.disk.block_size
        )
        self.seed = options.get("seed") or 0
        check_whole("--seed", self.seed, -(2**63), 2**64 - 1)
        self.spreadsheet_safe = bool(options.get("spreadsheet_safe"))
        self.verify = bool(options.get("verify"))
        self.progress = Progress(options.get("quiet"))
        self.workers = Workers(self.budget.threads)
        self.options = options
        self.until_end = contextlib.ExitStack()
        self._shared: dict[Hashable, Any] = {}
        self._scratch = options.get("scratch") or os.environ.get("EMGRAPH_SCRATCH")

    @property
    def threads(self) -> int:
        return self.workers.threads

    def shared(self, name: Hashable, make: Callable[[], Shared]) -> Shared:
        """Something that several phases use, made when the first asks for it."""
        if name not in self._shared:
            self._shared[name] = make()
        return self._shared[name]

    def batch_rows(self, row_bytes: float) -> int:
        """How many rows of this size make a batch in a stream."""
        return max(1, int(self.budget.batch_bytes / max(row_bytes, 1)))

    def scratch_parent(self) -> Path:
        parent = Path(self._scratch or default_scratch()).absolute()
        try:
            parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise EmgraphError(
                f"cannot use {parent} for scratch files: {error.strerror}. Give another --scratch."
            ) from error
        self._scratch = parent
        return parent

    def scratch_file(self) -> DataFile:
        """A file without a name, so that not even kill -9 can leave it behind."""
        parent = self.scratch_parent()
        with tempfile.TemporaryFile(dir=parent, prefix="emgraph-") as file:
            fd = os.dup(file.fileno())
        return DataFile(fd, f"a scratch file in {parent}", self.disk, scratch=True)

    def scratch_folder(self) -> WorkFolder:
        """For what needs names: a temporary store or index, or DuckDB's spills."""
        return WorkFolder(self.scratch_parent())

    def require_disk(
        self, job: str, scratch: int, destination: Path | None = None, lasting: int = 0
    ) -> None:
        """Refuse a job whose estimated scratch files, or lasting files, have no room."""
        needs: dict[int, tuple[Path, int]] = {}
        for path, size in ((destination, lasting), (self.scratch_parent(), scratch)):
            if path is not None and size:
                folder = next(p for p in (path.absolute(), *path.absolute().parents) if p.is_dir())
                device = folder.stat().st_dev
                needs[device] = folder, size + needs.get(device, (folder, 0))[1]
        for folder, size in needs.values():
            if size > (free := shutil.disk_usage(folder).free):
                raise EmgraphError(
                    f"{job} needs about {format_size(size)} on the disk of {folder}, which has "
                    f"{format_size(free)} free. Free some space, or choose another --scratch."
                )

    def cost(self) -> dict[str, float]:
        return {
            "seconds": round(time.perf_counter() - self._started, 4),
            "peak_rss_bytes": machine.peak_resident_bytes(),
            "read_bytes": self.disk.read_bytes,
            "written_bytes": self.disk.written_bytes,
            "block_reads": self.disk.block_reads,
            "block_writes": self.disk.block_writes,
            "peak_scratch_bytes": self.disk.peak_scratch_bytes,
        }

    def _explain_compilation(self) -> None:
        self.progress.note("Compiling kernels for this machine; `emgraph compile` does so ahead.")

    def __enter__(self) -> "Run":
        kernels.compile_listeners.append(self._explain_compilation)
        if scratch := self._scratch or self._surroundings.scratch:
            self._scratch = scratch
            self._surroundings.sweep(scratch)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        kernels.compile_listeners.remove(self._explain_compilation)
        self.workers.close()
        self.progress.close()
        self._shared.clear()
        self.until_end.__exit__(kind, error, trace)
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            raise EmgraphError(
                "the system has less memory than allowed. Lower --memory."
            ) from error
        if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
            place = f"{error.filename}: " if error.filename else ""
            raise EmgraphError(
                f"{place}{error.strerror or error}. Check the path, its permissions and the disk."
            ) from error
