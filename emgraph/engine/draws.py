"""Seeded random numbers, a batch at a time."""

from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.randomness import random_below


@kernel
def fill_random(key: int, first: int, bound: int, numbers: Array) -> None:
    """The stream's draws below `bound`, from number `first` on."""
    for i in range(len(numbers)):
        numbers[i] = random_below(key, first + i, bound)
