"""Vertex delays, and the step that every search over them shares.

A search's `distance` is the delay on arriving at a vertex, and its key the delay on leaving. Every
arc out of a vertex costs the same, so the first arrival is the earliest and no key is ever lowered.

Delays are float64, which holds whole numbers exactly up to 2^53. Gains are added up in fixed point,
so that the order in which threads add them cannot change a choice.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.attributes import as_floats
from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import Dijkstra, reach
from emgraph.engine.tasks import checkpointed_as
from emgraph.external.columns import batch_of
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import step, u64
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


def load_delays(graph: Graph, scenario: Scenario, run: Run) -> Array:
    delays = run.budget.zeros(graph.vertices, np.float64, "delays")
    if scenario.column is None:
        delays.fill(1)
    filled = 0
    for batch in (
        graph.store.vertex_table([scenario.column], run) if scenario.column is not None else ()
    ):
        values = as_floats(batch[0])
        sound = (values >= 0) & (values <= _GREATEST_DELAY)
        for row in np.flatnonzero(~sound)[:1].tolist():
            vertex, value = graph.ids([filled + row], run)[0], batch[0][row].as_py()
            raise EmgraphError(
                f"the vertex {vertex!r} has {'no' if value is None else f'{value} as its'} "
                f"{scenario.column!r}. Give every vertex a delay from 0 to {_GREATEST_DELAY:g} "
                "in the --vertices file, and import again."
            )
        delays[filled : filled + len(values)] = values
        filled += len(values)
    delays[list(scenario.upgraded)] = 0
    return delays


def gain_scale(delays: Array, pairs: int) -> float:
    """The greatest power of two by which the gains of so many pairs fit in int64."""
    return math.ldexp(1, min(62 - math.frexp(delays.max(initial=0) * pairs)[1], _GREATEST_EXPONENT))


def finer_scale(scale: float, best: int, terms: int, delays: Array) -> float | None:
    """A scale at which to add the gains up again, if this one was too coarse to rank them.

    That happens when a huge delay, which sets the first scale, gains nothing. `best` is the
    greatest gain at this scale, and a sum of so many rounded `terms`.
    """
    spare_bits = 61 - (best + terms).bit_length()
    if spare_bits < _WORTH_REFINING or scale >= 2.0**_GREATEST_EXPONENT:
        return None
    if scale * float(delays.min(initial=np.inf, where=delays > 0)) >= _FINE_ENOUGH:
        return None
    return min(scale * 2.0**spare_bits, 2.0**_GREATEST_EXPONENT)


def gain_batches(gains: Array, run: Run) -> Iterator[pa.RecordBatch]:
    for start, stop in spans(len(gains), run.batch_rows(16)):
        vertices = start + np.flatnonzero(gains[start:stop])
        if len(vertices):
            yield batch_of(vertex=vertices, gain=gains[vertices])


@step
def arrive(search: Dijkstra, delays: Array, vertex: int, delay: float, parent: int) -> None:
    reach(search, vertex, vertex, delay, parent, delay + delays[u64(vertex)])
