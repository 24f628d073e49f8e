"""What the external searches share: levels on tapes, and the step from one to the next.

A level holds (vertex, tag) pairs in order, where the tag is the least that any neighbour in the
level before has offered. A search reports each visit as ((vertex, tag), level).
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator

from emgraph.engine.arcs import neighbours
from emgraph.external.ports import Writer, advance, more, put, word
from emgraph.external.records import NONE, Stream, high, pair, pairs, records_of, share
from emgraph.external.tape import Tape, clear, rewind
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, step
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.store.adjacency import Adjacency

Sink = Callable[[Array], None]

_REPORT_EVERY = 4096  # visits, each of which may cost a seek


def start_at(sources: Iterable[Array]) -> Stream:
    return (records_of(pairs(batch, NONE)) for batch in sources)


def tapes(count: int, run: Run, sort_memory: int = 0) -> list[Tape]:
    return [
        Tape(run, min(run.budget.work_memory // 64, 32 * MIB), sort_memory) for _ in range(count)
    ]


@contextlib.contextmanager
def searching(count: int, sink: Sink, run: Run) -> Iterator[tuple[Tape, Writer, int]]:
    """A tape for offers, a writer for visits, and the memory that the tape will need to sort."""
    with run.progress.task("Searching", count) as task:

        def report(visits: Array) -> None:
            sink(visits)
            task.advance(len(visits), f"level {visits[-1, 1]:,}")

        memory = share(run)
        yield tapes(1, run, memory)[0], Writer(report, 2, run, _REPORT_EVERY), memory


@step
def offer_neighbours(graph: Adjacency, vertex: int, tag: int, offers: Array) -> None:
    for head in neighbours(graph, vertex):
        put(offers, pair(head, tag))


@step
def _holds(level: Array, vertex: int) -> bool:
    while more(level) and high(word(level, 0)) < vertex:
        advance(level)
    return more(level) and high(word(level, 0)) == vertex


@kernel
def next_level(offers: Array, previous: Array, current: Array, following: Array) -> int:
    """Turn the offers into `following`, rewound, and return its size.

    In an undirected graph, a level's neighbours lie in the level before it, in it, or in the next.
    """
    clear(following)
    for tape in (offers, previous, current):
        rewind(tape)
    size, last = 0, -1
    while more(offers):
        vertex = high(word(offers, 0))
        if vertex != last and not _holds(previous, vertex) and not _holds(current, vertex):
            put(following, word(offers, 0))
            size += 1
        last = vertex
        advance(offers)
    clear(offers)
    rewind(following)
    return size
