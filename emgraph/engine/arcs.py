"""The loop over a vertex's arcs, for kernels. It hides where the blocks of a list end.

    for head in neighbours(lists, vertex): ...
    for head, weight in weighted_neighbours(lists, vertex): ...

`heads_in` and `arcs_in` do the same for a (start, stop) span of positions, such as part of what
`arcs_of` gives. `head_blocks` and `arc_blocks` give a span as arrays, for loops that look ahead.

Heads ascend. The body of a loop must not read the same lists' heads or weights, because that
may evict the block at hand.
"""

from typing import Any

from emgraph.external.pool import expect, peek, read, read_one
from emgraph.runtime.intrinsics import array_at
from emgraph.runtime.iterators import iterator
from emgraph.runtime.kernels import i64, step, u64
from emgraph.store.adjacency import Adjacency, arcs_of, weighted_arcs

Span = tuple[int, int]

_INTERPOLATIONS = 8


@step
def _whole_span(lists: Adjacency, span: Span) -> Span:
    return i64(span[0]), i64(span[1])


@step
def _next_head_block(lists: Adjacency, span: Span) -> tuple[bool, Any, Span]:
    start, stop = span
    if start >= stop:
        return False, array_at(0, 0, lists.heads.like), span
    heads = read(lists.heads, start, stop)
    return True, heads, (start + len(heads), stop)


@step
def _next_arc_block(lists: Adjacency, span: Span) -> tuple[bool, Any, Span]:
    start, stop = span
    if start >= stop:
        return False, (array_at(0, 0, lists.heads.like), array_at(0, 0, lists.weights.like)), span
    heads, weights = weighted_arcs(lists, start, stop)
    return True, (heads, weights), (start + len(heads), stop)


# A cursor over single arcs is (the block at hand, the place in it, the span after it).


@step
def _first_head(lists: Adjacency, span: Span) -> tuple:
    return array_at(0, 0, lists.heads.like), i64(0), _whole_span(lists, span)


@step
def _next_head(lists: Adjacency, cursor: tuple) -> tuple:
    heads, place, rest = cursor
    if place == len(heads):
        more, heads, rest = _next_head_block(lists, rest)
        if not more:
            return False, lists.heads.like, cursor
        place = 0
    return True, heads[u64(place)], (heads, place + 1, rest)


@step
def _first_arc(lists: Adjacency, span: Span) -> tuple:
    nothing = array_at(0, 0, lists.heads.like), array_at(0, 0, lists.weights.like)
    return nothing, i64(0), _whole_span(lists, span)


@step
def _next_arc(lists: Adjacency, cursor: tuple) -> tuple:
    block, place, rest = cursor
    if place == len(block[0]):
        more, block, rest = _next_arc_block(lists, rest)
        if not more:
            return False, (lists.heads.like, lists.weights.like), cursor
        place = 0
    return True, (block[0][u64(place)], block[1][u64(place)]), (block, place + 1, rest)


@step
def _first_neighbour(lists: Adjacency, vertex: int) -> tuple:
    return _first_head(lists, arcs_of(lists, vertex))


@step
def _first_weighted_neighbour(lists: Adjacency, vertex: int) -> tuple:
    return _first_arc(lists, arcs_of(lists, vertex))


@step
def degree(lists: Adjacency, vertex: int) -> int:
    start, stop = arcs_of(lists, vertex)
    return stop - start


@step
def find_head(lists: Adjacency, span: Span, vertex: int) -> int:
    """The position of the first head in a span that is at least `vertex`; else the span's end.

    The first guesses interpolate, which finds a hashed id in a few reads. The rest halve the span.
    """
    below, above = i64(span[0]) - 1, i64(span[1])
    if above - below > 1:
        least, most = i64(read_one(lists.heads, span[0])) - 1, i64(read_one(lists.heads, above - 1))
    guesses = _INTERPOLATIONS
    while above - below > 1:
        share = min(max((vertex - least) / (most - least + 1), 0.0), 1.0) if guesses > 0 else 0.5
        guess = min(below + 1 + i64(share * (above - below - 1)), above - 1)
        head, guesses = i64(read_one(lists.heads, guess)), guesses - 1
        if head < vertex:
            below, least = guess, head
        else:
            above, most = guess, head
    return above


@step
def expect_list(lists: Adjacency, vertex: int) -> None:
    """For an ascending pass: start loading a list that lies ahead into the processor's cache."""
    expect(lists.heads, peek(lists.offsets, vertex))


neighbours = iterator(_first_neighbour, _next_head)
weighted_neighbours = iterator(_first_weighted_neighbour, _next_arc)
heads_in = iterator(_first_head, _next_head)
arcs_in = iterator(_first_arc, _next_arc)
head_blocks = iterator(_whole_span, _next_head_block)
arc_blocks = iterator(_whole_span, _next_arc_block)
