"""A stack of uint32 rows for kernels, whose lower part moves to scratch.

A kernel works on `rows` alone. It returns when they are full, or empty with more below, and the
caller then lets the stack `tend` itself. A row costs O(1/B) I/Os.
"""

import numpy as np

from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.runtime.run import Run


class Stack:
    def __init__(self, most_rows: int, width: int, run: Run) -> None:
        self.rows = np.empty((min(run.batch_rows(4 * width + 4), most_rows + 1) + 2, width), "u4")
        self._spilled, self._numbers = Spool(run), list[int]()

    @property
    def has_more_below(self) -> bool:
        return bool(self._numbers)

    def tend(self, depth: int) -> int:
        """Make room above the `depth` rows in use, or fetch more. Returns their new number."""
        rows, half = self.rows, len(self.rows) // 2
        if depth == len(rows):
            self._numbers.append(self._spilled.append(batch_of(cell=rows[:half].reshape(-1))))
            rows[:-half] = rows[half:]
            return depth - half
        if depth == 0 and self._numbers:
            number = self._numbers.pop()
            rows[:half] = to_numpy(self._spilled[number][0]).reshape(half, -1)
            self._spilled.discard(number)
            return half
        return depth
