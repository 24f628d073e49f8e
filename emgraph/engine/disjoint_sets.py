"""Union-find over vertex indices, safe for many threads. A set's root is its smallest member."""

import numpy as np

from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import compare_and_swap
from emgraph.runtime.kernels import kernel, step, u32
from emgraph.runtime.run import Run

_SAMPLES = 1024


def singletons(count: int, run: Run, first: int = 0) -> Array:
    """The parents of `count` vertices from `first` on."""
    parent = run.budget.zeros(count, np.uint32, "the components")
    _number(parent, first)
    return parent


@kernel
def _number(parent: Array, first: int) -> None:
    for vertex in range(len(parent)):
        parent[vertex] = first + vertex


@step
def find(parent: Array, vertex: int, first: int) -> int:
    """The root, or the first vertex on the way there that is below those held."""
    while vertex >= first and parent[vertex - first] != vertex:
        above = parent[vertex - first]
        top = parent[above - first] if above >= first else above
        if top != above:  # a needless write would take the cache line from other threads
            parent[vertex - first] = top
        vertex = top
    return vertex


@step
def unite(parent: Array, first: int, second: int) -> bool:
    """Join two vertices' sets, and say whether they were apart."""
    while True:
        first, second = find(parent, first, u32(0)), find(parent, second, u32(0))
        if first == second:
            return False
        larger = max(first, second)
        if compare_and_swap(parent, larger, larger, min(first, second)):
            return True


@kernel
def flatten(parent: Array) -> None:
    """Point every vertex at its root. One pass does, because parents come first."""
    for vertex in range(len(parent)):
        parent[vertex] = parent[parent[vertex]]


def commonest(root: Array) -> int:
    """Probably the root of the largest of some flattened sets."""
    if not len(root):
        return 0
    sample = root[np.arange(_SAMPLES) * 0x9E3779B1 % len(root)]
    roots, counts = np.unique(sample, return_counts=True)
    return int(roots[counts.argmax()])
