"""How large a message of Arrow's IPC format becomes when its buffers are decompressed.

Its metadata is a FlatBuffer, in which each table starts with the way to a list of its fields.
"""

import contextlib
import struct
from typing import NamedTuple

# Numbers from Arrow's Message.fbs: kinds of message, and then fields.
_DICTIONARY, _BATCH = 2, 3
_KIND, _HEADER, _DICTIONARY_DATA, _BUFFERS, _COMPRESSION = 1, 2, 1, 2, 3


class Layout(NamedTuple):
    is_dictionary: bool = False
    compressed: tuple[int, ...] = ()  # where each such buffer starts in the body


def _number(kind: str, data: bytes, at: int) -> int:
    return struct.unpack_from(f"<{kind}", data, at)[0]


def _field(data: bytes, table: int, number: int) -> int:
    """Where its value is, or 0 if it is absent."""
    fields = table - _number("i", data, table)
    entry = 4 + 2 * number
    offset = _number("H", data, fields + entry) if entry < _number("H", data, fields) else 0
    return offset and table + offset


def _follow(data: bytes, at: int) -> int:
    return at + _number("I", data, at)


def layout_of(metadata: bytes) -> Layout:
    with contextlib.suppress(struct.error):  # Arrow will say what is wrong
        message = _follow(metadata, 0)
        kind = _number("B", metadata, _field(metadata, message, _KIND))
        if kind not in (_DICTIONARY, _BATCH):
            return Layout()
        batch = _follow(metadata, _field(metadata, message, _HEADER))
        if kind == _DICTIONARY:
            batch = _follow(metadata, _field(metadata, batch, _DICTIONARY_DATA))
        if not _field(metadata, batch, _COMPRESSION):
            return Layout(kind == _DICTIONARY)
        at = _follow(metadata, _field(metadata, batch, _BUFFERS))
        buffers = metadata[at + 4 : at + 4 + 16 * _number("I", metadata, at)]
        starts = (start for start, size in struct.iter_unpack("<qq", buffers) if size)
        return Layout(kind == _DICTIONARY, tuple(starts))
    return Layout()


def decompressed_bytes(layout: Layout, body: memoryview) -> int:
    """A compressed buffer starts with its full length, or with -1 if it was left as it is."""
    lengths = (int.from_bytes(body[at : at + 8], "little", signed=True) for at in layout.compressed)
    return sum(max(length, 0) for length in lengths)
