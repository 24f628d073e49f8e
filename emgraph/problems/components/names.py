"""Names that last: each component takes an earlier name from its vertices, or gets a new one.

Earlier names and the ids that might become names are ranked together, so the rest is sorts and
joins of numbers. Memory: any. I/O: O(sort(n + the earlier rows)).
"""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.engine.given import as_listing
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, collapsed
from emgraph.external.columns import RowReader, batch_of, is_valid, to_arrow, to_numpy
from emgraph.external.dictionary import dictionary_of
from emgraph.external.gather import gather
from emgraph.external.joins import least_of_groups, matches
from emgraph.external.records import (
    NONE,
    Records,
    Stream,
    firsts,
    halves,
    pairs,
    records_of,
    sort,
    swapped,
    with_changes,
)
from emgraph.external.spool import Spool
from emgraph.ingest.doubts import warn
from emgraph.ingest.listed import read_labelled
from emgraph.ingest.values import IdRange, settled_ids
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.ids import WIDE_INTEGER, id_type, with_ids

FATES = ("kept", "merged", "split", "new")

_SUFFIX = r"#(?P<number>[1-9][0-9]*)$"


class Previous:
    """The earlier rows of `vertex`, `component` and perhaps `threshold`."""

    def __init__(self, graph: Graph, source: Any, thresholds: list[float], run: Run) -> None:
        self.name = os.fspath(source) if isinstance(source, str | os.PathLike) else "--previous"
        rows, seen = read_labelled(graph.store, as_listing(source), "component", "threshold", run)
        if id_type(graph.store) == pa.string():
            seen |= IdRange(names=True)
        elif graph.vertices:
            least, most = map(int, graph.ids([0, graph.vertices - 1], run))
            seen |= IdRange(least, most)
        self.range, self.type = seen, seen.type
        self.has_thresholds = any("threshold" in batch.schema.names for batch in rows)
        if len(thresholds) > 1 and rows.rows and not self.has_thresholds:
            raise EmgraphError(
                f"{self.name} has no column `threshold`, so it cannot name the components at "
                "several. Give the rows of an earlier run with --thresholds."
            )
        if rows.rows and all(batch["vertex"].null_count == len(batch) for batch in rows):
            warn(f"{self.name} names no vertex of the graph, so every component gets a new name")
        self._nearest = _nearest_thresholds(rows, thresholds)
        self._rows = Spool(run) if self._nearest else rows
        self._batches: dict[float, list[int]] = {it: [] for it in self._nearest.values()}
        for batch in rows if self._nearest else ():
            self._deal(batch)

    def _deal(self, batch: pa.RecordBatch) -> None:
        """So that each threshold reads only its own rows."""
        for threshold, numbers in self._batches.items():
            own = batch
            if "threshold" in batch.schema.names:
                own = batch.take(
                    to_arrow(np.flatnonzero(to_numpy(batch["threshold"]) == threshold))
                )
            if len(own):
                numbers.append(self._rows.append(own.select(["vertex", "component"])))

    def at(self, threshold: float | None) -> Iterator[tuple[pa.Array, pa.Array]]:
        """Vertices, which are null if the graph lacks them, and their names."""
        batches: Iterable[pa.RecordBatch] = self._rows
        if threshold in self._nearest:
            batches = (self._rows[number] for number in self._batches[self._nearest[threshold]])
        for batch in filter(len, batches):
            yield batch["vertex"], settled_ids(batch["component"], self.type)


def _nearest_thresholds(rows: Spool, thresholds: list[float]) -> dict[float, float]:
    """For each, the nearest that the rows have, if they have any; of two, the lower."""
    nearest: dict[float, float] = {}
    for batch in (it for it in rows if len(it) and "threshold" in it.schema.names):
        found = np.unique(to_numpy(batch["threshold"]))
        for wanted in thresholds:
            close = found[np.abs(found - float(wanted)).argmin()].item()
            both = close, nearest.get(wanted, close)
            nearest[wanted] = min((abs(it - wanted), it) for it in both)[1]
    return nearest


class Named(NamedTuple):
    names: Spool  # of the components, in the order of their smallest vertices
    fates: dict[str, int]


def name_components(
    graph: Graph, labels: Records, previous: Previous, threshold: float | None, run: Run
) -> Named:
    """`labels` pairs each vertex with the smallest of its component."""
    smallest = (vertices[vertices == own] for vertices, own in map(halves, labels))
    roots = Spool(run, (batch_of(vertex=some) for some in smallest if len(some)))
    own_ids = Spool(run, with_ids(graph.store, roots, ["vertex"], run))
    candidates = (settled_ids(batch[0], previous.type) for batch in own_ids)
    earlier = (names for _, names in previous.at(threshold))
    dictionary = dictionary_of(itertools.chain(earlier, candidates), run, run.budget.available)
    ranks = RowReader(dictionary.ranks())

    def ranked(vertices: Iterable[pa.Array]) -> Iterator[Array]:
        for some in vertices:
            known = np.where(is_valid(some), to_numpy(some), NONE)
            yield records_of(pairs(known, to_numpy(ranks.take(len(some))[0])))

    had = Records(run, 1, ranked(vertices for vertices, _ in previous.at(threshold)))
    own = Records(run, 1, ranked(batch[0] for batch in roots))
    votes = _votes(graph, labels, had, previous, run)
    claims = least_of_groups(votes, 2, run)
    winners = Records(run, 1, _winners(claims, run))
    taken = Records(run, 1, firsts(sort(swapped(had), run)))
    clashes = (batch[found] for batch, _, found in matches(sort(swapped(own), run), taken, 0))
    clashing = Records(run, 1, sort(swapped(clashes), run))

    fates, chosen = Counter(dict.fromkeys(FATES, 0)), Spool(run)
    several = (batch[~first, :1] for first, batch in with_changes(votes))
    tables: list[tuple[Stream, int]] = [(winners, 1), (claims, 0), (several, 0), (clashing, 0)]
    joins = [matches(own, table, width) for table, width in tables]
    for (batch, won, keeps), (*_, claimed), (*_, merged), (*_, clash) in zip(*joins, strict=True):
        kinds = keeps & ~merged, keeps & merged, claimed & ~keeps, ~claimed
        fates.update({fate: int(which.sum()) for fate, which in zip(FATES, kinds, strict=True)})
        rank = np.where(keeps, halves(won)[1], halves(batch)[1])
        chosen.append(batch_of(rank=rank, made_up=(clash & ~keeps).view(np.uint8)))
    return Named(Spool(run, _spelled(chosen, dictionary.values, previous, run)), dict(fates))


def _votes(graph: Graph, labels: Records, had: Records, previous: Previous, run: Run) -> Records:
    """Ascending pairs of a component and an earlier name, each with the complement of its count."""
    present = (batch[halves(batch)[0] != NONE] for batch in had)

    def named() -> Iterator[Array]:
        for first, batch in with_changes(firsts(sort(present, run), 0)):
            for vertex in halves(batch)[0][~first][:1].tolist():
                raise EmgraphError(
                    f"{previous.name} gives the vertex {graph.ids([vertex], run)[0]!r} two names. "
                    + ("Give --thresholds." if previous.has_thresholds else "Keep one row for it.")
                )
            yield batch

    found = matches(named(), labels, 1)
    keys = (records_of(pairs(halves(label)[1], halves(batch)[1])) for batch, label, _ in found)
    ones = (Sums(batch[:, 0], *np.ones((2, len(batch)))) for batch in sort(keys, run))
    counted = (records_of(it.keys, ~it.sums.astype(np.uint64)) for it in collapsed(ones))
    return Records(run, 2, counted)


def _winners(claims: Records, run: Run) -> Stream:
    """Ascending pairs of a component and the name that it keeps."""
    best = least_of_groups(sort(swapped(claims), run), 2, run)
    return sort(swapped(records_of(batch[:, 0]) for batch in best), run)


def _spelled(
    chosen: Spool, values: Spool, previous: Previous, run: Run
) -> Iterator[pa.RecordBatch]:
    """Where a component's own id is an earlier name, it makes one up."""
    if not chosen.rows:
        return
    count = sum(int(np.count_nonzero(to_numpy(batch["made_up"]))) for batch in chosen)
    is_text = previous.type == pa.string()
    suffix = _unused_suffix(values) if is_text and count else ""
    number = _unused_numbers(previous, count) if count and not is_text else 0
    flags, ranks = RowReader(chosen), (batch["rank"] for batch in chosen)
    for batch in gather(values, ranks, run, run.budget.available // 2):
        names, made_up = batch[0], flags.take(len(batch))["made_up"].cast(pa.bool_())
        if made_up.true_count and is_text:
            longer = pc.binary_join_element_wise(names.filter(made_up), suffix, "")
            names = pc.replace_with_mask(names, made_up, longer)
        elif made_up.true_count:
            offsets = to_arrow(np.arange(made_up.true_count)).cast(WIDE_INTEGER)
            fresh = pc.add(offsets, pa.scalar(number, WIDE_INTEGER)).cast(previous.type)
            names, number = pc.replace_with_mask(names, made_up, fresh), number + len(fresh)
        yield batch_of(component=names)


def _unused_suffix(values: Spool) -> str:
    greatest = 1
    for batch in values:
        found = pc.extract_regex(batch[0], _SUFFIX).drop_null().field("number")
        digits = pc.utf8_length(found)
        if len(found):
            longest = found.filter(pc.equal(digits, pc.max(digits)))
            greatest = max(greatest, int(pc.max(longest).as_py()[:4000]))
    return f"#{greatest + 1}"


def _unused_numbers(previous: Previous, count: int) -> int:
    """The first of so many in a row, beyond all ids and earlier names."""
    least, most = previous.range.least, previous.range.most
    lowest = 0 if previous.type == pa.uint64() else -(2**63)
    if most + count < (2**63 if previous.type == pa.int64() else 2**64):
        return most + 1
    if least - count >= lowest:
        return least - count
    raise EmgraphError(
        "the ids and earlier names reach both ends of the 64-bit integers, which leaves no room "
        "for new names. Import the edges with --text-ids."
    )
