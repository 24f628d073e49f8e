"""Choosing the two columns that are an edge's ends, by their names and their first values.

The plain choice is the columns named like `source` and `target`, or else the first two. Every pair
of candidates gets a score, and another pair replaces the plain one only on clear evidence.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from emgraph.formats import meanings
from emgraph.formats.names import find_ends, labels_rows, names_a_source, names_a_target
from emgraph.formats.table import Table
from emgraph.runtime.run import Run

Pair = tuple[int, int]

# Points for a pair's names.
_CONVENTIONAL = 8  # source, target
_OPPOSITE = 5  # sender, receiver
_OPPOSITE_IDS = 4  # account_a, account_b; or the two levels of a DataFrame's index
_OPPOSITE_THINGS = 3  # office_from, office_to
# Points for the rest.
_SHARED_VALUES, _ID_LIKE, _PLAIN, _FLAW = 2, 1, 1, -2
_SURE_LEAD, _OVERRULING_LEAD = 2, 3
_MOST_CANDIDATES = 40


class Ends(NamedTuple):
    src: int
    dst: int
    guessed: bool = False


def plain_ends(table: Table, taken: Sequence[int | None]) -> list[int]:
    """The columns that are named as ends, or else the first that could be."""
    names = table.names
    if ends := find_ends(names):
        return list(ends)
    others = [i for i in range(len(names)) if i not in taken]
    if len(unindexed := [i for i in others if i not in table.index_columns]) >= 2:
        others = unindexed
    if table.named and len(others) > 2 and any(labels_rows(names[i]) for i in others[:2]):
        candidates = [i for i in others if not labels_rows(names[i])]
        others = candidates if len(candidates) == 2 else []
    sources = [i for i in others if names_a_source(names[i])]
    targets = [i for i in others if names_a_target(names[i])]
    rest = [i for i in others if i not in sources + targets]
    return [*(sources or rest)[:1], *targets, *rest[not sources :]]


def partner_of(table: Table, column: int) -> int | None:
    """The column whose name is the opposite of this one's."""
    pairs = (pair[:2] for pair in meanings.named_pairs(table.names))
    return next((sum(pair) - column for pair in pairs if column in pair), None)


def _points_for_names(table: Table) -> dict[Pair, int]:
    points: dict[Pair, int] = {}
    if len(table.index_columns) == 2:
        points[table.index_columns[0], table.index_columns[1]] = _OPPOSITE_IDS
    for src, dst, stem, _ in meanings.named_pairs(table.names):
        of_ids = meanings.suggests_id("_".join(stem))
        of_things = stem or meanings.may_bound_a_period(table.names[src])
        points[src, dst] = _OPPOSITE_IDS if of_ids else _OPPOSITE_THINGS if of_things else _OPPOSITE
    if found := find_ends(table.names):
        known = max(points.pop(found, 0), points.pop((found[1], found[0]), 0), _OPPOSITE_THINGS)
        points[found] = _CONVENTIONAL if find_ends(table.names, weak=False) else known
    return points


class _Scores:
    def __init__(self, table: Table, columns: list[int], named: dict[Pair, int], run: Run) -> None:
        self.named, names = named, table.names
        self._values = dict(zip(columns, table.preview(columns, run), strict=True))
        directed = [pair[:2] for pair in meanings.named_pairs(names) if pair.directed]
        self._directed = {*directed, tuple(table.index_columns)}
        self.flaws, self._id_like, self._unlike_ids = {}, {}, {}
        paired = {end for pair, points in named.items() if points == _OPPOSITE for end in pair}
        for column, values in self._values.items():
            nameless_level = column in table.index_columns and len(table.index_columns) == 2
            nameless_level &= names[column].startswith("__")
            excused = nameless_level or (column in paired and labels_rows(names[column]))
            by_name = not excused and meanings.suggests_property(names[column], names)
            period = meanings.may_bound_a_period(names[column])
            self._unlike_ids[column] = (
                meanings.are_unlike_ids(values)
                or ((by_name or period) and meanings.are_epoch_times(values))
                or (period and meanings.are_years(values))
            )
            self.flaws[column] = by_name + self._unlike_ids[column]
            self._id_like[column] = not self.flaws[column] and meanings.suggests_id(names[column])

    def flawed(self, pair: Pair) -> bool:
        return any(self.flaws[column] for column in pair)

    def _share_values(self, pair: Pair) -> bool:
        return not self.flawed(pair) and meanings.share_ids(*(self._values[c] for c in pair))

    def supported(self, pair: Pair) -> bool:
        """Whether anything but their place says that these are the ends."""
        if pair in self.named:
            return not all(self.flaws[column] for column in pair)
        return self._share_values(pair) or all(self._id_like[column] for column in pair)

    def rivalled(self, pair: Pair) -> bool:
        """Whether the first two columns, which it passes over, join like vertices too."""
        if {*pair} == {0, 1} or not self._values.keys() >= {0, 1}:
            return False
        if pair in self.named:
            return self.named[pair] <= _OPPOSITE_THINGS and self._share_values((0, 1))
        return meanings.share_ids(self._values[0], self._values[1])

    def may_replace(self, pair: Pair, plain: Pair) -> bool:
        """The less there is against the plain pair, the more the other's names must say."""
        points = self.named.get(pair, 0)
        if any(self._unlike_ids[column] for column in plain):
            return True
        if self.flawed(plain):
            return points > 0
        clear = points >= (_OPPOSITE_IDS if pair in self._directed else _OPPOSITE)
        return clear and not self.supported(plain)

    def needed_to_be_sure(self, pair: Pair, plain: Pair | None) -> int:
        """Points for the names of a pair that replaces the plain one."""
        if plain is None or self.flawed(plain):
            return _OPPOSITE_THINGS
        return _OPPOSITE if pair in self._directed or self.splits_a_pair(plain) else _CONVENTIONAL

    def surely_wrong(self, pair: Pair) -> bool:
        """Both its name and its values say that one column is no end."""
        if pair in self.named or all(self.flaws[column] < 2 for column in pair):
            return False
        first, second = (self._values[column] for column in pair)
        if not self.flaws[pair[0]] and meanings.are_dates(second):
            return False  # users may be linked to the days on which they came
        return meanings.are_dates(first) or not meanings.share_ids(first, second)

    def splits_a_pair(self, pair: Pair) -> bool:
        return pair not in self.named and any({*pair} & {*other} for other in self.named)

    def of(self, pair: Pair) -> int:
        own = sum(_FLAW * self.flaws[c] + _ID_LIKE * self._id_like[c] for c in pair)
        return own + self.named.get(pair, 0) + _SHARED_VALUES * self._share_values(pair)


def choose_ends(table: Table, taken: Sequence[int | None], run: Run) -> Ends | None:
    """None if no two columns can be the ends. Those that are `taken` have other roles."""
    first = plain_ends(table, taken)
    plain = (first[0], first[1]) if len(first) >= 2 else None
    free = [i for i in range(len(table.names)) if i not in taken or i in (plain or ())]
    if not table.named:
        return plain and Ends(*plain, len(table.names) > 2 and _are_unalike(table, plain, run))
    named = {pair: n for pair, n in _points_for_names(table).items() if {*pair} <= {*free}}
    if plain and (plain[1], plain[0]) in named:  # receiver, sender
        plain = plain[1], plain[0]
    conventional = plain and named == {plain: _CONVENTIONAL}
    if plain and (len(free) == 2 or (conventional and not _is_a_period(table, plain, run))):
        return Ends(*plain, plain not in named and len({*plain} & {*table.index_columns}) == 1)

    likely = [*(plain or ()), *(column for pair in named for column in pair), *free]
    columns = sorted([*dict.fromkeys(likely)][:_MOST_CANDIDATES])
    named = {pair: points for pair, points in named.items() if {*pair} <= {*columns}}
    pairs = {frozenset(pair): pair for pair in itertools.combinations(columns, 2)}
    pairs |= {frozenset(pair): pair for pair in [*named, *([plain] if plain else [])]}
    if not pairs:
        return None
    return _best([*pairs.values()], plain, _Scores(table, columns, named, run))


def _best(pairs: list[Pair], plain: Pair | None, scores: _Scores) -> Ends | None:
    points = {pair: scores.of(pair) + _PLAIN * (pair == plain) for pair in pairs}
    best = max(points, key=points.__getitem__)

    def lead(pair: Pair) -> int:
        return points[pair] - max(n for other, n in points.items() if other != pair)

    if scores.supported(best) and best != plain:
        if plain is None:
            overruled = best in scores.named or lead(best) >= _SURE_LEAD
        elif scores.splits_a_pair(plain):
            overruled = best in scores.named and points[best] > points[plain]
        else:
            ahead = points[best] - points[plain] >= _OVERRULING_LEAD
            overruled = ahead and scores.may_replace(best, plain)
        if overruled:
            needed = scores.needed_to_be_sure(best, plain)
            return Ends(*best, lead(best) < _SURE_LEAD or scores.named.get(best, 0) < needed)
    if plain is None or scores.surely_wrong(plain):
        return None
    doubted = scores.flawed(plain) or scores.rivalled(plain)
    return Ends(*plain, doubted or lead(plain) < _SURE_LEAD)


def _is_a_period(table: Table, pair: Pair, run: Run) -> bool:
    """Whether `from` and `to` hold dates."""
    named = table.names[pair[0]].strip().casefold() == "from"
    return named and any(map(meanings.are_dates, table.preview(pair, run)))


def _are_unalike(table: Table, pair: Pair, run: Run) -> bool:
    """Such as a date beside an id."""
    first, second = table.preview(pair, run)
    return any(
        test(first) != test(second) for test in (meanings.are_unlike_ids, meanings.are_epoch_times)
    )
