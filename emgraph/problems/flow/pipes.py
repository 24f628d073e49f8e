"""Each link's capacity, cost and least flow, in the order of the edge table."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.attributes import as_floats, is_numeric
from emgraph.engine.expressions import Expression, selecting
from emgraph.engine.graphs import Graph
from emgraph.engine.search.lengths import LONGEST
from emgraph.external.columns import batch_of, is_valid, side_by_side, to_numpy
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run


class Pipes(NamedTuple):
    """A batch of links."""

    tails: Array
    heads: Array
    capacities: Array  # the greatest of their type where there is no limit
    costs: Array
    lows: Array


class Columns(NamedTuple):
    """Without a capacity, each link has 1."""

    capacity: Expression | None
    cost: Expression | None
    low: Expression | None
    timed: bool  # the costs are times, and so not negative


def is_unlimited(capacities: Array) -> Array:
    return capacities == (LONGEST if capacities.dtype.kind == "i" else np.inf)


def _numbers(column: pa.Array) -> Array:
    """int64 or float64, with the greatest of those for a null."""
    if pa.types.is_integer(column.type):
        values = to_numpy(column)
        if values.dtype == np.uint64:
            values = np.minimum(values, np.uint64(LONGEST))
        values = values.astype(np.int64, copy=False)
        return np.where(is_valid(column), values, LONGEST) if column.null_count else values
    values = as_floats(column)
    return np.where(np.isnan(values), np.inf, values)


class PipeTable:
    """It reads the edge table once, and refuses what no flow could use."""

    def __init__(self, graph: Graph, columns: Columns, run: Run) -> None:
        self.graph, self.columns, self._run = graph, columns, run
        self.whole_capacities = self.whole_costs = True
        self._spool = Spool(run)
        given = {n: it for n, it in zip(columns._fields[:3], columns[:3], strict=True) if it}
        with contextlib.ExitStack() as held:
            streams = [self._evaluated(it, held) for it in given.values()]
            ends = graph.store.edge_table(["src_index", "dst_index"], run)
            for batch, *others in side_by_side(ends, *streams):
                values = {name: _numbers(it[0]) for name, it in zip(given, others, strict=True)}
                batch = batch_of(src=batch[0], dst=batch[1], **values)
                self._check(self._pipes(batch))
                self._spool.append(batch)
        self.count = self._spool.rows

    def _evaluated(self, given: Expression, held: contextlib.ExitStack) -> Iterator[pa.RecordBatch]:
        store, run = self.graph.store, self._run
        schema = store.edge_schema().remove(0).remove(0)
        if given.sql in schema.names and (
            is_numeric(schema.field(given.sql).type) or not store.manifest.edges
        ):
            return filter(len, store.edge_table([given.sql], run))
        schema = schema if schema.names else store.edge_schema()  # DuckDB needs some column
        selection = held.enter_context(selecting(schema, None, given, run))
        batches = selection.of_each(store.edge_table(selection.columns or ["src_index"], run), run)
        return (pa.record_batch([selected.weights], ["value"]) for _, selected in batches)

    @staticmethod
    def _pipes(batch: pa.RecordBatch) -> Pipes:
        own = dict(zip(batch.schema.names, map(to_numpy, batch.columns), strict=True))
        zeros = np.zeros(len(batch), np.int64)
        capacities = own["capacity"] if "capacity" in own else zeros + 1
        return Pipes(
            own["src"], own["dst"], capacities, own.get("cost", zeros), own.get("low", zeros)
        )

    def __iter__(self) -> Iterator[Pipes]:
        return map(self._pipes, self._spool)

    def _check(self, pipes: Pipes) -> None:
        def refuse(wrong: Array, problem: str) -> None:
            for link in np.flatnonzero(wrong)[:1]:
                ends = self.graph.ids([int(pipes.tails[link]), int(pipes.heads[link])], self._run)
                raise EmgraphError(f"the link {tuple(ends)} {problem}. Correct it.")

        capacities, costs, lows = pipes[2:]
        self.whole_capacities &= capacities.dtype.kind == lows.dtype.kind == "i"
        self.whole_costs &= costs.dtype.kind == "i"
        refuse(capacities < 0, "has a negative capacity")
        if cost := self.columns.cost:
            refuse(is_unlimited(costs) | (costs == -np.inf), f"has no number for {cost.flag}")
            if self.columns.timed:
                refuse(costs < 0, "has a negative time")
            if not self.graph.directed:
                refuse(costs < 0, "has a negative cost, and no direction")
            refuse((costs < 0) & is_unlimited(capacities), "has a negative cost, and no capacity")
        if self.columns.low:
            wrong = (lows < 0) | (lows > capacities) | is_unlimited(lows)
            refuse(wrong, "needs a `low` from 0 up to its capacity")
