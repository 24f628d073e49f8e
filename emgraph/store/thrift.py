"""As much of Thrift's compact protocol as tells the sizes of a Parquet file's parts.

Malformed data raises a ValueError, and data that ends too soon an IndexError.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step

_STOP, _TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, LIST, _SET, _MAP, STRUCT = range(
    13
)
_DEEPEST = 32
_LONG_LIST = 15  # in place of a length that follows as a number of its own
_CUT_SHORT, _MALFORMED = -1, -2


class Reader:
    def __init__(self, data: bytes, at: int = 0) -> None:
        self.data, self.at = data, at

    def _byte(self) -> int:
        self.at += 1
        return self.data[self.at - 1]

    def _unsigned(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                return number
        raise ValueError("a number does not end")

    def _signed(self) -> int:
        number = self._unsigned()
        return (number >> 1) ^ -(number & 1)

    def fields(self) -> Iterator[tuple[int, int]]:
        """The number and the type of each field of a struct. The caller reads its value."""
        number = 0
        while byte := self._byte():
            number = number + (byte >> 4) if byte >> 4 else self._signed()
            yield number, byte & 15

    def list_header(self) -> tuple[int, int]:
        """The number of elements, and their type."""
        byte = self._byte()
        return self._unsigned() if byte >> 4 == _LONG_LIST else byte >> 4, byte & 15

    def value(self, kind: int, depth: int = 0) -> Any:
        """An integer, or a struct as a dict by field number. Other values are passed over."""
        if kind in (_I16, _I32, _I64):
            return self._signed()
        if depth > _DEEPEST or kind in (_STOP, _MAP) or kind > STRUCT:
            raise ValueError("its metadata is malformed")
        if kind == STRUCT:
            return {number: self.value(inner, depth + 1) for number, inner in self.fields()}
        if kind in (LIST, _SET):
            count, inner = self.list_header()
            for _ in range(count):
                self._byte() if inner <= _BYTE else self.value(inner, depth + 1)
        elif kind > _FALSE:
            size = self._unsigned() if kind == _BINARY else 8 if kind == _DOUBLE else 1
            self.at += size
        return None


def struct_list_header(count: int) -> bytes:
    header = bytearray([_LONG_LIST << 4 | STRUCT])
    while count >= 0x80:
        header.append(count & 0x7F | 0x80)
        count >>= 7
    return bytes([*header, count])


def whole_structs(data: bytes, most: int) -> tuple[int, int]:
    """How many structs, up to `most`, lie whole at the start of `data`; and their bytes."""
    text, stack = np.frombuffer(data, np.uint8), np.empty((_DEEPEST, 2), np.int64)
    count = size = 0
    while count < most and (end := _after_struct(text, size, stack)) != _CUT_SHORT:
        if end == _MALFORMED:
            raise ValueError("its metadata is malformed")
        count, size = count + 1, end
    return count, size


@step
def unsigned(data: Array, at: int) -> tuple[int, int]:
    """The number, and where it ends. One that is cut short ends beyond the data."""
    number, shift = i64(0), 0
    while at < len(data):
        number |= i64(data[at] & 0x7F) << min(shift, 49)
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return number, at
    return 0, len(data) + 1


@kernel
def _after_struct(data: Array, at: int, stack: Array) -> int:
    """A row of `stack` is an open list's elements to come and their type, or -1 for a struct."""
    depth, stack[0, 0] = 0, -1
    while depth >= 0:
        if at >= len(data):
            return _CUT_SHORT
        if depth == len(stack) - 1:
            return _MALFORMED
        if stack[depth, 0] < 0:
            kind, numbered = i64(data[at] & 15), data[at] < 16
            at += 1
            if kind != _STOP and numbered:
                _, at = unsigned(data, at)
        elif stack[depth, 0] > 0:
            kind = max(stack[depth, 1], _BYTE)  # in a list, a truth value takes a byte
            stack[depth, 0] -= 1
        else:
            kind = _STOP

        if kind == _STOP:
            depth -= 1
        elif kind == STRUCT:
            depth += 1
            stack[depth, 0] = -1
        elif kind in (LIST, _SET) and at < len(data):
            depth += 1
            stack[depth, 0], stack[depth, 1] = data[at] >> 4, data[at] & 15
            at += 1
            if stack[depth, 0] == _LONG_LIST:
                stack[depth, 0], at = unsigned(data, at)
        elif kind in (_BYTE, _DOUBLE):
            at += 1 if kind == _BYTE else 8
        elif _I16 <= kind <= _BINARY:
            number, at = unsigned(data, at)
            at += number if kind == _BINARY else 0
        elif kind == _MAP or kind > STRUCT:
            return _MALFORMED
    return at
