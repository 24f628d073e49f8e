"""The command `compile`."""

from typing import Annotated

from emgraph.engine.command import command
from emgraph.engine.execute import deliver
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.kernel_list import KernelList
from emgraph.runtime.kernel_places import BASELINE, cache_folders, can_write, precompiled_folders
from emgraph.runtime.options import Option
from emgraph.runtime.precompile import precompile
from emgraph.runtime.run import Run


@command("unattended", example={"portable": True})
def compile(
    run: Run,
    *,
    portable: Annotated[
        bool, Option("For nearly any processor of this architecture, not for this one alone.")
    ] = False,
) -> Result:
    """Compile all kernels now, so that no later command waits for them.

    They go into the installation, or into NUMBA_CACHE_DIR if that is set, and load from there even
    when it is read-only. If the installation cannot be written, they go into the user's cache.
    """
    if run.verify:
        raise UsageError("--verify checks a graph or a result, and compile has neither.")
    folder, *fallbacks = precompiled_folders()
    shared = can_write(folder)
    if not shared:
        cache = cache_folders(precompile)[-1]
        if fallbacks or not can_write(cache):
            raise EmgraphError(
                f"cannot write to {folder.parent}. Run this as its owner, or set NUMBA_CACHE_DIR "
                "to a folder that you can write to."
            )
        run.progress.note(f"{folder.parent} is read-only, so the kernels are for this user only.")
        folder = cache.parent
    done = precompile(KernelList(), folder if shared else None, portable, run)
    summary = {
        "kernels": len(done),
        "compiled": sum(kernel.anew for kernel in done),
        "processor": BASELINE if portable else "native",
        "folder": str(folder),
    }
    return deliver(Result("compile", None, summary), run)
