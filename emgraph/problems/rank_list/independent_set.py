"""List ranking by removing independent sets (Chiang et al., 1995).

Each round picks inner elements greedily, no two adjacent, by time-forward processing, and links
past them. The rounds are then undone in reverse: an element is ranked from its old predecessor.

Memory: nothing for each element. I/O: O(sort(n)), as each round removes a constant fraction.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.external.joins import matches
from emgraph.external.ports import Reader, Recorder, advance, drive, more, put, word
from emgraph.external.priority import PriorityQueue, pop, push, size, top
from emgraph.external.records import (
    NONE,
    Records,
    Stream,
    every_number,
    halves,
    high,
    low,
    pair,
    pairs,
    records_of,
    sort,
    swapped,
)
from emgraph.problems.rank_list.flaws import CYCLE, SOUND, TWO_PREDECESSORS, check_sound
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.run import Run


def independent_set(links: Stream, count: int, circular: bool, run: Run) -> Iterator[Array]:
    left = Records(run, 2, links)
    rounds: list[Records] = []
    with run.progress.task("Ranking", 2 * left.rows) as task:
        while left.rows:
            kept, removed = Recorder(2, run), Recorder(2, run)
            leaving, entering = Reader(sort(left, run, 1)), Reader(sort(swapped(left), run, 1))
            check_sound(
                *drive(_contract, leaving, entering, circular, PriorityQueue(run, 1), kept, removed)
            )
            left = kept.records
            rounds.append(removed.records)
            task.advance(removed.records.rows)
        ranks = Records(run, 2)
        while rounds:
            task.advance(rounds[-1].rows)
            found = sort(_after(sort(rounds.pop(), run, 1), ranks), run, 1)
            merged = Recorder(2, run)
            drive(_merge, Reader(found), Reader(ranks), merged)
            ranks = merged.records
    for heads, known, ranked in matches(every_number(count, run), ranks, 2):
        yield records_of(np.where(ranked, known[:, 0], heads[:, 0]), known[:, 1] * ranked)


def _after(links: Stream, ranks: Records) -> Iterator[Array]:
    """The ranks of the links' second ends. A first end without a rank is a head."""
    for batch, found, ranked in matches(links, ranks, 2):
        before, element = halves(batch)
        head = np.where(ranked, halves(found)[1], before)
        yield records_of(pairs(element, head), batch[:, 1] + found[:, 1] * ranked)


@step
def _take(links: Array, element: int) -> tuple[int, int]:
    """The other end and the length of the element's link, if it has one."""
    if not more(links) or high(word(links, 0)) != element:
        return NONE, u64(0)
    other, length = low(word(links, 0)), word(links, 1)
    advance(links)
    return other, length


@step
def _next(links: Array) -> int:
    return high(word(links, 0)) if more(links) else NONE


@kernel
def _contract(
    leaving: Array, entering: Array, circular: bool, news: Array, kept: Array, removed: Array
) -> tuple[int, int]:
    """One round. `news` tells an element which of its smaller neighbours have gone."""
    while more(leaving) or more(entering):
        element = min(_next(leaving), _next(entering))
        after, out_length = _take(leaving, element)
        before, in_length = _take(entering, element)
        if _next(entering) == element:
            return TWO_PREDECESSORS, element
        if after == element:
            if circular:
                continue
            return CYCLE, element
        # A link is kept or dropped at its larger end, which knows the fate of both.
        keep_in, keep_out, free = before < element, after < element, True
        while size(news) and high(top(news)[0]) == element:
            gone = low(pop(news)[0])
            keep_in, keep_out, free = keep_in and gone != before, keep_out and gone != after, False
        # Local minima stay, so that a cycle ends as its least element.
        if free and before != NONE and (after == NONE or min(before, after) < element):
            put(removed, pair(before, element), in_length)
            if after != NONE:
                put(kept, pair(before, after), in_length + out_length)
            for neighbour in (before, after):
                if element < neighbour < NONE:
                    push(news, pair(neighbour, element))
            continue
        if keep_in:
            put(kept, pair(before, element), in_length)
        if keep_out:
            put(kept, pair(element, after), out_length)
    return SOUND, 0


@kernel
def _merge(first: Array, second: Array, out: Array) -> None:
    while more(first) or more(second):
        source = first if _next(first) < _next(second) else second
        put(out, word(source, 0), word(source, 1))
        advance(source)
