"""The last phase of a small append: the new rows, sorted, are merged into the store's order."""

import pyarrow as pa

from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.ingest.rows import settled_batch
from emgraph.runtime.run import Run
from emgraph.store.arcs import ArcSorter
from emgraph.store.manifest import Weights
from emgraph.store.patching import Patch, PatchWriter
from emgraph.store.store import Store
from emgraph.store.writer import edge_fields, table_rows


class Merged:
    """Like `Sorted`, but its sorter takes only the new edges, each one way."""

    def __init__(
        self,
        writer: PatchWriter,
        old: Store,
        moved: Vector | None,
        weights: Weights | None,
        attributes: tuple[pa.Schema, Spool] | None,
        numbered: bool,
        run: Run,
    ) -> None:
        self.writer, self._old, self._moved, self._run = writer, old, moved, run
        self._weights, self._attributes = weights, attributes
        self.sorter = ArcSorter(run, run.budget.available // 2, writer.vertices, weights, numbered)

    def write(self, duplicates: str) -> None:
        run, extra = self._run, list(self._attributes[0]) if self._attributes else []
        schema = pa.schema([*edge_fields(self._weights), *extra])
        with self.writer.naming_clashes(duplicates):
            rows = table_rows(self.sorter.sorted(duplicates), self._attributes, run)
            added = Spool(run, (pa.RecordBatch.from_arrays(row, schema=schema) for row in rows))
        del self.sorter
        patch = Patch(self._old, Spool(run), self._moved, added, duplicates)
        own = len(schema) - len(extra)

        def settle(batch: pa.RecordBatch) -> pa.RecordBatch:
            columns = batch.columns[:own]
            if self._weights and batch[2].type != schema[2].type:
                columns[2] = batch[2].cast(schema[2].type, safe=False)
            if extra:
                stored = batch.select(schema.names[own:])
                columns += settled_batch(stored, pa.schema(extra)).columns
            return pa.RecordBatch.from_arrays(columns, schema=schema)

        self.writer.write_patched_edges(patch, schema, settle)
