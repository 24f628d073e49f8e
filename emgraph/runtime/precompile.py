"""Compiling the listed kernels ahead of time.

numba compiles under one lock, so the work is shared among processes, each of which runs this module
for a stretch of the list. Short stretches also bound the memory, as compiled code is never freed.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

from emgraph.runtime.errors import BudgetError, EmgraphError
from emgraph.runtime.kernel_cache import SUFFIX, KernelCache, platform_of
from emgraph.runtime.kernel_list import KernelList
from emgraph.runtime.kernel_places import BASELINE, INSTALLED
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, clamp
from emgraph.runtime.workers import spans

_STRETCH = 24  # signatures; each process takes a second to start
_OWN_MEMORY = 160 * MIB  # of the process that waits for the others
_COMPILER_MEMORY = 400 * MIB  # a stretch of large kernels takes 360
_LEAST_MEMORY = 512 * MIB  # for this process and one compiler, which share their libraries
_POLL_SECONDS = 0.05


class Compiled(NamedTuple):
    file: str
    anew: bool  # if not, it was found


def _search_path() -> str:
    """Where a child finds what this process has imported, even after a change of folder."""
    folders, ours = [os.path.abspath(folder) for folder in sys.path], str(INSTALLED.parents[1])
    return os.pathsep.join(folders if ours in folders else [ours, *folders])


class _Compiler:
    """A process that compiles a stretch."""

    def __init__(self, job: tuple[object, ...], portable: bool) -> None:
        settings = {"PYTHONPATH": _search_path(), "OPENBLAS_NUM_THREADS": "1"}
        if portable:
            settings |= {"NUMBA_CPU_NAME": BASELINE, "NUMBA_CPU_FEATURES": ""}
        self._printed = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, json.dumps(job)],
            stdin=subprocess.DEVNULL,
            stdout=self._printed,
            stderr=self._printed,
            env=os.environ | settings,
        )

    def outcome(self) -> list[Compiled]:
        """Once it has ended."""
        self._printed.seek(0)
        last = ("\n" + self._printed.read()).strip(" \n").rpartition("\n")[2]
        if code := self.process.returncode:
            cause = last if code > 0 else f"a compiler was ended by signal {-code}"
            raise EmgraphError(
                f"cannot compile the kernels: {cause}. Check the free disk space and memory, and "
                "run again; what is finished is kept."
            )
        return [Compiled(*kernel) for kernel in json.loads(last)]

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self._printed.close()


def precompile(listed: KernelList, folder: Path | None, portable: bool, run: Run) -> list[Compiled]:
    """Fill `folder`, or else the caches. If `portable`, the code is for the baseline processor."""
    waiting = deque(spans(len(listed.entries), _STRETCH))
    if run.budget.memory < _LEAST_MEMORY:
        raise BudgetError(f"compile needs more memory. Give --memory {_LEAST_MEMORY // MIB}MiB.")
    most = clamp((run.budget.memory - _OWN_MEMORY) // _COMPILER_MEMORY, 1, run.threads)
    working: list[_Compiler] = []
    done: list[Compiled] = []
    with (
        contextlib.ExitStack() as held,
        run.progress.task("Compiling kernels", len(listed.entries)) as task,
    ):
        while waiting or working:
            while waiting and len(working) < most:
                job = str(listed.path), folder and str(folder), *waiting.popleft()
                working.append(_Compiler(job, portable))
                held.callback(working[-1].stop)
            time.sleep(_POLL_SECONDS)
            for compiler in [it for it in working if it.process.poll() is not None]:
                working.remove(compiler)
                done += compiler.outcome()
                task.advance(len(done) - task.done)
    if folder and done:
        _remove_outdated(folder, {kernel.file for kernel in done})
    return done


def _remove_outdated(folder: Path, current: set[str]) -> None:
    """Of an earlier release. Code for other processors stays, since they may share the folder."""
    platform = platform_of(Path(min(current)))
    for file in folder.glob(f"emgraph.*.{platform}.*{SUFFIX}"):
        if file.name not in current:
            file.unlink(missing_ok=True)


def _compile_stretch(path: str, folder: str | None, start: int, stop: int) -> list[Compiled]:
    KernelCache.precompiling, KernelCache.precompiling_into = True, Path(folder) if folder else None
    listed, done = KernelList(Path(path)), []
    for entry in listed.entries[start:stop]:
        kernel, signature = listed.resolve(entry)
        kernel.compile(signature)
        processor = kernel.targetctx.codegen().magic_tuple()
        anew = signature in kernel.stats.cache_misses
        done.append(Compiled(kernel._cache.file_name(signature, processor), anew))
    return done


if __name__ == "__main__":
    print("\n" + json.dumps(_compile_stretch(*json.loads(sys.argv[1]))))
