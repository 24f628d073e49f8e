"""The longest row of a Parquet column of lists, from its repetition levels.

Each value has a level, which is 0 if it starts a row. The levels come in runs: of one level that
is repeated, or of levels that are packed in groups of eight.
"""

from collections.abc import Iterable

import numpy as np

from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.store.thrift import unsigned


def longest_row(pages: Iterable[tuple[bytes, int]], depth: int) -> int:
    """In values. A page is its levels and their number, and a row may go on in the next."""
    current = longest = 0
    for levels, count in pages:
        data = np.frombuffer(levels, np.uint8)
        current, longest = _scan(data, count, depth.bit_length(), current, longest)
    return longest


@kernel
def _scan(data: Array, count: int, bits: int, current: int, longest: int) -> tuple[int, int]:
    at = 0
    while count > 0:
        header, at = unsigned(data, at)
        size = (header >> 1) * bits if header & 1 else (bits + 7) // 8
        if header < 2 or size > len(data) - at:  # damage, which Arrow will report
            break
        values = min((header >> 1) * (8 if header & 1 else 1), count)
        if header & 1:
            for value in range(values):
                level = 0
                for bit in range(value * bits, (value + 1) * bits):
                    level |= i64(data[at + bit // 8]) >> bit % 8 & 1
                current = current + 1 if level else 1
                longest = max(longest, current)
        else:
            current = current + values if data[at] else 1
            longest = max(longest, current)
        at, count = at + size, count - values
    return current, longest
