"""List ranking in waves over buckets, after Sibeyn (From parallel to external list ranking, 1997).

Elements are cut into ranges that fit in memory, and a link waits in the bucket of its larger end.
A wave down the buckets follows the links inside each, replaces every chain by one link that skips
it, and leaves each element's question with the element before its chain. A wave up answers them.

Memory: nothing for each element. I/O: about four scans, while n is at most M^2/B; there is no sort.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.external.buckets import Buckets, bucket_shift, put_in
from emgraph.external.ports import Reader, advance, drive, more, word
from emgraph.external.records import NONE, Stream, high, low, pair, share
from emgraph.problems.rank_list.flaws import CYCLE, SOUND, TWO_PREDECESSORS, check_sound
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

# What the wave down holds for an element: (predecessor, successor), and those links' lengths.
_ENDS, _IN, _OUT = range(3)
_UNLINKED = u64(2**64 - 1)


def buffer_bytes(count: int, run: Run) -> int:
    """What each bucket's buffer would get. Far below a block, the method loses its bound."""
    return share(run) // ((count >> _shift(count, run)) + 1)


def _shift(count: int, run: Run) -> int:
    return bucket_shift(count, 24, share(run), run.disk.block_size)


def sibeyn(links: Stream, count: int, circular: bool, run: Run) -> Iterator[Array]:
    shift, memory = _shift(count, run), share(run)
    ranges = list(spans(count, 1 << shift))
    waiting = Buckets(run, len(ranges), 2, memory)
    drive(_distribute, Reader(links), shift, waiting)
    questions = Buckets(run, len(ranges), 2, memory)
    cells = run.budget.zeros(3 << shift, np.uint64, "ranking a list")
    with run.progress.task("Ranking", 2 * len(ranges)) as task:
        for first, end in reversed(ranges):
            elements = cells[: 3 * (end - first)].reshape(-1, 3)
            check_sound(*drive(_load, Reader(waiting.take(first >> shift)), first, elements))
            check_sound(*drive(_skip_chains, elements, first, shift, circular, waiting, questions))
            task.advance(1)
        # The wave has left each bucket of `waiting` to collect its own elements' answers.
        for first, end in ranges:
            ranks = cells[: 2 * (end - first)].reshape(-1, 2)
            answers, asked = (Reader(b.take(first >> shift)) for b in (waiting, questions))
            drive(_collect, answers, first, ranks)
            drive(_answer, asked, ranks, first, shift, waiting)
            for start, stop in spans(len(ranks), run.batch_rows(32)):
                yield ranks[start:stop].copy()
            task.advance(1)


@kernel
def _distribute(links: Array, shift: int, waiting: Array) -> None:
    while more(links):
        ends = word(links, 0)
        put_in(waiting, max(high(ends), low(ends)) >> shift, ends, word(links, 1))
        advance(links)


@kernel
def _load(links: Array, first: int, elements: Array) -> tuple[int, int]:
    for place in range(len(elements)):
        elements[place, _ENDS] = _UNLINKED
    while more(links):
        before, after = high(word(links, 0)), low(word(links, 0))
        place = u64(before - first)
        if place < u64(len(elements)):
            elements[place, _ENDS] ^= pair(0, NONE ^ after)
            elements[place, _OUT] = word(links, 1)
        place = u64(after - first)
        if place < u64(len(elements)):
            if high(elements[place, _ENDS]) != NONE:
                return TWO_PREDECESSORS, after
            elements[place, _ENDS] ^= pair(NONE ^ before, 0)
            elements[place, _IN] = word(links, 1)
        advance(links)
    return SOUND, 0


@step
def _skip_chain(
    elements: Array, first: int, shift: int, start: int, origin: int, buckets: tuple
) -> None:
    """Unlink the chain from `start`. An `origin` that the wave has reached is its list's head."""
    waiting, questions = buckets
    element = start
    distance = u64(0) if origin == start else elements[u64(start - first), _IN]
    while True:
        if origin < first:
            put_in(questions, origin >> shift, pair(origin, element), distance)
        else:
            put_in(waiting, first >> shift, pair(element, origin), distance)
        place = u64(element - first)
        element, distance = low(elements[place, _ENDS]), distance + elements[place, _OUT]
        elements[place, _ENDS] = _UNLINKED
        if element in (NONE, start):
            return
        if element < first:
            larger = max(origin, element) if origin < first else element
            put_in(waiting, larger >> shift, pair(origin, element), distance)
            return


@kernel
def _skip_chains(
    elements: Array, first: int, shift: int, circular: bool, waiting: Array, questions: Array
) -> tuple[int, int]:
    end = first + len(elements)
    # What is still linked after the first pass forms cycles.
    for cycles in (False, True):
        for element in range(first, end):
            ends = elements[u64(element - first), _ENDS]
            if ends == _UNLINKED or (first <= high(ends) < end and not cycles):
                continue
            if cycles and not circular:
                return CYCLE, element
            origin = element if cycles or high(ends) == NONE else high(ends)
            _skip_chain(elements, first, shift, element, origin, (waiting, questions))
    return SOUND, 0


@kernel
def _collect(answers: Array, first: int, ranks: Array) -> None:
    for place in range(len(ranks)):
        ranks[place, 0], ranks[place, 1] = pair(first + place, first + place), 0
    while more(answers):
        place = i64(high(word(answers, 0)) - first)
        ranks[u64(place), 0], ranks[u64(place), 1] = word(answers, 0), word(answers, 1)
        advance(answers)


@kernel
def _answer(questions: Array, ranks: Array, first: int, shift: int, answers: Array) -> None:
    while more(questions):
        asked, asker = u64(high(word(questions, 0)) - first), low(word(questions, 0))
        rank = ranks[asked, 1] + word(questions, 1)
        put_in(answers, asker >> shift, pair(asker, low(ranks[asked, 0])), rank)
        advance(questions)
