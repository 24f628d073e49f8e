"""What a column's name, or its first values, say that it holds."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emgraph.formats.names import SOURCES, TARGETS, labels_rows, names_a_kind

# The first word of each pair is the source.
_DIRECTED = {
    *itertools.product(SOURCES, TARGETS),
    *(("sender", word) for word in ("receiver", "recipient")),
    *[("subject", "object"), ("caller", "callee"), ("payer", "payee"), ("citing", "cited")],
    *[("follower", "followee"), ("follower", "followed"), ("regulator", "target")],
    *[("start", "end"), ("init", "term"), ("pickup", "dropoff"), ("departure", "arrival")],
    *[("exporter", "importer"), ("pre", "post"), ("o", "d")],
}
# These leave the direction to the order of the columns.
_SIDES = {
    *[("left", "right"), ("l", "r"), ("first", "second"), ("1", "2"), ("a", "b"), ("u", "v")],
    *[("i", "j"), ("parent", "child"), ("ego", "alter"), ("buyer", "seller"), ("home", "away")],
    *[("winner", "loser"), ("bait", "prey"), ("head", "tail")],
    *[("row", "col"), ("row", "column")],
}
_THIRD = {"2": "3", "b": "c"}  # a third of their kind makes two columns no pair
_OF_A_PERIOD = {"start", "end", "pre", "post", "departure", "arrival"}
_ID = re.compile(r"(uu|gu|n)?id|node|vertex|name|code|ip|addr(ess)?|host|mac|account|stop|zone")
_ADDRESS = re.compile(r"ip|addr(ess)?|host|mac")
_PROPERTY = re.compile(
    r"(date)?time(stamp)?|date|day|month|year|hour|at|ts|created|updated|duration|age"
    r"|since|until|depth|level"
    r"|score|prob(ability)?|p?value|rating|confidence|similarity|rank|count|num|total|quantity"
    r"|amount|demand|volume|price|fare|cost|weight|distance|length|size|bytes|capacity|speed"
    r"|lat(itude)?|lon(gitude)?|lng|type|kind|category|class|status|label|relation(ship)?"
    r"|predicate|interaction|protocol|note|comment|description"
)
_RELATION = re.compile(
    r"[_/].*|.*://.*|<.*>|[a-z]+:[A-Za-z]+|(is|has|was)([_A-Z-].*|a)?|.*([_-](of|by|in|to)|Of|By)"
    r"|likes|knows|follows|cites|contains|binds|activates|inhibits|pp|pd"
)
_DATE = re.compile(
    r"(\d{4}([-/])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4})([T ].*)?|\d\d?:\d\d(:\d\d(\.\d+)?)?"
)
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*([eE][-+]?\d+)?")
_EPOCH = re.compile(r"(1\d|[6-9])\d{8}(\d{3}){0,3}(\.\d+)?")  # from 1989 to 2033, in s to ns


class NamedPair(NamedTuple):
    src: int
    dst: int
    stem: tuple[str, ...]  # the words that both names have
    directed: bool  # whether the names say which is the source


def words_of(name: str) -> tuple[str, ...]:
    """`Person1.id` is person, 1 and id; `PULocationID` is pu, location and id."""
    found = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", name[:200])
    return tuple(word.casefold() for word in found)


def named_pairs(names: Sequence[str]) -> Iterator[NamedPair]:
    """Columns whose names differ only by opposite words, such as `id_left` and `id_right`."""
    columns = {words_of(name): column for column, name in reversed([*enumerate(names)])}
    opposites: dict[str, list[str]] = {}
    for word, opposite in sorted(_DIRECTED | _SIDES):
        opposites.setdefault(word, []).append(opposite)
    for words, column in columns.items():
        for at, word in enumerate(words):
            before, after = words[:at], words[at + 1 :]
            for opposite in opposites.get(word, ()):
                other = columns.get((*before, opposite, *after))
                if other is not None and (*before, _THIRD.get(opposite), *after) not in columns:
                    directed = (word, opposite) in _DIRECTED
                    src, dst = (column, other) if directed else sorted((column, other))
                    yield NamedPair(src, dst, before + after, directed)
        if words[:1] == ("parent",) and words[1:] in columns:  # a tree: `id` and `parent_id`
            src, dst = sorted((columns[words[1:]], column))
            yield NamedPair(src, dst, (), False)


def suggests_id(name: str) -> bool:
    return names_a_kind(name) or any(map(_ID.fullmatch, words_of(name)))


def suggests_property(name: str, all_names: Sequence[str] = ()) -> bool:
    """Whether a column so named describes an edge or numbers the rows, rather than being an end."""
    words = words_of(name)
    if "port" in words:  # beside an address it is a number, and otherwise a harbour
        return any(_ADDRESS.fullmatch(word) for other in all_names for word in words_of(other))
    if labels_rows(name):
        return True
    return any(map(_PROPERTY.fullmatch, words)) and not any(map(_ID.fullmatch, words))


def may_bound_a_period(name: str) -> bool:
    """`start` and `end` are as often times as places."""
    return name.strip().casefold() in _OF_A_PERIOD


def names_a_relation(word: str) -> bool:
    """Such as `part_of`, `_hypernym` or `rdf:type`."""
    return _RELATION.fullmatch(word[:200]) is not None


def _filled(values: Sequence[str]) -> list[str]:
    return [value for value in values if value]


def are_dates(values: Sequence[str]) -> bool:
    return any(values) and all(map(_DATE.fullmatch, _filled(values)))


def are_epoch_times(values: Sequence[str]) -> bool:
    return any(values) and all(map(_EPOCH.fullmatch, _filled(values)))


def are_years(values: Sequence[str]) -> bool:
    return any(values) and all(re.fullmatch(r"(19|20)\d\d", value) for value in _filled(values))


def are_unlike_ids(values: Sequence[str]) -> bool:
    """Dates, fractions, truth values, or mostly nothing."""
    filled = _filled(values)
    return (
        2 * len(filled) < len(values)
        or are_dates(values)
        or 2 * sum(_FRACTION.fullmatch(value) is not None for value in filled) > len(filled)
        or (bool(filled) and {value.casefold() for value in filled} <= {"true", "false"})
    )


def share_ids(first: Sequence[str], second: Sequence[str]) -> bool:
    """The two ends of edges are drawn from the same vertices."""
    mine, theirs = set(_filled(first)), set(_filled(second))
    common = len(mine & theirs)
    return common >= 2 and 20 * common >= max(len(mine), len(theirs)) and first != second
