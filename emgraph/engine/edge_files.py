"""Reading edge files for a command: as `import` does, or into scratch in place of a store."""

import dataclasses
import os
from collections.abc import Sequence, Set
from typing import Any

from emgraph.engine.expressions import names_in
from emgraph.engine.graphs import StoredGraph
from emgraph.engine.options import Reading, View
from emgraph.formats.finding import find_files, with_folder_columns
from emgraph.formats.inputs import open_table, paths_in, unpack
from emgraph.formats.objects import table_of
from emgraph.formats.sources import Source
from emgraph.formats.table import Table
from emgraph.ingest.importer import ImportChoices, import_files
from emgraph.ingest.roles import NO_WEIGHT, ColumnChoices, assign_roles, attribute_name
from emgraph.runtime.run import Run
from emgraph.store.store import Store


def _texts(given: str | Sequence[str] | None) -> list[str]:
    several = isinstance(given, Sequence | Set) and not isinstance(given, str)
    return [] if given is None else [str(each) for each in (given if several else [given])]


def import_choices(reading: Reading) -> ImportChoices:
    plain = reading._asdict()
    named = (plain.pop(name) for name in ("src", "dst", "weight"))
    src, dst, weight = (None if name is None else str(name) for name in named)
    columns = ColumnChoices(src, dst, weight, _texts(plain.pop("keep")))
    plain.update(columns=columns, null=tuple(_texts(reading.null)))
    return ImportChoices(**plain)


def import_to_scratch(
    given: Any, view: View, reading: Reading, run: Run, announced: bool = True
) -> tuple[StoredGraph, View]:
    """The graph of files or data, with the columns that the view needs; and the view's rest."""
    patterns, choices = paths_in(given), import_choices(reading)
    files = find_files(patterns) if patterns else table_of(given).with_hints(choices.edge_hints())
    if view.where or view.weight:
        choices, view = _with_mentioned_columns(files, choices, view, run)
    scratch = run.scratch_folder()
    folder = scratch.path / "graph"
    folder.mkdir()
    try:
        import_files(files, folder, choices, run, announced=announced)
    except BaseException:
        scratch.close()
        raise
    name = files.name if isinstance(files, Table) else os.path.abspath((patterns or "")[0])
    return StoredGraph(Store(folder, scratch), name), view


def _with_mentioned_columns(
    files: Sequence[Source] | Table, choices: ImportChoices, view: View, run: Run
) -> tuple[ImportChoices, View]:
    """A weight that names a column is the import's own. Other columns that SQL names are kept."""
    columns, mentioned = choices.columns, names_in(view.where) | names_in(view.weight)
    table = files if isinstance(files, Table) else _first_table(files, mentioned, choices, run)
    names = [attribute_name(table, at) for at in range(len(table.names))] if table else []
    weight = view.weight or ""
    named = weight.casefold() in map(str.casefold, table.names) if table else weight.isidentifier()
    if weight and (named or weight.isdecimal() or weight == NO_WEIGHT):
        columns, view = dataclasses.replace(columns, weight=weight), view._replace(weight=None)
    if table:
        roles = assign_roles(table, columns, run)

        def chosen(at: int) -> str:
            return table.names[at] if table.named and table.names[at] else str(at + 1)

        mentioned -= {"src", "dst", "weight"}
        wanted = {at for at, name in enumerate(names) if name.casefold() in mentioned}
        keep = [*columns.keep, *map(chosen, sorted(wanted.difference(roles.keep)))]
        columns = dataclasses.replace(columns, keep=keep)
        if wanted & {roles.src, roles.dst}:  # a kept column is not guessed to be an end
            columns = dataclasses.replace(columns, src=chosen(roles.src), dst=chosen(roles.dst))
    return dataclasses.replace(choices, columns=columns), view


def _first_table(
    files: Sequence[Source], mentioned: set[str], choices: ImportChoices, run: Run
) -> Table | None:
    """None for a pipe, which cannot be read twice."""
    if any(file.size is None for file in files):
        return None
    files = with_folder_columns(files, [*mentioned, *choices.columns.named()])
    tables = (open_table(file, choices.edge_hints(), run) for file in unpack(files, run))
    return next((table for table in tables if not table.empty), None)
