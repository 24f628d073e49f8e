"""NetworkX's own tests of the functions that the backend has, run against it."""

import json
import os
import subprocess
import sys

from emgraph.backend import HOMES
from tests.support import ROOT

MODULES = """
    centrality.tests.test_betweenness_centrality components.tests.test_biconnected
    centrality.tests.test_harmonic_centrality community.tests.test_leiden
    community.tests.test_louvain tests.test_cluster
    components.tests.test_connected components.tests.test_strongly_connected
    components.tests.test_weakly_connected flow.tests.test_maxflow link_analysis.tests.test_pagerank
    shortest_paths.tests.test_generic shortest_paths.tests.test_unweighted
    shortest_paths.tests.test_weighted tests.test_bridges tests.test_core
    tests.test_cycles::TestMinimumCycleBasis tests.test_dag traversal.tests.test_bfs
    tree.tests.test_mst tree.tests.test_recognition
"""
# These test other functions, which call ours on thousands of tiny graphs.
SLOW = ["Iterator", "random_spanning_tree", "transitive_", "antichains"]


def test_networkx_tests_pass(here, record_property):
    modules = [f"networkx.algorithms.{module}" for module in MODULES.split()]
    command = [sys.executable, "-m", "pytest", "-p", "tests.backend.plugin", "-rfx"]
    command += ["-k", f"not ({' or '.join(SLOW)})", "--pyargs", *modules]
    settings = {
        "NETWORKX_TEST_BACKEND": "emgraph",
        "NETWORKX_FALLBACK_TO_NX": "1",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "PYTHONPATH": str(ROOT),
    }
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
    assert done.returncode == 0, done.stdout + done.stderr
    reached = json.loads((here / "reached.json").read_text())
    print(done.stdout, "Of these, the backend answered:", reached["outcomes"])
    record_property("reached", reached["outcomes"])
    assert reached["outcomes"]["passed"] >= 300
    assert set(HOMES) - set(reached["functions"]) == set()
