"""From what each arc carries to a row for each link, with its utilization.

Parallel links share an arc's traffic evenly, or in proportion to the column that splits it. Those
proportions are the same for every destination, so the totals can be divided at the end.

Memory: any. I/O: a scan of the edge table for each column, and a sort if the graph is undirected.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX
from emgraph.engine.arc_columns import bundled, link_values
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, Totals, joined
from emgraph.external.columns import RowReader, batch_of, is_valid, to_arrow, to_numpy
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


class Links:
    """The columns that rows need. A bad value is refused here, before any search."""

    def __init__(self, graph: Graph, split: str | None, capacity: str | None, run: Run) -> None:
        self._capacities = None if capacity is None else link_values(graph, capacity, True, run)
        self._shares = link_values(graph, split, False, run) if graph.parallel_links else None
        numbers = ["traffic"] if capacity is None else ["traffic", "utilization"]
        fields = [("src", VERTEX), ("dst", VERTEX), *((name, pa.float64()) for name in numbers)]
        self.schema = pa.schema(fields)

    def rows(self, arcs: Totals) -> Iterator[pa.RecordBatch]:
        for links, limits in self._loaded(arcs):
            tails, heads = links.ends()
            columns = {"traffic": links.sums}
            if limits is not None:
                with np.errstate(divide="ignore", over="ignore"):
                    loads = np.nan_to_num(links.sums / limits, nan=0.0, posinf=np.inf)
                columns["utilization"] = to_arrow(loads, ~np.isnan(limits))
            if len(tails):
                yield batch_of(src=tails, dst=heads, **columns)

    def _loaded(self, arcs: Totals) -> Iterator[tuple[Sums, Array | None]]:
        """The links that carry traffic, and their capacities."""
        if self._shares is not None:
            return self._divided(arcs, self._shares)
        if self._capacities is None:
            return ((part, None) for part in arcs)
        return ((part, limits.sums) for part, limits in joined(arcs, self._capacities))

    def _divided(self, arcs: Totals, shares: Totals) -> Iterator[tuple[Sums, Array | None]]:
        capacities = RowReader(part.batch() for part in self._capacities or ())
        for (links, carried), (_, bundle) in zip(
            joined(shares, arcs), joined(shares, bundled(shares)), strict=True
        ):
            parts = np.divide(
                links.sums, bundle.sums, out=1 / bundle.squares, where=bundle.sums > 0
            )
            loaded = links._replace(sums=carried.sums * parts)
            used, limits = loaded.sums > 0, None
            if self._capacities is not None:
                limits = to_numpy(capacities.take(len(used))["sum"])[used]
            yield loaded.rows(used), limits


def busiest_link(graph: Graph, rows: Spool, run: Run) -> dict[str, Any]:
    """For the summary: the first row with the most in the last column."""
    most, ends, name = 0.0, [], ""
    for batch in filter(len, rows):
        name = batch.schema.names[-1]
        loads = np.where(is_valid(batch[name]), to_numpy(batch[name]), 0)
        if loads[top := loads.argmax()] > most:
            most, ends = float(loads[top]), [batch[end][top].as_py() for end in ("src", "dst")]
    return {"busiest": graph.ids(ends, run), f"max_{name}": most} if ends else {}


def named_demands(graph: Graph, demands: list[list[float]], run: Run) -> list[dict[str, Any]]:
    """For the summary: some (source, target) by their ids."""
    ends = graph.ids([int(end) for ends in demands for end in ends], run) if demands else []
    return [{"source": s, "target": t} for s, t in zip(ends[::2], ends[1::2], strict=True)]
