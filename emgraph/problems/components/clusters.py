"""The rows of `components` with sizes, lasting names or several thresholds.

Memory: any; 4 bytes a vertex spare the look-ups their sorts.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.verify.streams import require, require_figures
from emgraph.engine.vertex_columns import values_at
from emgraph.external.columns import batch_of, side_by_side, to_numpy
from emgraph.external.gather import gather
from emgraph.external.joins import matches
from emgraph.external.records import Records, every_number, halves, pairs, records_of
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.components.names import Previous, name_components
from emgraph.problems.components.sizes import component_sizes
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans


class Wanted(NamedTuple):
    thresholds: list[float]  # descending; empty for the whole graph
    sizes: bool
    previous: Previous | None


def cluster_rows(graph: Graph, labels: Vector, wanted: Wanted, run: Run) -> Answer:
    """`labels` gives the smallest vertex of every vertex's component, threshold after threshold."""
    n, previous = graph.vertices, wanted.previous
    levels: list[float | None] = [*wanted.thresholds] or [None]
    columns = {"component": labels}
    if wanted.sizes:
        columns["size"] = Vector(run, labels.count, np.uint32)
    if previous:
        columns["component"] = Vector(run, labels.count, np.int64)  # rows of `names`
    names, figures = Spool(run), []
    for level, threshold in enumerate(levels):
        own = (labels.read(level * n + a, level * n + b) for a, b in spans(n, run.batch_rows(32)))
        rows = Spool(run, (batch_of(component=piece) for piece in own))
        sized = Records(run, 1, _sized(rows, run))
        largest = max((int(halves(batch)[1].max()) for batch in sized), default=0)
        figures.append({"components": sized.rows, "largest": largest})
        if wanted.sizes:
            _spread(sized, rows, columns["size"], level * n, 0, run)
        if previous:
            named = name_components(graph, _beside_vertices(rows, run), previous, threshold, run)
            _spread(_numbered(sized), rows, columns["component"], level * n, names.rows, run)
            figures[-1] |= named.fates
            for batch in named.names:
                names.append(batch)
    batches = _interleaved(columns, n, wanted.thresholds, run)
    kinds = {"vertex": VERTEX, "threshold": pa.float64(), "component": VERTEX, "size": pa.int64()}
    if previous:
        batches, kinds["component"] = _with_names(Spool(run, batches), names, run), previous.type
    shown = ["vertex", *["threshold"] * bool(wanted.thresholds), *columns]
    schema = pa.schema((name, kinds[name]) for name in shown)
    ids = ["vertex"] if previous else ["vertex", "component"]
    return Answer(None, _summary(figures, wanted.thresholds), schema, Spool(run, batches), ids)


def _summary(figures: list[dict[str, int]], thresholds: list[float]) -> dict[str, Any]:
    totals: dict[str, Any] = {
        name: (max if name == "largest" else sum)(own[name] for own in figures)
        for name in figures[0]
    }
    each = dict(zip(map(str, reversed(thresholds)), reversed(figures), strict=False))
    return totals | ({"by_threshold": each} if thresholds else {})


def _sized(rows: Spool, run: Run) -> Iterator[Array]:
    """Ascending pairs of a component and its size."""
    for names, sizes in component_sizes(rows, run):
        yield records_of(pairs(names[sizes > 0], sizes[sizes > 0]))


def _numbered(components: Records) -> Iterator[Array]:
    passed = 0
    for batch in components:
        yield records_of(pairs(halves(batch)[0], np.arange(passed, passed + len(batch))))
        passed += len(batch)


def _beside_vertices(rows: Spool, run: Run) -> Records:
    paired = Records(run, 1)
    for batch in rows:
        vertices = np.arange(paired.rows, paired.rows + len(batch))
        paired.append(records_of(pairs(vertices, to_numpy(batch[0]))))
    return paired


def _spread(
    values: Iterable[Array], rows: Spool, column: Vector, start: int, added: int, run: Run
) -> None:
    """From pairs of a component and a value, write that plus `added` for each vertex."""
    by_component = Vector(run, rows.rows, np.uint32, run.budget.state_room // 2)
    found = matches(every_number(rows.rows, run), values, 1)
    by_component.rewrite(halves(match)[1] for _, match, _ in found)
    for _, (own,) in values_at(rows, ["component"], by_component, run):
        column.write(start, own.astype(column.dtype) + added)
        start += len(own)


def _interleaved(
    columns: dict[str, Vector], n: int, thresholds: list[float], run: Run
) -> Iterator[pa.RecordBatch]:
    """By vertex, and then by ascending threshold."""
    levels = max(len(thresholds), 1)
    for start, stop in spans(n, run.batch_rows(32 * levels)):
        row = {"vertex": np.repeat(np.arange(start, stop, dtype=np.uint32), levels)}
        if thresholds:
            row["threshold"] = np.tile(np.array(thresholds[::-1], np.float64), stop - start)
        for name, column in columns.items():
            parts = [column.read(at * n + start, at * n + stop) for at in reversed(range(levels))]
            row[name] = np.column_stack(parts).ravel()
        if "size" in row:
            row["size"] = row["size"].astype(np.int64)
        yield batch_of(**row)


def _with_names(rows: Spool, names: Spool, run: Run) -> Iterator[pa.RecordBatch]:
    wanted = (batch["component"] for batch in rows)
    found = gather(names, wanted, run, run.budget.available // 2) if rows.rows else ()
    for batch, named in side_by_side(rows, found):
        yield batch.set_column(batch.schema.names.index("component"), "component", named[0])


def verify_clusters(
    answer: Answer,
    graph: Graph,
    wanted: Wanted,
    true_labels: Callable[[], Iterable[Array]],
    run: Run,
) -> None:
    """The rows are those that follow from components that have been found, or checked, apart."""
    labels = Vector(run, max(len(wanted.thresholds), 1) * graph.vertices, np.uint32)
    labels.rewrite(true_labels())
    expected = cluster_rows(graph, labels, wanted, run)
    require(answer.rows.rows == expected.rows.rows, "some vertices have no row")
    for given, right in side_by_side(answer.rows, expected.rows):
        require(given.equals(right), "a vertex has the wrong component or size")
    require_figures(answer, **expected.summary)
