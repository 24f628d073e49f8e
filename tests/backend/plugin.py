"""A plugin for NetworkX's own tests. It notes which of them the backend answers."""

import collections
import functools
import json
import os

import pytest

from emgraph.backend import HOMES, interface

_ONE_BASIS = "it wants NetworkX's order of cycles and of their nodes, or its pick among equals"
_ONE_PARTITION = "it wants the communities that NetworkX finds from its seed, in its order"
EXPECTED_FAILURES = {
    "test_louvain.py::test_karate_club_partition": _ONE_PARTITION,
    "test_louvain.py::test_undirected_selfloops": _ONE_PARTITION,
    "test_louvain.py::test_none_weight_param": _ONE_PARTITION,
    "test_strongly_connected.py::test_condensation_mapping_and_members": (
        "it wants strong components in NetworkX's order"
    ),
    "test_dag.py::test_topological_sort6": "it changes the graph while the order is being read",
    "test_cycles.py::test_unweighted_diamond": _ONE_BASIS,
    "test_cycles.py::test_weighted_diamond": _ONE_BASIS,
    "test_cycles.py::test_petersen_graph": _ONE_BASIS,
    "test_cycles.py::test_gh6787_and_edge_attribute_names": _ONE_BASIS,
}

called = set()
outcomes = collections.Counter()  # of the tests that reached the backend
functions = set()  # that a passing test reached


def noting(name, function):
    @functools.wraps(function)
    def call(*args, **kwargs):
        declined = False
        try:
            return function(*args, **kwargs)
        except NotImplementedError:
            declined = True
            raise
        finally:
            called.update([name] * (not declined))

    return call


def pytest_collection_modifyitems(items):
    os.fsync = lambda fd: None  # it only waits for the disk
    for name in HOMES:
        setattr(interface, name, noting(name, getattr(interface, name)))
    for item in items:
        if reason := EXPECTED_FAILURES.get(f"{item.path.name}::{item.name}"):
            item.add_marker(
                pytest.mark.xfail(reason=reason, raises=(AssertionError, pytest.fail.Exception))
            )


def pytest_runtest_logreport(report):
    if report.when == "call" and called:
        outcomes["xfailed" if hasattr(report, "wasxfail") else report.outcome] += 1
        functions.update(called if report.passed else ())
    called.clear()


def pytest_sessionfinish():
    with open("reached.json", "w") as file:
        json.dump({"outcomes": outcomes, "functions": sorted(functions)}, file)
