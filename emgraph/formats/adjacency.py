"""Adjacency lists: each line holds a vertex, perhaps a colon, and then its neighbours."""

import collections
import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_arrow
from emgraph.formats import tokenizer
from emgraph.formats.chunks import CR, LF, Chunk, check_text, read_chunks, whole_lines
from emgraph.formats.dialect import Dialect
from emgraph.formats.sample import Sample
from emgraph.formats.sources import Source
from emgraph.formats.streams import too_long
from emgraph.formats.table import Hints, Out, Rows, Table, numbered_names
from emgraph.formats.tokenizer import END, Rules, after_blanks, line_end, unquoted_field
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run

_COLON, _HASH, _PERCENT, _QUOTE = b':#%"'
_FIRST_WORD = re.compile(rb"[ \t,]*[^ \t,]+")
_NUMBERS = re.compile(r"\s*[0-9]++(\s*:(?!\S))?[0-9\s]*+")
_LONGEST_ID = 4096


def fits(sample: Sample) -> bool:
    """Too ragged to be an edge list with some bad rows, and with a line for each vertex."""
    texts = [line.text for line in sample.rows]
    if len(texts) < 2 or not all(map(_NUMBERS.fullmatch, texts)):
        return False
    if all(":" in text for text in texts):
        return True
    lists = [text.split(maxsplit=100) for text in texts]
    widths = collections.Counter(map(len, lists))
    ragged = len(widths) >= 3 and max(widths) > 3 and 3 * max(widths.values()) <= 2 * len(lists)
    return ragged and len({words[0] for words in lists}) == len(lists) >= 5


class AdjacencyTable(Table):
    format = "adjacency"
    named = False
    textual = True

    def __init__(self, source: Source, hints: Hints) -> None:
        self.name, self.names = source.name, numbered_names(2)
        self._source, self._hints = source, hints

    def _chunks(self, run: Run) -> Iterator[Chunk]:
        """A long line is cut into several that start with the same vertex."""

        def whole(held: bytearray) -> int:
            return whole_lines(held) or max(map(held.rfind, (b" ", b"\t", b","))) + 1

        vertex, size = b"", run.batch_rows(12)
        for chunk in read_chunks(
            self._source, self._hints, self._hints.skip_lines, size, run, whole
        ):
            cut = chunk.text[-1] not in (LF, CR)
            if vertex or cut:
                text = bytearray(vertex + chunk.text.tobytes() + b"\n" * int(cut))
                first = _FIRST_WORD.match(text, 0, len(text) - 1) if cut else None
                vertex = bytes(first[0]).lstrip(b" \t,") + b" " if first else b""
                if len(vertex) > _LONGEST_ID:
                    raise too_long(f"{self.name}, line {chunk.lines_before + 1}")
                chunk = chunk._replace(text=np.frombuffer(text, np.uint8))
            yield chunk

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        rules = tokenizer.rules_for(Dialect(self.format, "", 1, blanks=" \t,"), [0])
        comments = self._hints.comments is not False

        def parse(chunk: Chunk) -> Out:
            spans = np.empty((3, len(chunk.text) // 2 + 1), np.int32)
            numbers = np.empty(spans.shape[1], np.int64)
            count, plain = _words(chunk.text, rules, comments, spans, numbers)
            starts, stops, owners = spans[:, :count]
            if (quoted := chunk.text[starts] == _QUOTE).any():
                place = chunk.rows(self.name, [], starts[owners]).place(int(quoted.argmax()))
                raise EmgraphError(f"{place}: an adjacency list cannot quote ids. Use CSV.")
            words = (
                to_arrow(numbers[:count]) if plain else tokenizer.strings(chunk.text, starts, stops)
            )
            check_text(chunk.rows(self.name, [words], starts[owners]), Hints())
            first = owners == np.arange(count)
            heads = np.flatnonzero(~first)
            ends: list[pa.Array] = [words.take(to_arrow(at)) for at in (owners[heads], heads)]
            rows = chunk.rows(self.name, [ends[c] for c in columns], starts[owners[heads]])
            alone = np.flatnonzero(first & np.append(first[1:], True)[:count])
            return convert(dataclasses.replace(rows, vertices=[words.take(to_arrow(alone))]))

        return run.workers.map(parse, self._chunks(run))


@kernel
def _words(
    text: Array, rules: Rules, comments: bool, spans: Array, numbers: Array
) -> tuple[int, bool]:
    """List each word's start, stop and line's first word. Count them, and say if all are plain."""
    count, at, owner, all_plain = 0, 0, -1, True
    while at < len(text):
        at = after_blanks(text, at, rules)
        if comments and (text[at] == _HASH or (text[at] == _PERCENT and owner < 0)):
            at = line_end(text, at, rules)
        if rules.classes[text[at]] == END:
            at, owner = at + 1, -1
            continue
        stop, value, plain = unquoted_field(text, at, rules)
        after = stop
        if owner < 0 and stop - at > 1 and text[stop - 1] == _COLON:
            stop -= 1
        elif owner >= 0 and stop - at == 1 and text[at] == _COLON and count == owner + 1:
            at = stop
            continue
        owner = count if owner < 0 else owner
        spans[0, count], spans[1, count], spans[2, count], numbers[count] = at, stop, owner, value
        count, at, all_plain = count + 1, after, all_plain and plain
    return count, all_plain
