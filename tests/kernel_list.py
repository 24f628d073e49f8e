"""`make kernel-list`: bring emgraph/runtime/kernels.json up to date.

It runs the pinned cases on graphs with each type of weight, and then lists all that the caches hold
for today's sources, from the tests too. Signatures that are listed already stay while they compile.
"""

import contextlib
import importlib
import pickle
import pkgutil
import subprocess
import sys
import tempfile

from numba.core.dispatcher import Dispatcher

import emgraph as eg
from emgraph.runtime.kernel_cache import SUFFIX, KernelCache
from emgraph.runtime.kernel_list import KernelList
from emgraph.runtime.kernel_places import cache_folders, precompiled_folders
from tests.engine.calls import calls
from tests.releases.answers import Answers
from tests.releases.cases import CASES
from tests.releases.graphs import GRAPHS, vertex

WEIGHTS = None, "int", "wide", "float"
_SHARES = 2  # processes


def kernels():
    """All of the package's."""
    names = (it.name for it in pkgutil.walk_packages(eg.__path__, "emgraph."))
    modules = [importlib.import_module(name) for name in names if name != "emgraph.__main__"]
    values = (value for module in modules for value in vars(module).values())
    return {it for it in values if isinstance(it, Dispatcher) and type(it._cache) is KernelCache}


def variant(graph, weights):
    GRAPHS[name := f"{graph} with {weights}"] = GRAPHS[graph]._replace(weights=weights)
    return name


def run_every_command(folder):
    """With each type of weight, both ways, and then once more on the layout by locality."""
    answers = Answers(folder)
    for graph in "plain", "arcs":
        asked = calls([vertex(graph, number) for number in (5, 20, 33)], {})
        for weights in WEIGHTS:
            with answers.beside(variant(graph, weights)):
                for command, arguments in [*asked.items(), *asked.items()]:
                    with contextlib.suppress(eg.EmgraphError):  # not all take every graph
                        getattr(eg, command)("graph.emg", **arguments, verify=True)


def run_pinned_cases(folder, share):
    distinct = {}
    for name, case in CASES.items():
        if recipe := GRAPHS.get(case.graph):
            options = name.removeprefix(f"{case.command}-{case.graph}")
            distinct[case.command, options, recipe.directed, recipe.count > 1000] = case
    answers, ordered = Answers(folder), list(distinct.values())
    for case in ordered[share * len(ordered) // _SHARES : (share + 1) * len(ordered) // _SHARES]:
        for weights in WEIGHTS:
            with contextlib.suppress(eg.EmgraphError):
                answers.of(case._replace(graph=variant(case.graph, weights)))


def compile_listed(share):
    listed = KernelList()
    for entry in listed.entries[share::_SHARES]:
        with contextlib.suppress(Exception):  # the kernel has changed
            kernel, signature = listed.resolve(entry)
            kernel.compile(signature)


def cached_signatures(kernel, listed):
    processor = kernel.targetctx.codegen().magic_tuple()
    for folder in *precompiled_folders(), *cache_folders(kernel.py_func):
        for file in folder.glob(f"{kernel.__module__}.{kernel.__qualname__}.*{SUFFIX}"):
            with contextlib.suppress(Exception):  # of older sources, or with types of the tests
                signature, _ = pickle.loads(file.read_bytes())
                listed.note(kernel, signature)
                if kernel._cache.file_name(signature, processor) == file.name:
                    yield signature


def exercise():
    line = [sys.executable, "-m", __spec__.name]
    children = [subprocess.Popen([*line, str(share)]) for share in range(_SHARES)]
    if any([child.wait() for child in children]):  # noqa: C419 (all must end)
        raise SystemExit("a command failed, so the list is unchanged")


def record():
    listed = KernelList()
    listed.replace([(it, types) for it in kernels() for types in cached_signatures(it, listed)])
    unlisted = kernels() - {listed.resolve(entry)[0] for entry in listed.entries}
    print(f"{len(listed.entries)} signatures. Kernels that nothing has called: {unlisted or None}")


if __name__ == "__main__":
    if not sys.argv[1:]:
        exercise()
        record()
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        compile_listed(int(sys.argv[1]))
        run_pinned_cases(scratch, int(sys.argv[1]))
        if sys.argv[1] == "0":
            run_every_command(scratch)
