"""`make kernel-list`: bring emgraph/runtime/kernels.json up to date.

It runs the pinned cases and every method on graphs with each type of weight, and searches graphs of
extreme shapes. Then it lists all that the caches hold for today's sources, from the tests too.
Signatures that are listed already stay while they compile.
"""

import contextlib
import importlib
import pickle
import pkgutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
from numba.core.dispatcher import Dispatcher

import emgraph as eg
from emgraph import catalog
from emgraph.engine import hubs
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


def run_every_method(folder):
    """Verified, with each type of weight, both ways, without the layout and with it."""
    answers = Answers(folder)
    for graph in "plain", "arcs":
        few = {"congestion": {"samples": 9}, "upgrade": {"budget": 1}}
        asked = calls([vertex(graph, number) for number in (5, 20, 33)], few)
        chosen = [
            (command, arguments | {"method": method})
            for command, arguments in asked.items()
            for parameter in catalog.declaration(command.replace("_", "-")).own
            if parameter.name == "method"
            for method in parameter.choices
        ]
        for weights in WEIGHTS:
            with answers.beside(variant(graph, weights)):
                for command, arguments in [*chosen, ("layout", {}), *chosen]:
                    with contextlib.suppress(eg.EmgraphError):
                        getattr(eg, command)("graph.emg", **arguments, verify=True)


def run_extreme_shapes(folder):
    """Degrees, levels and distances get the narrowest type that fits. Dense graphs get hubs."""
    line = np.arange(2**16 + 9)
    path, star = np.array([line, line + 1]), np.array([0 * line, line])
    # The source leads to three of twenty hubs, which are too few to show in the table of hubs.
    dense = np.hstack([[[0, 0, 0], [1, 2, 3]], np.mgrid[1:21, 21:30_000].reshape(2, -1)])
    shapes = {"path": path, "fan": np.hstack([star, path]), "dense": dense}
    for name, (tails, heads) in shapes.items():
        for directed in False, True:
            edges = pa.table({"src": tails, "dst": heads})
            with mock.patch.object(hubs, "LEAST_LIST_BYTES", 0):
                graph = eg.import_edges(
                    edges, Path(folder, f"{name}-{directed}"), directed=directed
                )
                # Its weights fit in 32 bits, and their sums do not.
                eg.sssp(graph, 0, weight="4000000000 - dst", parents=True, verify=True)
                for _ in range(2):
                    for options in {}, {"parents": True}, {"max_depth": 3}:
                        eg.bfs(graph, 0, **options, verify=True)
                    for options in {}, {"work_memory": "2MiB", "threads": 1}:
                        eg.sssp(graph, 0, parents=True, **options, verify=True)
                    eg.info(graph, diameter=True, verify=True)
                    eg.components(graph, strong=directed, verify=True)
                    eg.cores(graph, verify=True)
                    eg.layout(graph)


def run_roads(folder):
    """Large enough for traffic to use the hierarchy."""
    grid = eg.generate("grid", Path(folder, "roads.emg"), scale=12, weights=9)
    for weight in "none", "weight", "weight * 10000000000", "weight / 2":
        roads = grid.view(weight=weight)
        eg.route(roads, 0, 99, times=[(0, 1, 0, 5)], departure=0, verify=True)
        eg.route(roads, pairs=[(0, 99)], method="hierarchy", verify=True)
        eg.distances(roads, sources=[0], targets=[99])
        eg.distances(roads, sources=[0])
        eg.traffic(roads, 0, 99)
        eg.congestion(roads, samples=9)


def run_other_questions(folder):
    graph = eg.generate("kronecker", Path(folder, "social.emg"), scale=9)
    eg.roles(graph, method="spectral")
    eg.bridges(graph, of="vertices", verify=True)
    eg.pagerank(graph, personalize=[0], verify=True)
    eg.info(graph, profile=True, verify=True)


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
            run_roads(scratch)
            run_other_questions(scratch)
        else:
            run_every_method(scratch)
            run_extreme_shapes(scratch)
