"""What decoding a Parquet file will take in memory, found before Arrow is asked to do it."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from emgraph.runtime.budget import Array, Budget
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.sizes import KIB, MIB
from emgraph.store import thrift
from emgraph.store.parquet_lists import longest_row

# This much fits in the share of the cap that is set aside for the libraries.
FREE_BYTES = 24 * MIB
READ_BUFFER = 256 * KIB  # for each column

_FOOTER_PART = MIB
_FOOTER_GROWTH = 12  # from its bytes to Arrow's objects
_MAGIC = b"PAR1"
# Numbers from Parquet's specification: fields, and then encodings.
_ROW_GROUPS = 4
_UNCOMPRESSED, _COMPRESSED, _DATA, _DICTIONARY, _DATA_V2 = 2, 3, 5, 7, 8
_LEVEL_BYTES = 6
_BY_DICTIONARY, _BY_PREFIX = (2, 8), 7
# A value that shares a prefix with the one before may be of any length, however small its page.
_ASSUMED_PREFIX = 4 * KIB


def require(size: int, job: str, budget: Budget) -> None:
    budget.require(max(size - FREE_BYTES, 0), job)


def footer_parts(file: Any, name: str, budget: Budget) -> Iterator[pq.FileMetaData]:
    """The file's metadata, as one or more footers that each have some of its row groups."""

    def read(start: int, stop: int) -> bytes:
        require(_FOOTER_GROWTH * (stop - start), f"reading the footer of {name}", budget)
        file.seek(start)
        return file.read(stop - start)

    end = file.seek(0, os.SEEK_END) - 8
    tail = read(max(end, 0), end + 8)
    start = end - int.from_bytes(tail[:4], "little")
    if tail[4:] != _MAGIC or start < 0 or end - start <= _FOOTER_PART:
        yield pq.read_metadata(file)
        return
    before, groups, at = _before_row_groups(read, start, end)
    parts, window = [], _FOOTER_PART
    while groups:
        count, size = thrift.whole_structs(read(at, min(at + window, end)), groups)
        if count:
            parts.append((count, at, at + size))
        elif at + window >= end:
            raise ValueError("its footer ends too soon")
        groups, at, window = groups - count, at + size, window if count else 2 * window
    after = read(at, end)
    for count, first, last in parts or [(0, at, at)]:
        footer = b"".join([before, thrift.struct_list_header(count), read(first, last), after])
        whole = b"".join([_MAGIC, footer, len(footer).to_bytes(4, "little"), _MAGIC])
        yield pq.read_metadata(pa.BufferReader(whole))


def _before_row_groups(read: Any, start: int, end: int) -> tuple[bytes, int, int]:
    """The footer up to its list of row groups, their number, and where the first starts."""
    for window in (_FOOTER_PART << doublings for doublings in range(12)):
        reader = thrift.Reader(read(start, min(start + window, end)))
        with contextlib.suppress(IndexError):
            for number, kind in reader.fields():
                if (number, kind) == (_ROW_GROUPS, thrift.LIST):
                    return reader.data[: reader.at], reader.list_header()[0], start + reader.at
                reader.value(kind)
    raise ValueError("its footer lists no row groups")


class Cost(NamedTuple):
    """Of decoding some columns of a row group, in bytes."""

    held: int = 0  # pages and dictionaries, whatever the size of a batch
    usual_row: float = 0
    longest_row: float = 0  # apart from values that `held` covers

    def plus(self, other: "Cost") -> "Cost":
        return Cost(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]


class _Page(NamedTuple):
    start: int  # of its data
    stored: int
    size: int
    values: int
    encoding: int | None  # None for the dictionary
    level_bytes: int | None  # of repetition levels, if they stand uncompressed before the rest


def _pages(descriptor: int, chunk: Any) -> Iterator[_Page]:
    at = min(filter(None, (chunk.data_page_offset, chunk.dictionary_page_offset)), default=0)
    values, window = 0, KIB
    while values < chunk.num_values:
        reader = thrift.Reader(os.pread(descriptor, window, at))
        try:
            header = reader.value(thrift.STRUCT)
        except IndexError:  # statistics may make it long
            if len(reader.data) < window or window > FREE_BYTES:
                raise ValueError("a page's header does not end") from None
            window *= 8
            continue
        try:
            data = header.get(_DATA) or header.get(_DATA_V2)
            count = (data or header.get(_DICTIONARY) or {1: 0})[1]
            encoding = data[2 if _DATA in header else 4] if data else None
            levels = header[_DATA_V2][_LEVEL_BYTES] if _DATA_V2 in header else None
            sizes = [header[_COMPRESSED], header[_UNCOMPRESSED], count, levels or 0]
            if min(sizes) < 0:
                raise ValueError("a page has a negative size")
        except (KeyError, TypeError):
            raise ValueError("a page's header is malformed") from None
        page = _Page(at + reader.at, sizes[0], sizes[1], count, encoding, levels)
        yield page
        at, values = page.start + page.stored, values + count * bool(data)


@kernel
def _longest_value(page: Array) -> int:
    """Each value follows its length, in four bytes."""
    at = longest = 0
    while at + 4 <= len(page):
        length = 0
        for byte in range(4):
            length |= i64(page[at + byte]) << 8 * byte
        at, longest = at + 4 + length, max(longest, length)
    return min(longest, len(page))


def _content(page: _Page, descriptor: int, codec: str) -> bytes | None:
    data = os.pread(descriptor, page.stored, page.start)
    try:
        if codec != "UNCOMPRESSED":
            name = "lz4_raw" if codec.startswith("LZ4") else codec
            data = pa.decompress(data, page.size, name, asbytes=True)
    except (OSError, ValueError, pa.ArrowException):  # such as Hadoop's framing of LZ4
        return None
    return data


def _longest_in(dictionary: _Page, descriptor: int, codec: str) -> int:
    if (data := _content(dictionary, descriptor, codec)) is None:
        return min(dictionary.size, _ASSUMED_PREFIX)
    return _longest_value(np.frombuffer(data, np.uint8))


def _repetition_levels(descriptor: int, chunk: Any) -> Iterator[tuple[bytes, int]]:
    for page in _pages(descriptor, chunk):
        if page.level_bytes is not None:
            yield os.pread(descriptor, min(page.level_bytes, page.stored), page.start), page.values
        elif page.encoding is not None and (data := _content(page, descriptor, chunk.compression)):
            yield data[4 : 4 + int.from_bytes(data[:4], "little")], page.values


class Leaf(NamedTuple):
    """A stored column."""

    number: int
    width: int | None  # of a decoded value, unless it varies
    depth: int  # of the lists that it lies in


def chunk_cost(descriptor: int, group: Any, leaf: Leaf, job: str, budget: Budget) -> Cost:
    chunk = group.column(leaf.number)
    held, usual, longest = _value_cost(descriptor, chunk, leaf.width, job, budget)
    most = repeats = max(chunk.num_values / max(group.num_rows, 1), 1)
    if leaf.depth and chunk.num_values * longest > budget.batch_bytes:
        most = max(longest_row(_repetition_levels(descriptor, chunk), leaf.depth), repeats)
        require(held + int(3 * most * usual), job, budget)
    return Cost(held, usual * repeats, max(usual * most, longest * repeats))


def _value_cost(descriptor: int, chunk: Any, width: int | None, job: str, budget: Budget) -> Cost:
    """As if each value were a row."""
    buffer = min(READ_BUFFER, chunk.total_compressed_size)
    if width and chunk.total_uncompressed_size <= FREE_BYTES // 8:
        held = buffer + chunk.total_compressed_size + chunk.total_uncompressed_size
        return Cost(held, width, width)

    dictionary, largest = None, 0
    usual = longest = float(width or 0)
    for page in _pages(descriptor, chunk):
        # A batch of text may hold a whole page's values, in a buffer that grows by doubling.
        largest = max(largest, page.stored + page.size * (1 if width else 3))
        if page.encoding is None:
            dictionary = page
        elif not width:
            source = dictionary if dictionary and page.encoding in _BY_DICTIONARY else page
            usual = max(usual, source.size / max(source.values, 1) + 4)
            if page.encoding == _BY_PREFIX:
                longest = max(longest, min(page.size, _ASSUMED_PREFIX))
    held = buffer + largest + (dictionary.size if dictionary else 0)
    require(held, job, budget)
    if dictionary and not width:
        harmless = dictionary.size * chunk.num_values <= budget.batch_bytes
        found = 0 if harmless else _longest_in(dictionary, descriptor, chunk.compression)
        longest = max(longest, found)
    return Cost(held, usual, max(usual, longest))
