"""Readings that may not be what the user meant, each with the option that settles it."""

import logging
from collections.abc import Iterator

from emgraph.formats import meanings
from emgraph.formats.table import Table
from emgraph.ingest.choices import ImportChoices
from emgraph.ingest.roles import Roles
from emgraph.runtime.errors import printable
from emgraph.runtime.progress import stamped
from emgraph.runtime.run import Run

_WEIGHT_LIKE = {"weight", "value", "val", "strength"}


def warn(doubt: str) -> None:
    """On standard error, even where no progress is shown, unless the program has set up logging."""
    logging.getLogger("emgraph").warning("%s", stamped(f"Warning: {printable(doubt)}."))


def doubts_about(table: Table, roles: Roles, choices: ImportChoices, run: Run) -> Iterator[str]:
    names = table.names
    ignored = [column for column in range(len(names)) if column not in roles.columns()]
    if roles.guessed:
        yield (
            f"{table.name}: the columns {names[roles.src]} and {names[roles.dst]} were taken as "
            "the ends; if they are not, give --src and --dst"
        )
    if not choices.columns.weight:
        yield from _about_weights(table, roles, ignored, run)
    typed = [column for column in ignored if names[column].casefold() in ("type", "directed")]
    if typed and choices.directed is None and not table.declared.directed:
        for column, values in zip(typed, table.preview(typed, run), strict=True):
            marks = {"directed"} if names[column].casefold() == "type" else {"true", "1", "yes"}
            if marks & {value.casefold() for value in values}:
                yield (
                    f"{table.name} was read as undirected, but its column {names[column]} marks "
                    "edges as directed; give --directed or --undirected"
                )


def _about_weights(table: Table, roles: Roles, ignored: list[int], run: Run) -> Iterator[str]:
    if roles.weight is None:
        for name in (table.names[column] for column in ignored):
            if _WEIGHT_LIKE & {*meanings.words_of(name)[-1:]}:
                yield (
                    f"{table.name} was read without weights; if its column {name} holds them, "
                    "name it with --weight"
                )
                return
    elif not table.named and meanings.are_epoch_times(table.preview([roles.weight], run)[0]):
        yield (
            f"{table.name}: column {roles.weight + 1} was read as weights, but looks like times; "
            f"give --weight none, or --weight {roles.weight + 1}"
        )
