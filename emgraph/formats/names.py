"""The column names that mark a header, and say which columns are which."""

import re
from collections.abc import Sequence

SOURCES = ("src", "source", "from", "origin", "orig")
TARGETS = ("dst", "target", "to", "destination", "dest", "tgt", "trg")
_ENDS = [
    *zip(SOURCES, TARGETS, strict=False),
    *((source, target) for source in SOURCES for target in TARGETS),
    ("tail", "head"),
]
# These could as well be two vertices, so they alone make no header.
_WEAK_ENDS = [
    ("node1", "node2"),
    ("id1", "id2"),
    ("vertex1", "vertex2"),
    ("start", "end"),
    ("init", "term"),
    ("u", "v"),
]
_WEIGHTS = ("weight", "weights", "edgeweight", "cost", "length", "distance", "dist", "w")
_IDS = ("id", "vertex", "node", "name", "label")
_ROW_LABELS = ("", "id", "index", "edge", "link", "row", "key", "unnamed0", "indexlevel0")
_TIMES = ("date", "day", "time", "timestamp", "year")
_KINDS = re.compile(
    r"(node|vertex|id|name|person|user|friend|follower|followee|following|followed|sender|receiver"
    r"|recipient|caller|callee|parent|child|citing|cited|author|actor|character|hero|gene|protein"
    r"|city|station|airport|page|item|product|customer|employee|manager|subject|object|start|end"
    r"|ego|alter|left|right|first|second|source|target|src|dst|from|to|\w+(?=id$|name$|code$))"
    r"(id|name|code)?[12ab]?"
)


def _plain(name: str) -> str:
    """Without a unit in brackets, a type as in `weight:double`, or marks as in `~from`."""
    name = re.sub(r"(?<=\w)\s*[(\[][^()\[\]]*[)\]]$", "", name.casefold())
    name = re.sub(r"(?<=\w):(int|long|short|byte|float|double|string)$", "", name)
    return re.sub(r"[\s_.:~()\[\]-]", "", name)


def _folded(names: Sequence[str]) -> list[str]:
    """`From Node ID` and `from_id` both become `from`, and `Length (km)` becomes `length`."""
    plain = (_plain(name[:200]) for name in names)
    return [re.sub(r"(?<=.)(node|vertex)?(n?id)?$", "", name, count=1) for name in plain]


def _index(names: Sequence[str], folded: list[str], word: str) -> int:
    """`source` is preferred to `source_id`."""
    exact = [name.strip().casefold() for name in names]
    return exact.index(word) if word in exact else folded.index(word)


def find_ends(names: Sequence[str], weak: bool = True) -> tuple[int, int] | None:
    folded = _folded(names)
    if {"head", "relation", "tail"} == {*folded}:  # a knowledge graph's arrows leave the head
        return folded.index("head"), folded.index("tail")
    for src, dst in _ENDS + _WEAK_ENDS * weak:
        if src in folded and dst in folded:
            return _index(names, folded, src), _index(names, folded, dst)
    # Such as from_station and to_station.
    plain = [_plain(name[:200]) for name in names]
    for src, dst in (*_ENDS, ("start", "end")) if weak else ():
        for column, name in enumerate(plain):
            if name.startswith(src) and (other := dst + name.removeprefix(src)) in plain:
                return column, plain.index(other)
    return None


def find_weight(names: Sequence[str]) -> int | None:
    folded = _folded(names)
    return next((_index(names, folded, name) for name in _WEIGHTS if name in folded), None)


def names_an_id(name: str) -> bool:
    return _folded([name])[0] in _IDS


def names_a_target(name: str) -> bool:
    return _folded([name])[0] in TARGETS


def names_a_source(name: str) -> bool:
    return _folded([name])[0] in SOURCES


def labels_rows(name: str) -> bool:
    """Whether a column so named numbers or dates the rows, rather than holding an end."""
    return _folded([name])[0] in _ROW_LABELS + _TIMES


def names_a_kind(name: str) -> bool:
    """Such as `person` or `gene_a`: a word for what ids are."""
    return _KINDS.fullmatch(_plain(name[:200])) is not None
