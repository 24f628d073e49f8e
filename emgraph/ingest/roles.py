"""Which columns are the ends, the weight and the attributes."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emgraph.formats.names import (
    find_ends,
    find_weight,
    labels_rows,
    names_a_source,
    names_a_target,
)
from emgraph.formats.table import Table
from emgraph.runtime.errors import EmgraphError, near_matches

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


def assign_roles(table: Table, choices: ColumnChoices) -> Roles:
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

    if src is None or dst is None:
        usual = [end for end in _usual_ends(table, [weight, *keep]) if end not in (src, dst)]
        src = usual.pop(0) if src is None and usual else src
        dst = usual.pop(0) if dst is None and usual else dst
    if src is None or dst is None or src == dst:
        raise EmgraphError(
            f"cannot tell which columns of {table.name} are the ends of an edge. Name two of "
            f"{', '.join(table.names[:30])} with --src and --dst."
        )
    return Roles(src, dst, weight, keep)


def _usual_ends(table: Table, taken: list[int | None]) -> Sequence[int]:
    """The columns that are named as ends, or else the first that could be."""
    names = table.names
    if ends := find_ends(names):
        return ends
    others = [i for i in range(len(names)) if i not in taken]
    if table.named and len(others) > 2 and any(labels_rows(names[i]) for i in others[:2]):
        candidates = [i for i in others if not labels_rows(names[i])]
        others = candidates if len(candidates) == 2 else []
    sources = [i for i in others if names_a_source(names[i])]
    targets = [i for i in others if names_a_target(names[i])]
    rest = [i for i in others if i not in sources + targets]
    return [*(sources or rest)[:1], *targets, *rest[not sources :]]
