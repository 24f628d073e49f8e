"""Which columns of a table of demands, sources or pairs are its ids, and which its numbers."""

from collections.abc import Sequence

from emgraph.formats import meanings
from emgraph.formats.dialect import DELIMITERS
from emgraph.formats.names import labels_rows
from emgraph.formats.table import Table
from emgraph.ingest.doubts import warn
from emgraph.ingest.ends import choose_ends
from emgraph.ingest.roles import vertex_columns
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

_QUANTITIES = {"amount", "demand", "volume", "trips", "flow", "traffic", "quantity", "count"}
_QUANTITIES |= {"passengers", "load", "value", "weight"}
_ID_NAMES = [("vertex",), ("node",), ("id",), ("vertex", "id"), ("node", "id")]


def listed_columns(
    table: Table, ids: Sequence[str], numbers: Sequence[str], run: Run, guessing: bool = True
) -> list[int]:
    """By name where the header has it. A guess among several columns is a warning, or an error."""
    names, wanted = table.names, [*ids, *numbers]
    folded = [name.strip().casefold() for name in names]
    chosen = {name: folded.index(name.casefold()) for name in wanted if name.casefold() in folded}
    guessed = False
    if table.named and not chosen.keys() & {*ids}:
        found, guessed = _id_columns(table, len(ids), [*chosen.values()], run)
        chosen |= dict(zip(ids, found, strict=False))
    for name in (name for name in wanted if name not in chosen):
        others = [i for i in range(len(names)) if i not in chosen.values() and folded[i]]
        if not others:
            raise EmgraphError(
                f"{table.name} has no column for `{name}`. Give it the columns {', '.join(wanted)}."
            )
        if table.named:
            others = _likeliest(names, others, name in numbers)
            guessed |= len(others) > 1 or labels_rows(names[others[0]])
        chosen[name] = others[0]
    if guessed and not guessing and len(names) > len(wanted):
        raise EmgraphError(
            f"cannot tell which columns of {table.name} hold the ids. Name them "
            f"{' and '.join(wanted)}, or leave the others out."
        )
    if guessed:
        taken = ", ".join(f"{names[chosen[name]]} as the {name}" for name in wanted)
        warn(f"{table.name}: took {taken}; if that is wrong, name the columns {', '.join(wanted)}")
    # The graph itself has settled the doubts about a text file's first row.
    for note in table.notes if table.format not in DELIMITERS else ():
        warn(note)
    return [chosen[name] for name in wanted]


def _id_columns(table: Table, count: int, taken: list[int], run: Run) -> tuple[list[int], bool]:
    """Fewer than `count` leave the rest to their position. Also gives whether they are a guess."""
    if count == 2:
        ends = choose_ends(table, taken, run)
        return ([ends.src, ends.dst], ends.guessed) if ends else ([], len(table.names) > 3)
    if count == 1 and table.index_columns:
        columns, doubts = vertex_columns(table, run)
        return [column for column in columns[:1] if column not in taken], bool(doubts)
    free = [column for column in range(len(table.names)) if column not in taken]
    named = [column for column in free if meanings.words_of(table.names[column]) in _ID_NAMES]
    return named[: count == 1], len(named) > 1 or named[:1] not in ([], free[:1])


def _likeliest(names: Sequence[str], columns: list[int], is_number: bool) -> list[int]:
    """The columns that are named as quantities, or else those that do not just label the rows."""
    quantities = [i for i in columns if is_number and _QUANTITIES & {*meanings.words_of(names[i])}]
    return quantities or [i for i in columns if not labels_rows(names[i])] or columns
