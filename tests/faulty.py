"""`python -m tests.faulty FAULT N ARGUMENTS...`: the command, with a fault at its Nth disk change.

It prints how many changes it made, so that a test can choose N.
"""

import errno
import itertools
import os
import signal
import sys

from emgraph.cli import main
from emgraph.runtime import folders, kernel_cache

fault, chosen = sys.argv.pop(1), int(sys.argv.pop(1))
changes = itertools.count(1)


def intercept(owner, name, needs_space):
    original = getattr(owner, name)

    def change(*arguments, **keywords):
        if sys._getframe(1).f_globals["__name__"] == kernel_cache.__name__:
            return original(*arguments, **keywords)
        number = next(changes)
        if fault == "full" and needs_space and number >= chosen:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if fault.startswith("SIG") and number == chosen:
            os.kill(os.getpid(), getattr(signal, fault))
        return original(*arguments, **keywords)

    setattr(owner, name, change)


for name in ("pwrite", "fsync"):
    intercept(os, name, needs_space=True)
for name in ("rename", "replace", "rmdir"):
    intercept(os, name, needs_space=False)
intercept(folders, "_exchange", needs_space=False)

try:
    main()
finally:
    print(next(changes) - 1)
