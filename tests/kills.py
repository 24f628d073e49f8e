"""`python -m tests.kills N`: N seeded kills of appends and deletions, in the working folder.

Each is in a forked process, which spares loading the kernels again. It prints how many left the old
store and how many the new.
"""

import collections
import itertools
import json
import os
import random
import shutil
import signal
import sys
import types

import emgraph as eg
from emgraph.runtime import folders
from tests.importing import saved, table

CHANGES = [(os, name) for name in ("pwrite", "fsync", "rename", "link", "unlink", "rmdir", "mkdir")]
JOBS = [
    {"files": "new.csv", "append": True},
    {"files": "known.csv", "append": True},
    {"delete": "edges.csv"},
    {"delete": "vertices.csv"},
    {"files": "new.csv", "append": True, "delete": "vertices.csv"},
]


def run_until(job, fatal):
    """In a child. Returns how many changes it made to the disk, or None if it was killed."""
    if child := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code in (0, -signal.SIGKILL), code
        with open("count") as count:
            return None if code else int(count.read())
    changes = itertools.count()

    def intercepted(original):
        def change(*arguments, **keywords):
            if next(changes) == fatal:
                os.kill(os.getpid(), signal.SIGKILL)
            return original(*arguments, **keywords)

        return change

    for owner, name in [*CHANGES, (folders, "_exchange")]:
        setattr(owner, name, intercepted(getattr(owner, name)))
    eg.import_edges(graph="g.emg", **job)
    with open("count", "w") as count:
        count.write(str(next(changes)))
    os._exit(0)


def content():
    """`check` reads every table and index, and says whether it had to repair one."""
    assert not eg.check("g.emg").summary.get("index_repaired")
    store = types.SimpleNamespace(path=eg.open("g.emg").path)
    return table(store, "vertices"), table(store)


def reset():
    shutil.rmtree("g.emg", ignore_errors=True)
    shutil.copytree("first.emg", "g.emg")


def main(kills):
    rng = random.Random(0)
    links = [(f"v{rng.randrange(60)}", f"v{rng.randrange(60)}", n) for n in range(200)]
    saved("".join(f"{u},{v},{weight}\n" for u, v, weight in links), "first.csv")
    saved("v1,new,3\nv2,v3,1\n", "new.csv")
    saved(f"{links[0][0]},{links[1][0]},-1\n", "known.csv")
    saved("src,dst\n" + "".join(f"{u},{v}\n" for u, v, _ in links[:9]), "edges.csv")
    saved(f"id\n{links[0][0]}\n", "vertices.csv")
    eg.import_edges("first.csv", "first.emg", directed=True)
    reset()
    old, plans, left = content(), [], collections.Counter()
    for job in JOBS:
        eg.import_edges(graph="g.emg", **job)
        new = content()
        assert new != old
        reset()
        plans.append((job, new, run_until(job, None)))
        reset()
    while left.total() < kills:
        job, new, changes = rng.choice(plans)
        if run_until(job, rng.randrange(changes)) is None:
            found = content()
            assert found in (old, new), job
            left["old" if found == old else "new"] += 1
            if left.total() % 8 == 0:
                eg.import_edges(graph="g.emg", **job)
                assert content() == new, job
            elif found == old:
                continue  # the next job meets what this one left behind
        reset()
    print(json.dumps(left))


main(int(sys.argv[1]))
