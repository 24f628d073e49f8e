"""`sort` and `join` as `emgraph.external` offers them: checked, and with batches to keep."""

from collections.abc import Iterator

import numpy as np

from emgraph.external import records
from emgraph.external.joins import matches
from emgraph.external.records import Stream, checked
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError, check_choice, check_whole
from emgraph.runtime.run import Run


def _uniform(stream: Stream) -> Iterator[Array]:
    width = None
    for batch in stream:
        batch = checked(batch, width)
        width = batch.shape[1]
        yield batch


def sort(
    stream: Stream, run: Run, key_words: int | None = None, memory: int | None = None
) -> Iterator[Array]:
    """Sort by the first `key_words` words (default: all); the rest are payload.

    It consumes `stream` at once, and holds `memory` bytes (default: half of the free work memory)
    until the result has been read. Equal keys come in no set order.
    """

    def keyed() -> Iterator[Array]:
        for batch in _uniform(stream):
            if key_words is not None:
                check_whole("key_words", key_words, 1, batch.shape[1])
            yield batch

    if memory is not None:
        check_whole("memory", memory, 1)
    return map(np.copy, records.sort(keyed(), run, key_words, memory or run.budget.available // 2))


def _ascending(stream: Stream, side: str, distinct: bool) -> Iterator[Array]:
    last = np.empty(0, np.uint64)
    for batch in filter(len, _uniform(stream)):
        keys = np.concatenate([last, batch[:, 0]])
        if (keys[1:] < keys[:-1]).any():
            raise UsageError(f"the {side} side of a join is not sorted by its first word. Sort it.")
        if distinct and (keys[1:] == keys[:-1]).any():
            raise UsageError("the right side of a join repeats a key. Put that side on the left.")
        last = keys[-1:]
        yield batch


def join(left: Stream, right: Stream, how: str = "inner") -> Iterator[Array]:
    """Merge two streams that are sorted by their first word, the key. Right keys are distinct.

    `inner` gives each left record that has a match, followed by the match's other words; `semi`
    gives just the left record; `anti` gives those without a match. I/O: a scan of each side.
    """
    check_choice("how", how, ("inner", "semi", "anti"))
    return _join(_ascending(left, "left", False), _ascending(right, "right", True), how)


def _join(left: Stream, right: Iterator[Array], how: str) -> Iterator[Array]:
    first = next(right, np.empty((0, 1), np.uint64))
    table = (batch for part in ([first], right) for batch in part)
    for batch, found, matched in matches(left, table, first.shape[1] if how == "inner" else 1, 0):
        yield np.hstack([batch, found[:, 1:]]).compress(matched != (how == "anti"), axis=0)
    for _ in right:  # a key out of order may have hidden a match
        pass
