"""An arc's key is the `pair` of its ends, so sorted keys are in the order of the lists."""

import numpy as np

from emgraph.external.records import pairs
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import step


def link_keys(tails: Array, heads: Array) -> Array:
    """The keys of undirected edges: the smaller end comes first."""
    return pairs(np.minimum(tails, heads), np.maximum(tails, heads))


@step
def find_key(keys: Array, key: int) -> int:
    """Its place among sorted keys, or -1."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low if low < len(keys) and keys[low] == key else -1
