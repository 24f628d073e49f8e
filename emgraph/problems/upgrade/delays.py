"""Vertex delays, which are kept in scratch and read through the block pool.

A search's `distance` is the delay on arriving at a vertex, and its key the delay on leaving. Every
arc out of a vertex costs the same, so the first arrival is the earliest and no key is ever lowered.

Delays are float64, which holds whole numbers exactly up to 2^53. Gains are added up in fixed point,
so that the order in which threads add them cannot change a choice.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.attributes import as_floats
from emgraph.engine.bitmaps import set_bits
from emgraph.engine.graphs import Graph
from emgraph.engine.tasks import checkpointed_as
from emgraph.external.blockfile import BlockFile, BlockWriter
from emgraph.external.blocks import items_at, items_of
from emgraph.external.pool import Access, Pool, constant_pool, least_memory, open_pools, read_one
from emgraph.runtime.bits import has_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import step
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_GREATEST_DELAY = 1e200  # so that no total overflows
_GREATEST_EXPONENT = 1000  # of a scale
_WORTH_REFINING = 16  # bits
_FINE_ENOUGH = 2**30  # the least delay, in fixed point


@checkpointed_as("emgraph.network.upgrade.delays.Scenario")
class Scenario(NamedTuple):
    column: str | None  # of delays; without one, every delay is 1
    upgraded: tuple[int, ...] = ()
    long_paths: float = 0.0  # a pair counts if its delay before any upgrade is at least this

    def after(self, steps: int) -> "Scenario":
        return self._replace(upgraded=self.upgraded[:steps])


class DelayRange(NamedTuple):
    greatest: float
    least: float  # above 0; infinite if there is none
    delayed: int  # how many vertices have a delay
    whole: bool


class DelayView(NamedTuple):
    """One thread's, for `delay_of`."""

    stored: Pool
    all_one: bool
    upgraded: Array  # a bitmap


@step
def delay_of(delays: DelayView, vertex: int) -> float:
    if has_bit(delays.upgraded, vertex):
        return 0.0
    return 1.0 if delays.all_one else read_one(delays.stored, vertex)


class Delays:
    """Those of a scenario."""

    def __init__(self, graph: Graph, scenario: Scenario, run: Run) -> None:
        self._vertices, self._run, self._name = graph.vertices, run, (id(graph), *scenario[:2])
        self._upgraded, self._file = np.array(scenario.upgraded, np.uint32), None
        if (column := scenario.column) is not None:
            write = functools.partial(_write_delays, graph, column, run)
            self._file = run.shared(("delays", id(graph), column), write)
        self.nbytes = self._file.nbytes if self._file else 0

    def pieces(self) -> Iterator[tuple[int, Array]]:
        """Fresh arrays, each after its first vertex."""
        cuts = list(spans(self._vertices, self._run.batch_rows(32)))
        ones = (np.ones(stop - start) for start, stop in cuts)
        stored = items_of(self._file, self._run) if self._file else ones
        for (start, stop), piece in zip(cuts, stored, strict=True):
            piece[self._upgraded[(start <= self._upgraded) & (self._upgraded < stop)] - start] = 0
            yield start, piece

    def load(self) -> Array:
        delays = self._run.budget.zeros(self._vertices, np.float64, "delays")
        for start, piece in self.pieces():
            delays[start : start + len(piece)] = piece
        return delays

    @property
    def range(self) -> DelayRange:
        return self._run.shared(("range of delays", *self._name), self._range)

    def _range(self) -> DelayRange:
        found = DelayRange(0.0, math.inf, 0, True)
        for _, piece in self.pieces():
            found = DelayRange(
                float(piece.max(initial=found.greatest)),
                float(piece.min(initial=found.least, where=piece > 0)),
                found.delayed + int(np.count_nonzero(piece)),
                found.whole and bool((piece == np.floor(piece)).all()),
            )
        return found

    @contextlib.contextmanager
    def views(self, memory: int, readers: int) -> Iterator[list[DelayView]]:
        """They take a bit a vertex beside `memory`."""
        run = self._run
        upgraded = run.budget.zeros(words_for(self._vertices), np.uint64, "delays")
        set_bits(upgraded, self._upgraded)
        if self._file is None:
            yield [DelayView(constant_pool(np.float64(1)), True, upgraded)] * readers
            return
        memory = max(memory, least_memory(run, readers))
        with open_pools(self._file, run, memory, Access.SCATTERED, readers) as pools:
            yield [DelayView(pool, False, upgraded) for pool in pools]

    @contextlib.contextmanager
    def reading(self) -> Iterator[Callable[[Array], Array]]:
        """A function from vertices to their delays."""
        with self.views(self._run.budget.available // 2, 1) as (view,):

            def delays_at(vertices: Array) -> Array:
                stored = np.ones(len(vertices)) if view.all_one else items_at(view.stored, vertices)
                return np.where(np.isin(vertices, self._upgraded), 0.0, stored)

            yield delays_at


def _write_delays(graph: Graph, column: str, run: Run) -> BlockFile:
    folder = run.scratch_folder()
    try:
        writer = BlockWriter(folder.path / "delays", np.float64, run)
        for batch in graph.store.vertex_table([column], run):
            values = as_floats(batch[0])
            sound = (values >= 0) & (values <= _GREATEST_DELAY)
            for row in np.flatnonzero(~sound)[:1].tolist():
                vertex, value = graph.ids([writer.count + row], run)[0], batch[0][row].as_py()
                raise EmgraphError(
                    f"the vertex {vertex!r} has {'no' if value is None else f'{value} as its'} "
                    f"{column!r}. Give every vertex a delay from 0 to {_GREATEST_DELAY:g} "
                    "in the --vertices file, and import again."
                )
            writer.append(values)
        writer.close()
        return BlockFile(folder.path / "delays", np.float64, writer.count)
    finally:
        folder.close()


def gain_scale(delays: Delays, pairs: int) -> float:
    """The greatest power of two by which the gains of so many pairs fit in int64."""
    return math.ldexp(1, min(62 - math.frexp(delays.range.greatest * pairs)[1], _GREATEST_EXPONENT))


def finer_scale(scale: float, best: int, terms: int, delays: Delays) -> float | None:
    """A scale at which to add the gains up again, if this one was too coarse to rank them.

    That happens when a huge delay, which sets the first scale, gains nothing. `best` is the
    greatest gain at this scale, and a sum of so many rounded `terms`.
    """
    spare_bits = 61 - (best + terms).bit_length()
    if spare_bits < _WORTH_REFINING or scale >= 2.0**_GREATEST_EXPONENT:
        return None
    if scale * delays.range.least >= _FINE_ENOUGH:
        return None
    return min(scale * 2.0**spare_bits, 2.0**_GREATEST_EXPONENT)
