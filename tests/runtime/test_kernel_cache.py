"""Cached machine code is reused when its sources are the same, and only then."""

import os
import subprocess
import sys
from pathlib import Path

from emgraph.runtime import kernel_cache
from tests.support import ROOT

STEPS = """
from emgraph.runtime.kernels import step

@step
def scale(x):
    return {factor} * x
"""
FACTORY = """
from emgraph.runtime.kernels import kernel
import steps

def shifted(function, shift):
    def apply(x):
        return function(x) + shift
    return kernel(apply)

kernels = [shifted(steps.scale, 1), shifted(steps.scale, 2)]
"""
MAIN = """
import pathlib, sys
from factory import kernels
if sys.argv[1:]:
    pathlib.Path("steps.py").write_text(sys.argv[1])
print([kernel(10) for kernel in kernels], sum(len(k.stats.cache_misses) for k in kernels))
"""


def test_closures_are_cached_and_an_upgrade_under_a_running_process_is_not_missed(here):
    def results_and_compilations(*upgrade):
        environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": "cache"}
        command = [sys.executable, "-B", "-c", MAIN, *upgrade]
        return subprocess.check_output(command, env=environment, text=True).strip()

    Path("factory.py").write_text(FACTORY)
    Path("steps.py").write_text(STEPS.format(factor=2))
    assert results_and_compilations(STEPS.format(factor=3)) == "[21, 22] 2"
    old_files = set(here.rglob("*.nbc"))
    assert results_and_compilations() == "[31, 32] 2"
    new_files = set(here.rglob("*.nbc"))
    assert len(new_files) == 2 and not new_files & old_files
    new_files.pop().write_bytes(b"damaged")
    assert results_and_compilations() == "[31, 32] 1"


def test_every_form_of_import_counts_in_the_stamp(tmp_path):
    source = tmp_path / "module.py"
    source.write_text(
        "from emgraph.runtime import (  # (two of them)\n    bits,\n    sizes as units,\n)\n"
        "import emgraph.external.pool\n"
        "from emgraph.external.ports import put\n"
    )
    _, imported = kernel_cache._read_source(str(source))
    assert [Path(path).stem for path in imported] == ["__init__", "bits", "sizes", "pool", "ports"]
