"""Adding up what many roots send over each arc or vertex: in counters, or in a sorted log."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.sums import Sums, collapsed
from emgraph.external.sorter import Sorter
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run


class Counters(NamedTuple):
    """By position among the in-lists, or by vertex. Empty if not kept."""

    sums: Array
    squares: Array


def counter_bytes(slots: int, squares: bool) -> int:
    return 8 * slots * (1 + squares)


def new_counters(run: Run, slots: int, squares: bool) -> Counters:
    return Counters(
        *(run.budget.zeros(n, np.float64, "counters") for n in (slots, slots * squares))
    )


@kernel
def move_counters(counters: Counters, totals: Counters) -> None:
    for kind in range(2):
        for i in range(len(counters[kind])):
            totals[kind][i] += counters[kind][i]
            counters[kind][i] = 0.0


class Log:
    """In place of counters. Amounts are added in the order of their roots, as counters do."""

    def __init__(self, run: Run, memory: int) -> None:
        self._sorter = Sorter(run, 3, memory, 2)

    def add(self, keys: Array, root_number: int, amounts: Array) -> None:
        numbers = np.full(len(keys), root_number, np.uint64)
        self._sorter.add(np.column_stack([keys, numbers, amounts.view(np.uint64)])[amounts > 0])

    def sums(self, squares: bool) -> Iterator[Sums]:
        def part(records: Array) -> Sums:
            amounts = records[:, 2].view(np.float64)
            return Sums(records[:, 0], amounts, amounts**2 if squares else np.zeros(len(amounts)))

        return collapsed(map(part, self._sorter.sorted()))
