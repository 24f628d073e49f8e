"""The first phase of an import: every input is recognised, then read, checked and spooled."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

from emgraph.external.checkpoint import Checkpoint
from emgraph.formats.finding import find_files
from emgraph.formats.inputs import open_table, paths_in, unpack
from emgraph.formats.objects import table_of
from emgraph.formats.sources import Source
from emgraph.formats.table import Table
from emgraph.ingest.choices import ImportChoices
from emgraph.ingest.doubts import doubts_about
from emgraph.ingest.rejects import Rejects
from emgraph.ingest.roles import (
    Roles,
    assign_roles,
    attribute_name,
    check_attribute_names,
    vertex_columns,
)
from emgraph.ingest.rows import Cursor, Reading, SpooledRows
from emgraph.ingest.values import MARK_DOUBT
from emgraph.runtime.errors import BudgetError, EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.manifest import MAX_VERTICES

_MOST_WARNINGS = 20
# What a `Reader` keeps in a checkpoint, besides the rejects.
SAVED_ROWS = ("edges-keys", "edges-kept", "among-keys", "among-kept")


@dataclasses.dataclass
class Input:
    """All that was read."""

    edges: SpooledRows
    listed: SpooledRows  # vertices with their attributes
    mentioned: SpooledRows  # vertices that count only for their ids
    declared: range
    directed: bool
    detected: dict[str, Any]
    warnings: list[str]
    rejects: Rejects


def check_vertex_count(count: int, subject: str) -> None:
    if count > MAX_VERTICES:
        raise EmgraphError(
            f"{subject} {count:,} vertices, and a store holds at most {MAX_VERTICES:,}. "
            "Check the file, or split the graph."
        )


def vertex_sources(choices: ImportChoices, run: Run) -> list[Source]:
    return unpack(find_files(paths_in(choices.vertices) or []), run)


def vertex_tables(sources: Sequence[Source], choices: ImportChoices, run: Run) -> list[Table]:
    if sources or choices.vertices is None:
        return [open_table(source, choices.vertex_hints(), run) for source in sources]
    return [table_of(choices.vertices, vertices=True).with_hints(choices.vertex_hints())]


def _plans(
    tables: Sequence[Table], choices: ImportChoices, ends: Sequence[str], run: Run
) -> list[tuple[Table, Roles]]:
    """Every file's layout is checked before any is read at length."""
    plans = []
    for table in tables:
        roles = assign_roles(table, choices.columns, run, ends)
        plans.append((table, roles))
        ends = [table.names[roles.src], table.names[roles.dst]]
    for table, other in plans:
        first, roles = plans[0]
        if ids := table.declared.ids:
            check_vertex_count(ids.stop - ids.start, f"{table.name} declares")
        both = f"only one of {first.name} and {table.name}"
        if table.named != first.named and roles.columns() != other.columns():
            raise EmgraphError(
                f"{both} has a header, and their columns may differ. Give --src, --dst and "
                "--weight by number, or add the header."
            )
        if (other.weight is None) != (roles.weight is None) and choices.default_weight is None:
            raise EmgraphError(
                f"{both} has weights. Give --weight COLUMN, --default-weight W or --weight none."
            )
        directions = {bool(table.declared.directed), bool(first.declared.directed)}
        if choices.directed is None and len(directions) > 1:
            raise EmgraphError(f"{both} is directed. Give --directed or --undirected.")
    return plans


def _check_count(table: Table, rows: int, warnings: list[str]) -> None:
    if table.declared.rows in (None, rows):
        return
    message = f"{table.name} has {rows:,} rows, but its header says {table.declared.rows:,}"
    cause = "is probably cut short" if rows < (table.declared.rows or 0) else "may be damaged"
    if table.declared.rows_binding:
        raise EmgraphError(f"{message}. It {cause}: fetch it again, or correct the header.")
    warnings.append(f"{message}: it {cause}")


def _vertex_names(table: Table, columns: Sequence[int]) -> list[str]:
    names = [attribute_name(table, column) for column in columns[1:]]
    check_attribute_names(table, names, ("id", "index"))
    return names


def _common_vertex_names(tables: Sequence[tuple[Table, list[int]]]) -> list[str]:
    names = _vertex_names(*tables[0]) if tables else []
    for table, columns in tables:
        if not table.names or _vertex_names(table, columns) != names:
            raise EmgraphError(f"{table.name} lacks the columns of a vertices file. Match them.")
    return names


class Reader:
    """Checks every input's layout when it is made, and reads them all in `read`."""

    def __init__(
        self,
        tables: Sequence[Table],
        vertices: Sequence[Table],
        choices: ImportChoices,
        run: Run,
        earlier_ends: Sequence[str] = (),
    ) -> None:
        self._tables, self._choices, self._run = tables, choices, run
        self._plans = _plans(
            [table for table in tables if not table.empty], choices, earlier_ends, run
        )
        self._first = self._plans[0][0] if self._plans else None
        self._roles = self._plans[0][1] if self._plans else Roles(0, 1, None, [])
        declared = bool(self._first and self._first.declared.directed)
        self.directed = declared if choices.directed is None else bool(choices.directed)
        self.estimated_rows = sum(table.estimated_rows for table in tables)
        ranges = [table.declared.ids for table in tables if table.declared.ids] or [range(0)]
        self.declared = range(min(r.start for r in ranges), max(r.stop for r in ranges))
        # A format's own vertex attributes are kept if no other list of vertices competes.
        self._own = self._first if len(self._plans) == 1 and not vertices else None
        if self._own and self._own.vertex_table:
            vertices = [self._own.vertex_table]
        self._warnings = [note for table in (*tables, *vertices) for note in table.notes]
        if self._first:
            self._warnings += doubts_about(self._first, self._roles, choices, run)
        self._vertices = []
        for table in (table for table in vertices if not table.empty):
            columns, doubts = vertex_columns(table, run)
            self._vertices.append((table, columns))
            self._warnings += doubts
        self._vertex_names = _common_vertex_names(self._vertices)

    def read(self, checkpoint: Checkpoint) -> Input:
        # Encoding leaves little memory for the reader, which may turn out to need it for a huge
        # page or id. So only what can be read again is encoded at once.
        if self._only_parquet and not self._roles.keep and self._choices.bad_rows != "skip":
            with contextlib.suppress(BudgetError), self._run.budget.on_trial():
                return self._read(checkpoint, encoding=True)
        return self._read(checkpoint, encoding=False)

    @property
    def _only_parquet(self) -> bool:
        return all(table.format == "parquet" for table, _ in self._plans)

    def _read(self, checkpoint: Checkpoint, encoding: bool) -> Input:
        first, roles, run = self._first, self._roles, self._run
        rejects = Rejects(checkpoint.spool("rejects"), checkpoint.state.get("bad_rows", 0))
        choices = self._choices
        reading = Reading(
            choices.decimal,
            rejects if choices.bad_rows == "skip" else None,
            null=choices.null,
            default_weight=choices.default_weight,
        )
        weighted = roles.weight is not None or choices.default_weight is not None
        names = [attribute_name(first, column) for column in roles.keep] if first else []
        edges = SpooledRows(run, 2, weighted, names)
        among = SpooledRows(run, names=self._own.vertex_names if self._own else ())
        with edges.encoding_names() if encoding else contextlib.nullcontext():
            self._read_edges(edges, among, reading, rejects, checkpoint)
        if first and rejects.count and not edges.keys.rows:
            raise EmgraphError(
                f"every row of {first.name} is bad. Run without --bad-rows skip to see why."
            )
        if edges.ids.first_mark and not choices.text_ids and not edges.ids.explains_mark:
            self._warnings.append(f"{edges.ids.first_mark} {MARK_DOUBT}")
        if self._tables and not edges.keys.rows:
            self._warnings.append(f"{self._tables[0].name} has no edges")

        listed, mentioned = SpooledRows(run, names=self._vertex_names), among
        for table, columns in self._vertices:
            _check_count(table, listed.read(table, columns, reading), self._warnings)
        if among.names:
            listed, mentioned = among, listed
        for table, _ in [] if self._own else self._plans:
            if table.vertex_table:
                mentioned.read(table.vertex_table, [0], reading)
            if table.vertex_names or (table.vertex_table and len(table.vertex_table.names) > 1):
                self._warnings.append(f"the vertex attributes of {table.name} were left out")
        detected = {"files": len(self._tables), **(_detected(first, roles) if first else {})}
        warnings = self._warnings[:_MOST_WARNINGS]
        return Input(
            edges, listed, mentioned, self.declared, self.directed, detected, warnings, rejects
        )

    def _read_edges(
        self,
        edges: SpooledRows,
        among: SpooledRows,
        reading: Reading,
        rejects: Rejects,
        checkpoint: Checkpoint,
    ) -> None:
        # Parquet is as quick to read again as a copy of it would be.
        saving = not self._only_parquet
        if saving:
            edges.save_in(checkpoint, "edges")
            among.save_in(checkpoint, "among")
        done, cursor = (
            checkpoint.state.get("tables", 0),
            Cursor(**checkpoint.state.get("cursor", {})),
        )
        self._warnings = checkpoint.state.get("warnings", self._warnings)

        def save() -> None:
            if saving and checkpoint.due:
                spools = {"edges": edges.describe(), "among": among.describe()}
                counts = {"tables": done, "cursor": vars(cursor), "bad_rows": rejects.count}
                checkpoint.save(spools | counts | {"warnings": self._warnings})

        for table, roles in self._plans[done:]:
            both_ways = self.directed and table.declared.directed is False
            way = reading._replace(both_ways=both_ways)
            own_weights = roles.weight is not None and table.names[roles.weight] == "weight"
            if own_weights and way.default_weight is None:
                way = way._replace(default_weight=table.declared.default_weight)
            _check_count(
                table, edges.read(table, roles.columns(), way, among, cursor, save), self._warnings
            )
            done, cursor = done + 1, Cursor()
            save()


def _detected(table: Table, roles: Roles) -> dict[str, Any]:
    used = {"src": roles.src, "dst": roles.dst, "weight": roles.weight}
    read = set(roles.columns())
    return {
        "format": table.format,
        **({"delimiter": table.delimiter} if table.format == "csv" else {}),
        "header": table.named,
        "columns": {role: table.names[i] for role, i in used.items() if i is not None},
        "columns_ignored": [name for i, name in enumerate(table.names) if i not in read],
    }
