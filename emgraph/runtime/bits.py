"""Sets of small integers, one bit each, in arrays of uint64."""

from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import step, u64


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
