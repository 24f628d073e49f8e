"""Which columns are the ends, the weight and the attributes."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emgraph.formats import meanings
from emgraph.formats.names import find_weight
from emgraph.formats.table import Table
from emgraph.ingest.ends import Ends, choose_ends, partner_of, plain_ends
from emgraph.runtime.errors import EmgraphError, near_matches
from emgraph.runtime.run import Run

NO_WEIGHT = "none"
_RESERVED = ("src", "dst", "weight", "src_index", "dst_index")


@dataclasses.dataclass(frozen=True)
class ColumnChoices:
    """Each is a column's name, or its number from 1."""

    src: str | None = None
    dst: str | None = None
    weight: str | None = None
    keep: Sequence[str] = ()

    def named(self) -> list[str]:
        kept = [part.strip() for name in self.keep for part in name.split(",")]
        return [name for name in (self.src, self.dst, self.weight, *self.keep, *kept) if name]


class Roles(NamedTuple):
    src: int
    dst: int
    weight: int | None
    keep: list[int]
    guessed: bool = False  # whether the ends are in doubt

    def columns(self) -> list[int]:
        return [self.src, self.dst, *([] if self.weight is None else [self.weight]), *self.keep]


def _find(table: Table, option: str, name: str) -> int:
    folded = [known.casefold() for known in table.names]
    if name in table.names:
        return table.names.index(name)
    if folded.count(name.casefold()) == 1:
        return folded.index(name.casefold())
    if name.isdecimal() and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    raise EmgraphError(
        f"{table.name} has no column {name!r} for {option}.{near_matches(name, table.names)} "
        f"Its columns are {', '.join(table.names[:30])}."
    )


def _kept_names(table: Table, choices: ColumnChoices) -> Iterator[str]:
    """`a,b` is two columns, unless one is so named."""
    for name in choices.keep:
        yield from [name] if name in table.names else map(str.strip, name.split(","))


def attribute_name(table: Table, column: int) -> str:
    name = table.names[column]
    return name if table.named and name else f"column{column + 1}"


def check_attribute_names(table: Table, names: list[str], reserved: Sequence[str]) -> None:
    """SQL ignores case, so names must differ by more than that."""
    taken = list(reserved)
    for name in names:
        if name.casefold() in taken:
            raise EmgraphError(
                f"{table.name}: the column {name!r} cannot become an attribute, because that name "
                "is taken. Rename it."
            )
        taken.append(name.casefold())


def assign_roles(
    table: Table, choices: ColumnChoices, run: Run, earlier_ends: Sequence[str] = ()
) -> Roles:
    """`earlier_ends` are the names that the ends had in the graph's earlier files."""
    if len(table.names) < 2:
        raise EmgraphError(
            f"{table.name} has {'one column' if table.names else 'no columns'}, and an edge needs "
            "two. Separate them with spaces, tabs, commas or semicolons."
        )
    keep = [*dict.fromkeys(_find(table, "--keep", name) for name in _kept_names(table, choices))]
    check_attribute_names(table, [attribute_name(table, column) for column in keep], _RESERVED)
    weight = None
    if choices.weight and (choices.weight != NO_WEIGHT or NO_WEIGHT in table.names):
        weight = _find(table, "--weight", choices.weight)

    src = _find(table, "--src", choices.src) if choices.src else None
    dst = _find(table, "--dst", choices.dst) if choices.dst else None
    if not choices.weight:
        guess = find_weight(table.names) if table.named else 2
        if guess is not None and guess < len(table.names) and guess not in (src, dst):
            weight = guess if table.named or guess not in keep else None

    taken = [weight, *keep]
    if src is None and dst is None:
        known = [table.names.index(name) for name in earlier_ends if name in table.names]
        if table.named and len(known) == 2 and not {*known} & {*taken}:
            ends: Ends | None = Ends(known[0], known[1])
        else:
            ends = choose_ends(table, taken, run)
    else:
        ends = _completed(table, src, dst, taken)
    if ends is None or ends.src == ends.dst:
        raise EmgraphError(
            f"cannot tell which columns of {table.name} are the ends of an edge. Name two of "
            f"{', '.join(table.names[:30])} with --src and --dst."
        )
    return Roles(ends.src, ends.dst, weight, keep, ends.guessed)


def _completed(
    table: Table, src: int | None, dst: int | None, taken: list[int | None]
) -> Ends | None:
    """The ends, of which the user has named one or both."""
    if src is not None and dst is not None:
        return Ends(src, dst)
    given = src if src is not None else dst
    assert given is not None
    other, guessed = partner_of(table, given), False
    if other is None or other in taken:
        other = next((end for end in plain_ends(table, taken) if end != given), None)
        guessed = len({*range(len(table.names))} - {given, *taken}) > 1
    if other is None:
        return None
    return Ends(given, other, guessed) if src is not None else Ends(other, given, guessed)


def vertex_columns(table: Table, run: Run) -> tuple[list[int], list[str]]:
    """The column of the ids, then those of the attributes; and any doubt about the first."""
    names, index = table.names, list(table.index_columns)
    exact = [column for column, name in enumerate(names) if name.casefold() == "id"]
    chosen, doubts = exact[0] if exact else 0, []
    if not exact and len(index) == 1 and index != [0]:
        first, level = table.preview([0, index[0]], run)
        unusable = meanings.are_unlike_ids(first) or len({*first}) < len(first)
        named = [meanings.suggests_id(names[column]) for column in (0, index[0])]
        telling = named[1] or not names[index[0]].startswith("__")
        telling |= not all(map(str.isdecimal, level))  # not what is left of a filtered range
        if (named[1] and not named[0]) or (telling and unusable and len({*level}) == len(level)):
            chosen = index[0]
        elif named[1] or (telling and not named[0]):
            doubts = [
                f"{table.name}: the column {names[0]} was taken as the ids; if they are in the "
                "index, call reset_index() first"
            ]
    left_out = [chosen, *(index if table.format == "pandas" else ())]
    return [chosen, *(column for column in range(len(names)) if column not in left_out)], doubts
