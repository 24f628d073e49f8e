"""The column names that mark a header, and say which columns are which."""

import re
from collections.abc import Sequence

_ENDS = [
    ("src", "dst"),
    ("source", "target"),
    ("from", "to"),
    ("origin", "destination"),
    ("source", "destination"),
    ("source", "dest"),
    ("origin", "dest"),
    ("src", "dest"),
    ("tail", "head"),
    ("node1", "node2"),
    ("id1", "id2"),
]
_WEIGHTS = ("weight", "cost", "length", "distance")
_IDS = ("id", "vertex", "node", "name", "label")


def _folded(names: Sequence[str]) -> list[str]:
    """`From Node ID` and `from_id` both become `from`."""
    plain = (re.sub(r"[\s_.-]", "", name.casefold()) for name in names)
    return [re.sub(r"(?<=.)(node|vertex)?(id)?$", "", name, count=1) for name in plain]


def find_ends(names: Sequence[str]) -> tuple[int, int] | None:
    folded = _folded(names)
    for src, dst in _ENDS:
        if src in folded and dst in folded:
            return folded.index(src), folded.index(dst)
    return None


def find_weight(names: Sequence[str]) -> int | None:
    folded = _folded(names)
    return next((folded.index(name) for name in _WEIGHTS if name in folded), None)


def names_an_id(name: str) -> bool:
    return _folded([name])[0] in _IDS
