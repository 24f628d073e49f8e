"""`compile`, and kernels that load from where they cannot be written."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from emgraph.runtime.kernel_list import KernelList
from emgraph.runtime.kernel_places import BASELINE
from tests.kernel_list import kernels
from tests.support import ROOT

FEW = [
    ["engine.disjoint_sets._number", "uint32[:]", "int64"],
    ["engine.disjoint_sets.flatten", "uint32[:]"],
]
# Root may write anywhere, so these runs are told that they may not.
LOCKED = """
import os
access, locked = os.access, os.environ.get("LOCKED")
os.access = lambda path, mode, **more: access(path, mode, **more) and not (
    locked and mode & os.W_OK and str(path).startswith(locked)
)
"""
USE = """
import numpy as np
from emgraph.engine.disjoint_sets import flatten
flatten(parent := np.array([0, 0, 1, 2], np.uint32))
assert not parent.any()
print(len(flatten.stats.cache_misses))
"""


class Installation:
    """A copy of the package that lists only a few kernels, with a home folder of its own."""

    def __init__(self, folder):
        self.folder, self.home = folder / "site", folder / "home"
        skipped = shutil.ignore_patterns("*.nbc", "precompiled")
        shutil.copytree(ROOT / "emgraph", self.folder / "emgraph", ignore=skipped)
        self.list(FEW)
        (self.folder / "sitecustomize.py").write_text(LOCKED)

    def list(self, entries):
        content = json.dumps({"tuples": {}, "kernels": entries})
        (self.folder / "emgraph/runtime/kernels.json").write_text(content)

    def python(self, *arguments, **settings):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
        own = {"PYTHONPATH": self.folder, "HOME": self.home} | settings
        environment = inherited | {name: str(value) for name, value in own.items()}
        line = [sys.executable, *arguments]
        return subprocess.run(line, env=environment, capture_output=True, text=True, check=False)

    def compile(self, *flags, **settings):
        done = self.python("-m", "emgraph", "compile", "--json", *flags, **settings)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["summary"]

    def compilations(self, **settings):
        done = self.python("-c", USE, LOCKED=self.folder.parent, **settings)
        assert done.returncode == 0, done.stderr
        return int(done.stdout)

    def files(self):
        return sorted(self.folder.parent.rglob("*.nbc"))


@pytest.fixture
def site(here):
    return Installation(here)


def test_kernels_go_into_the_installation_and_load_where_nothing_can_be_written(site):
    assert site.compilations() == 1 and not site.files()
    summary = site.compile()
    assert (summary["kernels"], summary["compiled"], summary["processor"]) == (2, 2, "native")
    assert {file.parent for file in site.files()} == {Path(summary["folder"])}
    site.folder = site.folder.rename(site.folder.with_name("moved"))
    assert site.compilations() == site.compilations(NUMBA_CACHE_DIR="empty") == 0
    assert site.compile()["compiled"] == 0


def test_portable_kernels_serve_until_native_ones_are_made_and_a_mismatch_compiles(site):
    assert site.compile("--portable")["processor"] == BASELINE
    assert site.compilations() == 0
    assert site.compilations(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="+none") == 1
    for change in "numba.__version__ = '0.1'", "sys.implementation.cache_tag = 'cpython-399'":
        done = site.python(
            "-B", "-c", f"import sys, numba.np.arrayobj; {change}\n{USE}", LOCKED="/"
        )
        assert done.stdout == "1\n", done.stderr
    assert site.compile()["compiled"] == 2 and len(site.files()) == 4


def test_outdated_and_damaged_kernels_are_replaced(site):
    site.compile()
    old = site.files()
    with open(site.folder / "emgraph/engine/disjoint_sets.py", "a") as source:
        source.write("\nUPGRADED = True\n")
    site.list(FEW[1:])
    assert site.compile()["compiled"] == 1
    [file] = site.files()
    assert file not in old
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.write_bytes(content)
    assert site.compilations() == site.compile()["compiled"] == 1
    assert site.compilations() == 0


def test_a_chosen_folder_or_else_the_users_cache_gets_them(site, here):
    assert site.compile(NUMBA_CACHE_DIR="chosen")["folder"].startswith(str(here / "chosen"))
    assert site.compilations(NUMBA_CACHE_DIR=here / "chosen") == 0
    assert site.compilations() == 1
    assert site.compile(LOCKED=site.folder)["folder"].startswith(str(site.home))
    assert site.compilations() == 0
    refused = site.python("-m", "emgraph", "compile", LOCKED=here)
    assert refused.returncode == 1 and "NUMBA_CACHE_DIR" in refused.stderr


FROM_A_NOTEBOOK = """
import os, pathlib, sys
sys.path.append(pathlib.Path("helpers"))
os.chdir("site")
from emgraph import compile
os.chdir("..")
compile()
"""


def test_the_package_that_was_imported_is_the_one_compiled(site):
    with open(site.folder / "emgraph/engine/disjoint_sets.py", "a") as source:
        source.write("\nUNLIKE_ANY_OTHER = True\n")
    done = site.python("-c", FROM_A_NOTEBOOK, PYTHONPATH="")
    assert done.returncode == 0, done.stderr
    assert site.compilations() == 0


def test_a_cap_without_room_for_a_compiler_is_refused(site):
    done = site.python("-m", "emgraph", "compile", "--memory", "384MiB")
    assert done.returncode == 1 and "--memory 512MiB" in done.stderr and not site.files()
    assert site.compile("--memory", "512MiB")["compiled"] == 2


def test_a_failure_is_one_line(site):
    site.list([["engine.disjoint_sets.gone"]])
    done = site.python("-m", "emgraph", "compile", "--quiet")
    assert done.returncode == 1 and "'gone'" in done.stderr and "Traceback" not in done.stderr


def test_the_list_has_every_kernel_and_says_what_it_means():
    listed = KernelList()
    resolved = list(map(listed.resolve, listed.entries))
    assert {kernel for kernel, _ in resolved} == kernels(), "run `make kernel-list`"
    for entry, (kernel, signature) in zip(listed.entries, resolved, strict=True):
        assert len(signature) == kernel.py_func.__code__.co_argcount, "run `make kernel-list`"
        assert listed.note(kernel, signature) == entry


EVERY_COMMAND = """
from emgraph.runtime.kernel_list import KernelList
from tests.kernel_list import kernels, run_every_command
run_every_command({folder!r})
listed = KernelList()
used = [listed.note(kernel, types) for kernel in kernels() for types in kernel.signatures]
assert len(used) > 100
print([entry for entry in used if entry not in listed.entries])
"""


def test_the_list_has_what_every_command_uses(tmp_path):
    line = [sys.executable, "-c", EVERY_COMMAND.format(folder=str(tmp_path))]
    assert subprocess.check_output(line, cwd=ROOT, text=True) == "[]\n", "run `make kernel-list`"
