"""Splitting a chunk of delimited text into columns.

A column whose every value is a plainly written int64 comes out as numbers. Any other comes out as
the text itself, so that nothing is lost before the whole file's types are known.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_arrow
from emgraph.formats.chunks import CR, LF, Chunk
from emgraph.formats.dialect import AMBIGUOUS, COMMENT, COMMENT_UNLESS_NUMBERS, NO_COMMENTS, Dialect
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64

_QUOTE, _MINUS, _ZERO, _HASH, _PERCENT, _C = b'"-0#%c'
PLAIN, BLANK, _DELIMITER, END = range(4)
_FINE, WRONG_FIELD_COUNT, BAD_QUOTE, WRONG_TAG, COMMENT_OR_ROW, _NO_ROW = range(6)


class Rules(NamedTuple):
    classes: Array  # of each byte
    slots: Array  # for each field, its place among the wanted columns, or -1
    blank_separates: bool
    tag: int
    c_comments: bool
    marked: int
    least_fields: int  # those after them may be left out


class _Cells(NamedTuple):
    """For each wanted column and each row."""

    starts: Array
    stops: Array
    numbers: Array
    is_text: Array  # for each column
    row_starts: Array  # for each row
    faults: Array  # for each line that is no row: its start, and why


class Tokens(NamedTuple):
    columns: list[pa.Array]
    row_starts: Array
    faults: Array


def rules_for(dialect: Dialect, columns: list[int], optional_fields: int = 0) -> Rules:
    classes = np.zeros(256, np.uint8)
    classes[list(dialect.blanks.encode())] = BLANK
    classes[list(dialect.delimiter.encode())] = _DELIMITER
    classes[[LF, CR]] = END
    slots = np.full(dialect.fields, -1)
    slots[columns] = np.arange(len(columns))
    return Rules(
        classes,
        slots,
        not dialect.delimiter,
        ord(dialect.tag or "\0"),
        dialect.format.startswith(("dimacs", "pace")),
        dialect.marked,
        dialect.fields - optional_fields,
    )


def _split(chunk: Chunk, rules: Rules) -> tuple[_Cells, int, int]:
    """The cells, and the counts of rows and of faults."""
    text = chunk.text
    shape = (int(rules.slots.max()) + 1, min(chunk.lines, len(text) // rules.least_fields) + 1)
    cells = _Cells(
        np.empty(shape, np.int32),
        np.empty(shape, np.int32),
        np.empty(shape, np.int64),
        np.zeros(shape[0], np.bool_),
        np.empty(shape[1], np.int32),
        np.empty((chunk.lines + 1, 2), np.int32),
    )
    return cells, *_tokenize(text, rules, cells)


def all_cells(chunk: Chunk, rules: Rules) -> tuple[pa.Array, Array, Array]:
    """Like `tokenize`, with every field in one column of text, row after row."""
    cells, rows, faults = _split(chunk, rules)
    starts, stops = (places[:, :rows].T.ravel() for places in (cells.starts, cells.stops))
    return strings(chunk.text, starts, stops), cells.row_starts[:rows], cells.faults[:faults]


def tokenize(chunk: Chunk, rules: Rules) -> Tokens:
    cells, rows, faults = _split(chunk, rules)
    columns = [
        strings(chunk.text, cells.starts[slot, :rows], cells.stops[slot, :rows])
        if cells.is_text[slot]
        else to_arrow(cells.numbers[slot, :rows])
        for slot in range(len(cells.is_text))
    ]
    return Tokens(columns, cells.row_starts[:rows], cells.faults[:faults])


def strings(text: Array, starts: Array, stops: Array) -> pa.Array:
    offsets = np.empty(len(starts) + 1, np.int32)
    data = np.empty(int((stops - starts).sum()), np.uint8)
    _copy_fields(text, starts, stops, offsets, data)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data[: offsets[-1]])]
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
def after_blanks(text: Array, at: int, rules: Rules) -> int:
    while _class(text, at, rules) == BLANK:
        at += 1
    return at


@step
def line_end(text: Array, at: int, rules: Rules) -> int:
    while _class(text, at, rules) != END:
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
def _marked_line(text: Array, at: int, rules: Rules) -> int:
    """_NO_ROW for a comment, _FINE for a row, or COMMENT_OR_ROW."""
    if text[at] == _C:
        return _NO_ROW if rules.c_comments and _class(text, at + 1, rules) != PLAIN else _FINE
    if (text[at] != _HASH and text[at] != _PERCENT) or rules.marked == NO_COMMENTS:
        return _FINE
    if rules.marked == COMMENT or _class(text, at + 1, rules) in (BLANK, END):
        return _NO_ROW
    fields, quoted, number_follows = 1, False, False
    for i in range(at, line_end(text, at, rules)):
        quoted ^= text[i] == _QUOTE
        kind, following = _class(text, i, rules), _class(text, i + 1, rules)
        spaced = rules.blank_separates and kind == BLANK and following == PLAIN
        last = following == END and fields == len(rules.slots)
        if not quoted and not last and (kind == _DELIMITER or spaced):
            number_follows |= fields == 1 and _is_digit(text[i + 1])
            fields += 1
    if fields != len(rules.slots):
        return _NO_ROW
    if rules.marked == COMMENT_UNLESS_NUMBERS:
        # `#3 4` is an edge that was struck out, but `#N/A 4` is a spreadsheet's error.
        return COMMENT_OR_ROW if number_follows and not _is_digit(text[at + 1]) else _NO_ROW
    return COMMENT_OR_ROW if rules.marked == AMBIGUOUS else _FINE


@step
def _is_digit(byte: int) -> bool:
    return u64(byte) - u64(_ZERO) < u64(10)


@step
def unquoted_field(text: Array, start: int, rules: Rules) -> tuple[int, int, bool]:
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
        if kind >= _DELIMITER or (kind == BLANK and rules.blank_separates):
            break
        at += 1
        stop = at if kind == PLAIN else stop
    digits = digits_stop - first
    plain = stop == digits_stop and 0 < digits < 20 and i64(value) >= 0
    plain &= text[u64(first)] != _ZERO or (digits == 1 and not negative)
    return stop, -i64(value) if negative else i64(value), plain


@step
def _plain_row(text: Array, start: int, rules: Rules, cells: _Cells, row: int) -> int:
    """The usual row: unsigned integers, one separator apart. Gives its end, or -1 for another."""
    at, last = u64(start), len(rules.slots) - 1
    separator = BLANK if rules.blank_separates else _DELIMITER
    for field in range(last + 1):
        first, value = at, u64(0)
        while _is_digit(text[at]):
            value = value * u64(10) + u64(text[at]) - u64(_ZERO)
            at += u64(1)
        digits = i64(at - first)
        if not 0 < digits < 19 or (text[first] == _ZERO and digits > 1):
            return -1
        if rules.classes[text[at]] != (END if field == last else separator):
            return -1
        slot = rules.slots[u64(field)]
        if slot >= 0:
            cell = u64(slot), u64(row)
            cells.starts[cell], cells.stops[cell], cells.numbers[cell] = first, at, value
        at += u64(1)
    return i64(at) - 1


@step
def _after_empty_fields(text: Array, at: int, rules: Rules) -> int:
    while True:
        if text[u64(at)] == _QUOTE and text[at + 1] == _QUOTE and _class(text, at + 2, rules):
            at += 1
        elif _class(text, at, rules) != _DELIMITER:
            return at
        at = after_blanks(text, at + 1, rules)


@step
def _left_out(first: int, at: int, rules: Rules, cells: _Cells, row: int) -> int:
    """A row ends before the field `first`. If it may, the rest are empty."""
    if first < rules.least_fields:
        return WRONG_FIELD_COUNT
    for field in range(first, len(rules.slots)):
        slot = rules.slots[field]
        if slot >= 0:
            cells.starts[slot, row], cells.stops[slot, row], cells.is_text[slot] = at, at, True
    return _FINE


@step
def _any_row(text: Array, at: int, rules: Rules, cells: _Cells, row: int) -> tuple[int, int]:
    """How far the row was read, and what kept it from being one."""
    start = at
    at = _after_empty_fields(text, at, rules)
    if _class(text, at, rules) == END:
        return at, _NO_ROW
    at = start
    fault = _marked_line(text, at, rules)
    if fault:
        return at, fault
    if rules.tag:
        if text[at] != rules.tag or _class(text, at + 1, rules) != BLANK:
            return at, WRONG_TAG
        at = after_blanks(text, at + 1, rules)

    for field in range(len(rules.slots)):
        if field and not rules.blank_separates:
            if _class(text, at, rules) == END:
                return at, _left_out(field, at, rules, cells, row)
            at = after_blanks(text, at + 1, rules)
        elif rules.blank_separates and _row_ends(text, at, rules) and (field or rules.tag):
            return at, _left_out(field, at, rules, cells, row)
        first = at
        if text[u64(at)] == _QUOTE:
            stop, value, plain = _after_quoted(text, at), 0, False
            if stop < 0 or _class(text, stop, rules) == PLAIN:
                return first, BAD_QUOTE
        else:
            stop, value, plain = unquoted_field(text, at, rules)
        at = after_blanks(text, stop, rules)
        if not rules.blank_separates and _class(text, at, rules) == PLAIN:
            return first, BAD_QUOTE
        slot = rules.slots[field]
        if slot >= 0:
            cell = u64(slot), u64(row)
            cells.starts[cell], cells.stops[cell], cells.numbers[cell] = first, stop, value
            if not plain:
                cells.is_text[slot] = True

    at = _after_empty_fields(text, at, rules)
    remark = rules.blank_separates and text[u64(at)] == _HASH and rules.marked != NO_COMMENTS
    return at, _FINE if remark or _class(text, at, rules) == END else WRONG_FIELD_COUNT


@step
def _row_ends(text: Array, at: int, rules: Rules) -> bool:
    """At the end of the line, or at a remark: `# ` and whatever follows."""
    if text[u64(at)] == _HASH and rules.marked != NO_COMMENTS:
        return _class(text, at + 1, rules) == BLANK
    return _class(text, at, rules) == END


@kernel
def _tokenize(text: Array, rules: Rules, cells: _Cells) -> tuple[int, int]:
    rows = faults = at = 0
    plain = not rules.tag
    while at < len(text):
        if text[u64(at)] == LF:
            at += 1
            continue
        end, fault = _plain_row(text, at, rules, cells, rows) if plain else -1, _FINE
        if end < 0:
            at = after_blanks(text, at, rules)
            end, fault = _any_row(text, at, rules, cells, rows)
            end = line_end(text, end, rules)
        if fault == _FINE:
            cells.row_starts[u64(rows)] = at
            rows += 1
        elif fault != _NO_ROW:
            cells.faults[faults, 0], cells.faults[faults, 1] = at, fault
            faults += 1
        at = end + 1
    return rows, faults


@kernel
def whole_rows(text: Array, rules: Rules) -> int:
    """How much of `text` is whole rows, given that a quoted field may hold line breaks."""
    whole = at = 0
    field_start = True
    while at < len(text):
        if at == whole:
            at = after_blanks(text, at, rules)
            if _class(text, at, rules) != END and _marked_line(text, at, rules):
                at = line_end(text, at, rules)
        elif rules.blank_separates and field_start and _row_ends(text, at, rules):
            at = line_end(text, at, rules)
        if field_start and text[at] == _QUOTE:
            at = _after_quoted(text, at)
            if at < 0:
                break
        kind = _class(text, at, rules)
        field_start = kind >= _DELIMITER or (
            kind == BLANK and (field_start or rules.blank_separates)
        )
        at += 1
        whole = at if kind == END else whole
    return whole
