"""The spanning forest that is best for one mix of two costs, by Kruskal's method on exact keys.

Memory: that of Kruskal's method. I/O: a sort of the links for each forest.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arc_columns import check_column
from emgraph.engine.attributes import as_floats
from emgraph.engine.graphs import Graph
from emgraph.engine.units import MOST_UNITS, Units, units_for
from emgraph.external.columns import to_numpy
from emgraph.external.records import Records, halves, pairs, records_of, sort
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs

# Takes links in order, and gives those that join two trees. `weights` and `rows` are the two costs.
Joining = Callable[[Iterable[Arcs]], Iterable[Arcs]]


class Probe(NamedTuple):
    """It asks for the least `first_factor * first + second_factor * second`."""

    first_factor: int
    second_factor: int
    below: int | None = None  # only the links whose second cost is less than this


class Cost(NamedTuple):
    """Counted in whole units above the least, so that none is negative."""

    units: Units
    least: int
    span: int

    def values(self, counts: Array) -> Array:
        return self.units.values(counts.view(np.int64) + self.least)

    def value(self, total: int, edges: int) -> int | float:
        return self.units.value(total + edges * self.least)

    @property
    def type(self) -> pa.DataType:
        return pa.int64() if self.units.digits is None else pa.float64()


class Point(NamedTuple):
    """A forest's costs, in units."""

    first: int
    second: int
    worst_second: int
    edges: int
    probe: Probe


class Links:
    """Records of (first cost, second cost, ends). Without weights, each link's first cost is 1."""

    def __init__(self, graph: Graph, second: str, run: Run) -> None:
        check_column(graph, "--second", second)
        self._graph, self._run, self._names = (
            graph,
            run,
            ("weight" if graph.weighted else None, second),
        )
        bounds: list[list[Array]] = [[], []]
        for _, *columns in self._read():
            for seen, column in zip(bounds, columns, strict=True):
                seen[:] = [np.array([(it := np.concatenate([*seen, column])).min(), it.max()])]
        self.costs = [
            self._cost(name, seen) for name, seen in zip(self._names, bounds, strict=True)
        ]
        for at, (name, cost) in enumerate(zip(self._names, self.costs, strict=True)):
            cost.units.warn_if_coarse(repr(name), (it[1:][at] for it in self._read()))
        self._records = Records(run, 3, (self._counted(*it) for it in self._read()))
        self._by_first: Records | None = None

    def _read(self) -> Iterator[tuple[Array, Array, Array]]:
        names = ["src_index", "dst_index", *dict.fromkeys(filter(None, self._names))]
        for batch in filter(len, self._graph.store.edge_table(names, self._run)):
            first, second = (self._numbers(batch, name) for name in self._names)
            yield pairs(to_numpy(batch[0]), to_numpy(batch[1])), first, second

    def _numbers(self, batch: pa.RecordBatch, name: str | None) -> Array:
        if name is None:
            return np.ones(len(batch), np.int64)
        floats = as_floats(batch[name])
        for row in np.flatnonzero(~np.isfinite(floats))[:1]:
            ends = self._graph.ids([batch[end][row].as_py() for end in (0, 1)], self._run)
            raise EmgraphError(f"the edge {tuple(ends)} has no number in {name!r}. Correct it.")
        return to_numpy(batch[name]) if pa.types.is_integer(batch[name].type) else floats

    def _cost(self, name: str | None, seen: list[Array]) -> Cost:
        extremes = seen[0] if seen else np.zeros(2, np.int64)
        whole, room = extremes.dtype.kind != "f", MOST_UNITS // max(self._graph.vertices, 1)
        if (greatest := max(map(abs, extremes.tolist()))) > room and whole:
            raise EmgraphError(
                f"a forest's {name!r} could add up to more than 64 bits hold. Give it in a larger "
                "unit, or as floats."
            )
        units = Units(None, room) if whole else units_for(False, greatest, room)
        least, most = units.of(extremes.astype(np.int64) if whole else extremes).tolist()
        return Cost(units, least, most - least)

    def _counted(self, ends: Array, *columns: Array) -> Array:
        wide = (it if it.dtype.kind == "f" else it.astype(np.int64) for it in columns)
        return records_of(
            *(c.units.of(it) - c.least for c, it in zip(self.costs, wide, strict=True)), ends
        )

    def _in_order(self, probe: Probe) -> Iterable[Array]:
        """Ties go by the first cost, then the second, which picks an end of a straight stretch."""
        run, factors = self._run, probe[:2]
        if factors == (1, 0):
            self._by_first = self._by_first or Records(run, 3, sort(self._records, run))
            return (
                it if probe.below is None else it[it[:, 1] < probe.below] for it in self._by_first
            )
        most = sum(factor * cost.span for factor, cost in zip(factors, self.costs, strict=True))
        shift = max(most.bit_length() - 64, 0)

        def keyed(batch: Array) -> Array:
            records = np.empty((len(batch), 5), np.uint64)
            _add_keys(batch, u64(factors[0]), u64(factors[1]), u64(shift), records)
            return records

        return (batch[:, 2:] for batch in sort(map(keyed, self._records), run))

    def forest(self, probe: Probe, joining: Joining) -> Iterable[Arcs]:
        batches = map(np.ascontiguousarray, filter(len, self._in_order(probe)))
        columns = ((*halves(batch, 2), batch[:, 0], batch[:, 1]) for batch in batches)
        return joining(Arcs(*(column.copy() for column in it)) for it in columns)

    def point(self, probe: Probe, joining: Joining) -> Point:
        first = second = worst = edges = 0
        for *_, firsts, seconds in self.forest(probe, joining):
            assert firsts is not None and seconds is not None
            first, second = first + int(firsts.sum()), second + int(seconds.sum())
            worst, edges = max(worst, int(seconds.max(initial=0))), edges + len(firsts)
        return Point(first, second, worst, edges, probe)


@step
def _product(one: int, other: int) -> tuple[int, int]:
    """The high and the low 64 bits."""
    half, mask = u64(32), u64(0xFFFFFFFF)
    low = (one & mask) * (other & mask)
    middle = (one >> half) * (other & mask) + (low >> half)
    crossed = (one & mask) * (other >> half) + (middle & mask)
    return (one >> half) * (other >> half) + (middle >> half) + (crossed >> half), one * other


@kernel
def _add_keys(links: Array, first: int, second: int, shift: int, records: Array) -> None:
    """A key of 128 bits, with its leading 64 in the first word, which the sorter looks at first."""
    for row in range(len(links)):
        (high, low), more = _product(first, links[row, 0]), _product(second, links[row, 1])
        low += more[1]
        high += more[0] + u64(low < more[1])
        records[row, 0] = high << (u64(64) - shift) | low >> shift if shift else low
        records[row, 1] = low
        for column in range(3):
            records[row, 2 + column] = links[row, column]
