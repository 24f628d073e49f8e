"""Splitting a chunk of delimited text into columns.

A column whose every value is a plainly written int64 comes out as numbers. Any other comes out as
the text itself, so that nothing is lost before the whole file's types are known.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_arrow
from emgraph.formats.dialect import Dialect
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64

_LF, _CR, _QUOTE, _MINUS, _ZERO, _HASH, _PERCENT, _C = b'\n\r"-0#%c'
_PLAIN, _BLANK, _DELIMITER, _END = range(4)
FINE, WRONG_FIELD_COUNT, BAD_QUOTE, WRONG_TAG = range(4)


class Rules(NamedTuple):
    classes: Array  # of each byte
    slots: Array  # for each field, its place among the wanted columns, or -1
    blank_separates: bool
    tag: int
    c_comments: bool
    names_may_be_marked: bool


class _Cells(NamedTuple):
    """For each wanted column and each row."""

    starts: Array
    stops: Array
    numbers: Array
    is_text: Array  # for each column
    row_starts: Array  # for each row


class Tokens(NamedTuple):
    columns: list[pa.Array]
    row_starts: Array
    problem: int
    problem_at: int  # the start of the row


def rules_for(dialect: Dialect, columns: list[int]) -> Rules:
    classes = np.zeros(256, np.uint8)
    classes[list(b" \t")] = _BLANK
    classes[list(dialect.delimiter.encode())] = _DELIMITER
    classes[[_LF, _CR]] = _END
    slots = np.full(dialect.fields, -1)
    slots[columns] = np.arange(len(columns))
    return Rules(
        classes,
        slots,
        not dialect.delimiter,
        ord(dialect.tag or "\0"),
        dialect.format in ("dimacs", "pace"),
        dialect.names_may_be_marked,
    )


def tokenize(text: Array, lines: int, rules: Rules) -> Tokens:
    """`text` holds at most `lines` lines, and ends with a line break."""
    shape = (int(rules.slots.max()) + 1, lines + 1)
    cells = _Cells(
        np.empty(shape, np.int32),
        np.empty(shape, np.int32),
        np.empty(shape, np.int64),
        np.zeros(shape[0], np.bool_),
        np.empty(shape[1], np.int32),
    )
    rows, problem, problem_at = _tokenize(text, rules, cells)
    columns = [
        _strings(text, cells.starts[slot, :rows], cells.stops[slot, :rows])
        if cells.is_text[slot]
        else to_arrow(cells.numbers[slot, :rows])
        for slot in range(shape[0])
    ]
    return Tokens(columns, cells.row_starts[:rows], problem, problem_at)


def _strings(text: Array, starts: Array, stops: Array) -> pa.Array:
    offsets = np.empty(len(starts) + 1, np.int32)
    data = np.empty(int((stops - starts).sum()), np.uint8)
    _copy_fields(text, starts, stops, offsets, data)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(starts), buffers)


@kernel
def _copy_fields(text: Array, starts: Array, stops: Array, offsets: Array, data: Array) -> None:
    size = 0
    for row in range(len(starts)):
        offsets[row] = size
        at, stop = i64(starts[row]), i64(stops[row])
        quoted = at < stop and text[at] == _QUOTE
        at, stop = at + quoted, stop - quoted
        while at < stop:
            data[size] = text[at]
            size += 1
            at += 2 if quoted and text[at] == _QUOTE else 1
    offsets[len(starts)] = size


@step
def _class(text: Array, at: int, rules: Rules) -> int:
    return rules.classes[text[u64(at)]]


@step
def _after_blanks(text: Array, at: int, rules: Rules) -> int:
    while _class(text, at, rules) == _BLANK:
        at += 1
    return at


@step
def _line_end(text: Array, at: int, rules: Rules) -> int:
    while _class(text, at, rules) != _END:
        at += 1
    return at


@step
def _after_quoted(text: Array, at: int) -> int:
    """Where the quoted field that starts at `at` ends; -1 if it is still open."""
    at += 1
    while at < len(text) - 1:
        if text[at] == _QUOTE:
            if text[at + 1] != _QUOTE:
                return at + 1
            at += 1
        at += 1
    return -1


@step
def _is_comment(text: Array, at: int, rules: Rules) -> bool:
    if text[at] == _C:
        return rules.c_comments and _class(text, at + 1, rules) != _PLAIN
    if text[at] != _HASH and text[at] != _PERCENT:
        return False
    if not rules.names_may_be_marked or _class(text, at + 1, rules) in (_BLANK, _END):
        return True
    fields, quoted = 1, False
    for i in range(at, _line_end(text, at, rules)):
        quoted ^= text[i] == _QUOTE
        kind, following = _class(text, i, rules), _class(text, i + 1, rules)
        spaced = rules.blank_separates and kind == _BLANK and following == _PLAIN
        fields += not quoted and (kind == _DELIMITER or spaced)
    return fields != len(rules.slots)


@step
def _unquoted_field(text: Array, start: int, rules: Rules) -> tuple[int, int, bool]:
    """Where the field ends, its value, and whether it is an int64 as Python would print it."""
    negative = text[u64(start)] == _MINUS
    first = at = start + negative
    value = u64(0)
    while _ZERO <= text[u64(at)] <= _ZERO + 9:
        value = value * u64(10) + u64(text[u64(at)] - _ZERO)
        at += 1
    stop = digits_stop = at
    while True:
        kind = _class(text, at, rules)
        if kind >= _DELIMITER or (kind == _BLANK and rules.blank_separates):
            break
        at += 1
        stop = at if kind == _PLAIN else stop
    digits = digits_stop - first
    plain = stop == digits_stop and 0 < digits < 20 and i64(value) >= 0
    plain &= text[u64(first)] != _ZERO or (digits == 1 and not negative)
    return stop, -i64(value) if negative else i64(value), plain


@kernel
def _tokenize(text: Array, rules: Rules, cells: _Cells) -> tuple[int, int, int]:
    rows = at = 0
    while at < len(text):
        row_start = at = _after_blanks(text, at, rules)
        while _class(text, at, rules) == _DELIMITER:
            at = _after_blanks(text, at + 1, rules)
        if _class(text, at, rules) == _END or _is_comment(text, row_start, rules):
            at = _line_end(text, at, rules) + 1
            continue
        at = row_start
        if rules.tag:
            if text[at] != rules.tag:
                return rows, WRONG_TAG, row_start
            at = _after_blanks(text, at + 1, rules)

        for field in range(len(rules.slots)):
            if field:
                if _class(text, at, rules) == _END:
                    return rows, WRONG_FIELD_COUNT, row_start
                if not rules.blank_separates:
                    at = _after_blanks(text, at + 1, rules)
            start = at
            if text[u64(at)] == _QUOTE:
                stop, value, plain = _after_quoted(text, at), 0, False
                if stop < 0 or _class(text, stop, rules) == _PLAIN:
                    return rows, BAD_QUOTE, row_start
            else:
                stop, value, plain = _unquoted_field(text, at, rules)
            at = _after_blanks(text, stop, rules)
            if not rules.blank_separates and _class(text, at, rules) == _PLAIN:
                return rows, BAD_QUOTE, row_start
            slot = rules.slots[field]
            if slot >= 0:
                cell = u64(slot), u64(rows)
                cells.starts[cell], cells.stops[cell], cells.numbers[cell] = start, stop, value
                if not plain:
                    cells.is_text[slot] = True

        while _class(text, at, rules) == _DELIMITER:
            at = _after_blanks(text, at + 1, rules)
        if rules.blank_separates and text[u64(at)] == _HASH:
            at = _line_end(text, at, rules)
        if _class(text, at, rules) != _END:
            return rows, WRONG_FIELD_COUNT, row_start
        cells.row_starts[rows] = row_start
        rows, at = rows + 1, at + 1
    return rows, FINE, 0


@kernel
def whole_rows(text: Array, rules: Rules) -> int:
    """How much of `text` is whole rows, given that a quoted field may hold line breaks."""
    whole = at = 0
    field_start = True
    while at < len(text):
        if at == whole and text[at] in (_HASH, _PERCENT) and not rules.names_may_be_marked:
            at = _line_end(text, at, rules)
        if field_start and text[at] == _QUOTE:
            at = _after_quoted(text, at)
            if at < 0:
                break
        kind = _class(text, at, rules)
        field_start = kind >= _DELIMITER or (
            kind == _BLANK and (field_start or rules.blank_separates)
        )
        at += 1
        whole = at if kind == _END else whole
    return whole


@kernel
def count_lines(text: Array) -> int:
    """Line breaks: LF, CR LF, or a bare CR."""
    count = 0
    for at in range(len(text) - 1):
        byte = text[u64(at)]
        count += (byte == _LF) | ((byte == _CR) & (text[u64(at + 1)] != _LF))
    return count + (len(text) > 0 and text[-1] in (_LF, _CR))
