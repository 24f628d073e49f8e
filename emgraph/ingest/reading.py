"""The first phase of an import: every input is recognised, then read, checked and spooled."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from emgraph.formats.inputs import find_files, open_table, paths_in, unpack
from emgraph.formats.objects import table_of
from emgraph.formats.sources import Source
from emgraph.formats.table import Table
from emgraph.ingest.choices import ImportChoices
from emgraph.ingest.rejects import Rejects
from emgraph.ingest.roles import Roles, assign_roles, attribute_name, check_attribute_names
from emgraph.ingest.rows import Reading, SpooledRows
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.manifest import MAX_VERTICES

_MOST_WARNINGS = 20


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


def check_vertex_count(count: int, subject: str) -> None:
    if count > MAX_VERTICES:
        raise EmgraphError(
            f"{subject} {count:,} vertices, and a store holds at most {MAX_VERTICES:,}. "
            "Check the file, or split the graph."
        )


def vertex_sources(choices: ImportChoices, run: Run) -> list[Source]:
    return unpack(find_files(paths_in(choices.vertices) or []), choices.vertex_hints(), run)


def vertex_tables(sources: Sequence[Source], choices: ImportChoices, run: Run) -> list[Table]:
    if sources or choices.vertices is None:
        return [open_table(source, choices.vertex_hints(), run) for source in sources]
    return [table_of(choices.vertices, vertices=True)]


def _plans(tables: Sequence[Table], choices: ImportChoices) -> list[tuple[Table, Roles]]:
    """Every file's layout is checked before any is read at length."""
    plans = [(table, assign_roles(table, choices.columns)) for table in tables]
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
        if (other.weight is None) != (roles.weight is None):
            raise EmgraphError(f"{both} has weights. Give --weight COLUMN, or --weight none.")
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


def _vertex_names(table: Table) -> list[str]:
    names = [attribute_name(table, column) for column in range(1, len(table.names))]
    check_attribute_names(table, names, ("id", "index"))
    return names


def _read_listed(
    tables: Sequence[Table], reading: Reading, warnings: list[str], run: Run
) -> SpooledRows:
    tables = [table for table in tables if not table.empty]
    listed = SpooledRows(run, names=_vertex_names(tables[0]) if tables else [])
    for table in tables:
        if not table.names or _vertex_names(table) != listed.names:
            raise EmgraphError(f"{table.name} lacks the columns of a vertices file. Match them.")
        _check_count(table, listed.read(table, range(len(table.names)), reading), warnings)
    return listed


def read_input(
    tables: Sequence[Table],
    vertices: Sequence[Table],
    choices: ImportChoices,
    rejects: Rejects,
    run: Run,
) -> Input:
    plans = _plans([table for table in tables if not table.empty], choices)
    warnings = [note for table in (*tables, *vertices) for note in table.notes]
    first, roles = plans[0] if plans else (None, Roles(0, 1, None, []))
    directed = bool(
        first and first.declared.directed if choices.directed is None else choices.directed
    )
    reading = Reading(choices.decimal, rejects if choices.bad_rows == "skip" else None)

    # A format's own vertex attributes are kept if no other list of vertices competes with them.
    own = first if len(plans) == 1 and not vertices else None
    if own and own.vertex_table:
        vertices = [own.vertex_table]
    listed = _read_listed(vertices, reading, warnings, run)
    mentioned = among_edges = SpooledRows(run)
    if own and own.vertex_names:
        listed = among_edges = SpooledRows(run, names=own.vertex_names)

    names = [attribute_name(first, column) for column in roles.keep] if first else []
    edges = SpooledRows(run, 2, roles.weight is not None, names)
    rejected = rejects.count
    for table, other in plans:
        both_ways = directed and table.declared.directed is False
        rows = edges.read(
            table, other.columns(), reading._replace(both_ways=both_ways), among_edges
        )
        _check_count(table, rows, warnings)
        if table.vertex_table and not own:
            mentioned.read(table.vertex_table, [0], reading)
            if len(table.vertex_table.names) > 1:
                warnings.append(f"the vertex attributes of {table.name} were left out")
    if first and rejects.count > rejected and not edges.keys.rows:
        raise EmgraphError(
            f"every row of {first.name} is bad. Run without --bad-rows skip to see why."
        )

    if tables and not edges.keys.rows:
        warnings.append(f"{tables[0].name} has no edges")

    ranges = [table.declared.ids for table, _ in plans if table.declared.ids]
    declared = (
        range(min(r.start for r in ranges), max(r.stop for r in ranges)) if ranges else range(0)
    )
    detected = {"files": len(tables), **(_detected(first, roles) if first else {})}
    return Input(edges, listed, mentioned, declared, directed, detected, warnings[:_MOST_WARNINGS])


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
