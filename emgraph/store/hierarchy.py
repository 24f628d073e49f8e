"""A contraction hierarchy as kernels see it, and the files behind it.

Vertices are numbered by place, from the most important on. An arc is listed once, at its later
place, so a vertex's list names only vertices above it. The first places are the core, which was not
contracted: an arc within it is listed at both ends.

A length is a key, which is the integer itself or the bits of a float, so one kernel serves both.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emgraph.external.blockfile import BlockFile
from emgraph.external.pool import Access, Pool, least_memory, open_pools, read, read_one
from emgraph.runtime.intrinsics import array_at
from emgraph.runtime.iterators import iterator
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.run import Run

# An arc's tag has its directions, and above them the middle vertex if it is a shortcut.
FORWARD, BACKWARD = 1, 2  # from the vertex that lists it, and to that vertex
BOTH_WAYS = FORWARD | BACKWARD
MIDDLE_SHIFT = 2
NO_MIDDLE = 2**30 - 1  # and so the most vertices


class Hierarchy(NamedTuple):
    """One thread's view."""

    offsets: Pool  # by place
    arcs: Pool  # two words each: pair(head, tag), and the length
    places: Pool  # by vertex
    vertices: Pool  # by place
    core: int  # how many places it has
    floats: bool
    slack: int  # a key: the most by which rounding or overflow can make a length wrong


@step
def span_of(hierarchy: Hierarchy, place: int) -> tuple[int, int]:
    return read_one(hierarchy.offsets, place), read_one(hierarchy.offsets, place + 1)


@step
def _first_arc(hierarchy: Hierarchy, span: tuple[int, int]) -> tuple:
    return array_at(0, 0, hierarchy.arcs.like), i64(0), 2 * i64(span[0]), 2 * i64(span[1])


@step
def _next_arc(hierarchy: Hierarchy, cursor: tuple) -> tuple:
    words, at, start, stop = cursor
    if at == len(words):
        if start >= stop:
            return False, (i64(0), i64(0), i64(0)), cursor
        words, at = read(hierarchy.arcs, start, stop), 0
        start += len(words)
    word = words[u64(at)]
    return True, (word >> 32, word & 0xFFFFFFFF, words[u64(at + 1)]), (words, at + 2, start, stop)


# `for head, tag, length in upward_arcs(hierarchy, span)`. The loop's body must not read other arcs.
upward_arcs = iterator(_first_arc, _next_arc)


class HierarchyIndex:
    """An open hierarchy. Raises DamagedBlock unless it is whole."""

    def __init__(self, folder: Path, vertices: int, floats: bool) -> None:
        facts = BlockFile(folder / "facts", np.int64, 4).read_whole().tolist()
        self.arcs, self.core, self.core_arcs, self.slack = facts
        self.vertices, self.floats = vertices, floats
        self._files = [
            BlockFile(folder / "offsets", np.int64, vertices + 1),
            BlockFile(folder / "arcs", np.int64, 2 * self.arcs),
            BlockFile(folder / "places", np.uint32, vertices),
            BlockFile(folder / "vertices", np.uint32, vertices),
        ]
        self.nbytes = sum(file.nbytes for file in self._files)

    def least_memory(self, run: Run, readers: int) -> int:
        return len(self._files) * least_memory(run, readers)

    @contextlib.contextmanager
    def open(
        self, run: Run, memory: int, readers: int, access: Access = Access.SCATTERED
    ) -> Iterator[list[Hierarchy]]:
        """A view for each thread. The files share `memory` by their sizes.

        `access` is that of the lists; the places of vertices are always looked up at random.
        """
        least = min(least_memory(run, readers), memory // len(self._files))
        spare = memory - least * len(self._files)
        with contextlib.ExitStack() as held:
            pools = []
            for file, way in zip(self._files, [access] * 2 + [Access.SCATTERED] * 2, strict=True):
                share = least + spare * file.nbytes // self.nbytes
                share = file.nbytes if self.nbytes <= memory else share
                pools.append(held.enter_context(open_pools(file, run, share, way, readers)))
            facts = self.core, self.floats, self.slack
            yield [Hierarchy(*view, *facts) for view in zip(*pools, strict=True)]  # type: ignore[call-arg]
