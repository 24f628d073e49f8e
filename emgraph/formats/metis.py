"""METIS graphs: a header `n m [fmt [ncon]]`, then line i lists the neighbours of vertex i.

Every edge is listed from both ends. One listing is passed on, and a digest shows that the other
matches it. A line may be of any length.
"""

import collections
import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from emgraph.external.columns import to_arrow
from emgraph.formats.chunks import CR, LF, Chunk, read_chunks, whole_lines
from emgraph.formats.sample import Line, Sample
from emgraph.formats.sources import Source
from emgraph.formats.table import Declared, Hints, Out, Rows, Table, numbered_names
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.randomness import random_word
from emgraph.runtime.run import Run

_HEADER = re.compile(
    r"\s*([0-9]{1,30})\s+([0-9]{1,30})(?:\s+0*([01]{1,3})(?:\s+([0-9]{1,3}))?)?\s*"
)
_SPACE, _TAB, _PERCENT, _ZERO = b" \t%0"
_VERTEX, _WORD, _HEAD, _IN_COMMENT, _DIGEST, _EDGES, _LOOPS, _LEADING = range(8)
_PROBLEMS = (
    "",
    "expected whole numbers that are not negative",
    "a neighbour is not among the vertices 1 to {vertices}",
    "a weight is missing",
    "there are more lines than the {vertices} vertices of the header",
)
_NOT_A_NUMBER, _NO_SUCH_VERTEX, _NO_WEIGHT, _EXTRA_LINE = range(1, 5)


class Header(NamedTuple):
    line: Line
    vertices: int
    edges: int
    weighted: bool
    attributes: list[str]  # the numbers that start each line


class _Found(NamedTuple):
    edges: Array  # rows of tails, heads, weights and line starts
    vertices: Array  # rows of ids and attributes


def read_header(sample: Sample) -> Header | None:
    found = _HEADER.fullmatch(sample.rows[0].text) if sample.rows else None
    if not found:
        return None
    sizes, weights, weighted = (digit == "1" for digit in (found[3] or "").zfill(3))
    count = max(int(found[4] or 1), 1) * weights
    names = ["weight"] if count == 1 else [f"weight{number + 1}" for number in range(count)]
    return Header(sample.rows[0], int(found[1]), int(found[2]), weighted, ["size"] * sizes + names)


def fits(sample: Sample, header: Header, whole: bool = False) -> bool:
    """Whether the sampled lines list one another, as neighbours do and an edge list does not."""
    arcs: collections.Counter[tuple[int, int]] = collections.Counter()
    last = 0
    for line in sample.rows[1:]:
        words = line.text.split(maxsplit=10_000)
        if len(words) > 10_000:
            break
        last = line.record - header.line.record
        if last > header.vertices or not all(re.fullmatch("[0-9]{1,18}", w) for w in words):
            return False
        heads = [int(word) for word in words[len(header.attributes) :: 1 + header.weighted]]
        if not all(1 <= head <= header.vertices for head in heads):
            return False
        arcs.update((last, head) for head in heads)
    last = header.vertices if whole else last
    return bool(arcs) and all(arcs[v, u] == count for (u, v), count in arcs.items() if v <= last)


def is_complete(sample: Sample, header: Header) -> bool:
    """Whether the sample is the whole file, with as many neighbours as the header promises."""
    words = sum(1 for line in sample.rows[1:] for _ in re.finditer(r"\S+", line.text))
    words -= len(header.attributes) * (len(sample.rows) - 1)
    counted = words == 2 * header.edges * (1 + header.weighted)
    return sample.complete and counted and fits(sample, header, whole=True)


class MetisTable(Table):
    format = "metis"
    named = False

    def __init__(self, source: Source, header: Header, hints: Hints) -> None:
        self.name, self.names = source.name, numbered_names(2 + header.weighted)
        self.declared = Declared(False, range(1, header.vertices + 1))
        self.estimated_rows = min(header.edges, (source.size or 0) // 4)
        self.vertex_names = header.attributes
        self._source, self._header, self._hints = source, header, hints

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        return run.workers.map(convert, self._batches(columns, run))

    def _batches(self, columns: Sequence[int], run: Run) -> Iterator[Rows]:
        header, size = self._header, run.batch_rows(8)
        leading = len(header.attributes)
        state = np.zeros(_LEADING + leading, np.int64)
        state[_VERTEX] = 1

        def whole(held: bytearray) -> int:
            return whole_lines(held) or max(held.rfind(b" "), held.rfind(b"\t")) + 1

        for chunk in read_chunks(self._source, self._hints, header.line.number, size, run, whole):
            found = _Found(
                np.empty((4, len(chunk.text) // 2 + 1), np.int64),
                np.empty(
                    (1 + leading, min(chunk.lines, len(chunk.text) // (leading or 1)) + 1), np.int64
                ),
            )
            edges, vertices, problem, at = _parse(
                chunk.text, header.vertices, header.weighted, state, found
            )
            if problem:
                raise self._refusal(chunk, at, problem)
            chosen = [to_arrow(found.edges[column, :edges]) for column in columns]
            rows = chunk.rows(self.name, chosen, found.edges[3, :edges])
            listed = [to_arrow(row[:vertices]) for row in found.vertices] if leading else []
            yield dataclasses.replace(rows, vertices=listed)
        self._check_totals(*state[[_VERTEX, _EDGES, _LOOPS, _DIGEST]].tolist())

    def _refusal(self, chunk: Chunk, at: int, problem: int) -> EmgraphError:
        place = chunk.rows(self.name, [], np.array([at])).place(0)
        return EmgraphError(
            f"{place}: {_PROBLEMS[problem].format(vertices=self._header.vertices)}. Fix the line "
            "or the header. If this is no METIS file, name its --format."
        )

    def _check_totals(self, next_vertex: int, edges: int, loops: int, digest: int) -> None:
        header = self._header
        # Editors drop empty last lines, so only vertices with attributes must have a line.
        missing = next_vertex <= header.vertices and bool(header.attributes or digest)
        if missing or header.edges not in (edges, edges + loops, edges + loops // 2):
            raise EmgraphError(
                f"{self.name} lists {edges + loops:,} edges of "
                f"{min(next_vertex - 1, header.vertices):,} vertices, but its header says "
                f"{header.edges:,} of {header.vertices:,}. "
                "It is probably cut short: fetch it again, or correct the header."
            )
        if digest:
            raise EmgraphError(
                f"{self.name} does not list each edge from both ends with the same weight, as "
                "METIS requires. It may be damaged or cut short: fetch it again."
            )


@step
def _add_edge(head: int, weight: int, start: int, state: Array, found: _Found, count: int) -> int:
    tail = state[_VERTEX]
    digest = random_word(u64(min(tail, head)) << u64(32) | u64(max(tail, head)), weight)
    if tail > head:
        state[_DIGEST] = i64(u64(state[_DIGEST]) - digest)
        return count
    if tail < head:
        state[_DIGEST] = i64(u64(state[_DIGEST]) + digest)
    state[_EDGES if tail < head else _LOOPS] += 1
    found.edges[0, count], found.edges[1, count] = tail, head
    found.edges[2, count], found.edges[3, count] = weight, start
    return count + 1


@kernel
def _parse(
    text: Array, vertices: int, weighted: bool, state: Array, found: _Found
) -> tuple[int, int, int, int]:
    """Counts of edges and of vertices with attributes; a problem, and the start of its line."""
    leading = len(state) - _LEADING
    edges = listed = at = start = 0
    while at < len(text):
        byte, word = text[u64(at)], state[_WORD]
        if byte in (LF, CR):
            if not state[_IN_COMMENT] and state[_VERTEX] <= vertices:
                if word < leading or (weighted and (word - leading) % 2):
                    return edges, listed, _NO_WEIGHT, start
                if leading:
                    found.vertices[0, listed] = state[_VERTEX]
                    for i in range(leading):
                        found.vertices[1 + i, listed] = state[_LEADING + i]
                    listed += 1
                state[_VERTEX] += 1
            state[_WORD] = state[_IN_COMMENT] = 0
            at += 2 if byte == CR and at + 1 < len(text) and text[at + 1] == LF else 1
            start = at
        elif state[_IN_COMMENT] or byte in (_SPACE, _TAB):
            at += 1
        elif byte == _PERCENT and not word:
            state[_IN_COMMENT] = 1
        else:
            first, digits = at, u64(0)
            while _ZERO <= text[u64(at)] <= _ZERO + 9:
                digits = u64(10) * digits + u64(text[u64(at)] - _ZERO)
                at += 1
            value = i64(digits)
            if text[u64(at)] not in (LF, CR, _SPACE, _TAB) or at - first > 19 or value < 0:
                return edges, listed, _NOT_A_NUMBER, start
            if state[_VERTEX] > vertices:
                return edges, listed, _EXTRA_LINE, start
            if word < leading:
                state[_LEADING + word] = value
            elif weighted and (word - leading) % 2:
                edges = _add_edge(state[_HEAD], value, start, state, found, edges)
            elif not 1 <= value <= vertices:
                return edges, listed, _NO_SUCH_VERTEX, start
            elif weighted:
                state[_HEAD] = value
            else:
                edges = _add_edge(value, 1, start, state, found, edges)
            state[_WORD] += 1
    return edges, listed, 0, 0
