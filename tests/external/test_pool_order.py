"""No run on x86 can show a missing barrier, so this reads the compiled code."""

import re

import numba
import numpy as np

from emgraph.external.pool import Pool, read_one


def test_a_blocks_tag_is_loaded_with_acquire():
    def probe(pool, position):
        return read_one(pool, position)

    signature = numba.typeof(Pool(np.zeros(1, np.int64), np.uint32(0))), numba.int64
    code = numba.njit(signature)(probe).inspect_llvm(signature)
    own = re.search(r"^define [^\n]*probe.*?^}", code, re.MULTILINE | re.DOTALL)[0]
    assert re.search(r"load atomic i64.* acquire", own)
