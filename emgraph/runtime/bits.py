"""Sets of small integers, one bit each, in arrays of uint64."""

from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import trailing_zeros
from emgraph.runtime.iterators import iterator
from emgraph.runtime.kernels import i64, step, u64


def words_for(bits: int) -> int:
    return (bits + 63) >> 6


@step
def bit_of(index: int) -> int:
    return u64(1) << u64(index & 63)


@step
def has_bit(words: Array, index: int) -> bool:
    return words[u64(index >> 6)] & bit_of(index) != 0


@step
def set_bit(words: Array, index: int) -> None:
    words[u64(index >> 6)] |= bit_of(index)


@step
def clear_bit(words: Array, index: int) -> None:
    words[u64(index >> 6)] &= ~bit_of(index)


@step
def _first_word(words: Array, span: tuple[int, int]) -> tuple[int, int, int]:
    return i64(span[0] >> 6) - 1, u64(0), i64(span[1] + 63) >> 6


@step
def _next_member(words: Array, cursor: tuple[int, int, int]) -> tuple:
    word, bits, end = cursor
    while not bits:
        word += 1
        if word >= end:
            return False, word, cursor
        bits = words[u64(word)]
    return True, 64 * word + trailing_zeros(bits), (word, bits & bits - u64(1), end)


# `for number in members(words, (first, end))` gives the set bits of the words that cover the span.
# Each word is read once, so the loop may change the word at hand.
members = iterator(_first_word, _next_member)
