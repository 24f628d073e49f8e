"""Adjacency lists: each line holds a vertex, perhaps a colon, and then its neighbours.

In Cytoscape's SIF, the kind of the interaction stands between the vertex and its neighbours.
"""

import collections
import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from emgraph.external.columns import to_arrow
from emgraph.formats import tokenizer
from emgraph.formats.chunks import CR, LF, Chunk, check_text, read_chunks, whole_lines
from emgraph.formats.dialect import Dialect
from emgraph.formats.names import find_ends
from emgraph.formats.sample import Sample
from emgraph.formats.sources import Source
from emgraph.formats.streams import too_long
from emgraph.formats.table import Hints, Out, Rows, Table, numbered_names
from emgraph.formats.tokenizer import END, PLAIN, Rules, after_blanks, line_end, unquoted_field
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run

_COLON, _HASH, _PERCENT, _QUOTE = b':#%"'
_NUMBERS = re.compile(r"\s*[0-9]++(\s*:(?!\S))?[0-9\s]*+")
_COMMA_LIST = re.compile(r"\s*[0-9]++(?:(?:\s*:\s*|\s+)([0-9]++(?:, ?[0-9]++)*+)?)?\s*")
_GROUPED = re.compile(r"[0-9]{1,3}(,[0-9]{3})*")
_LONGEST_ID = 4096


def _has_comma_lists(texts: list[str]) -> bool:
    """Lines like `1<tab>2,3,4`, whose commas cannot all be thousands separators."""
    found = [_COMMA_LIST.fullmatch(text) for text in texts]
    lists = [match[1] or "" for match in found if match]
    varied = len({neighbours.count(",") for neighbours in lists}) > 1
    several = sum("," in neighbours for neighbours in lists) > 1
    grouped = all(map(_GROUPED.fullmatch, filter(None, lists)))
    return all(found) and varied and several and not grouped


def fits(sample: Sample) -> bool:
    """Too ragged to be an edge list with some bad rows, and with a line for each vertex."""
    texts = [line.text for line in sample.rows]
    if _has_comma_lists(texts):
        return True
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
    _separators = " \t,"
    _leading = 1  # words before a line's neighbours

    def __init__(self, source: Source, hints: Hints) -> None:
        self.name, self.names = source.name, numbered_names(2)
        self._source, self._hints = source, hints

    def _chunks(self, run: Run) -> Iterator[Chunk]:
        """A long line is cut into several that start with the same vertex."""

        def whole(held: bytearray) -> int:
            return whole_lines(held) or max(map(held.rfind, separators)) + 1

        separators = self._separators.encode()
        leading = re.compile(rb"(?:[%b]*[^%b]+){1,%d}" % (separators, separators, self._leading))
        vertex, size = b"", run.batch_rows(12)
        for chunk in read_chunks(
            self._source, self._hints, self._hints.skip_lines, size, run, whole
        ):
            cut = chunk.text[-1] not in (LF, CR)
            if vertex or cut:
                text = bytearray(vertex + chunk.text.tobytes() + b"\n" * int(cut))
                first = leading.match(text, 0, len(text) - 1) if cut else None
                vertex = bytes(first[0]).lstrip(separators) + separators[:1] if first else b""
                if len(vertex) > _LONGEST_ID:
                    raise too_long(f"{self.name}, line {chunk.lines_before + 1}")
                chunk = chunk._replace(text=np.frombuffer(text, np.uint8))
            yield chunk

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        tabbed = self._separators == "\t"  # spaces around a word are then still trimmed
        dialect = Dialect(self.format, "\t" * tabbed, 1, blanks=" " + self._separators)
        rules = tokenizer.rules_for(dialect, [0])
        comments = self._hints.comments is not False

        def parse(chunk: Chunk) -> Iterator[Rows]:
            spans = np.empty((3, len(chunk.text) // 2 + 1), np.int32)
            numbers = np.empty(spans.shape[1], np.int64)
            count, plain = _words(chunk.text, rules, comments, self._leading == 1, spans, numbers)
            starts, stops, owners = spans[:, :count]
            if (quoted := chunk.text[starts] == _QUOTE).any():
                place = chunk.rows(self.name, [], starts[owners]).place(int(quoted.argmax()))
                raise EmgraphError(f"{place}: an adjacency list cannot quote ids. Use CSV.")
            words = (
                to_arrow(numbers[:count]) if plain else tokenizer.strings(chunk.text, starts, stops)
            )
            check_text(chunk.rows(self.name, [words], starts[owners]), Hints())
            places = np.arange(count) - owners  # in their lines
            last = np.append(places[1:] == 0, True)[:count]
            if (cut_off := last & (places > 0) & (places < self._leading)).any():
                place = chunk.rows(self.name, [], starts[owners]).place(int(cut_off.argmax()))
                raise EmgraphError(f"{place}: the interaction has no target. Add one.")
            alone = [words.take(to_arrow(np.flatnonzero(last & (places == 0))))]
            # A vertex is repeated for each of its neighbours.
            heads, longest = (
                np.flatnonzero(places >= self._leading),
                (stops - starts).max(initial=1),
            )
            parts = -(-len(heads) // run.batch_rows(self._leading * longest + 8))
            for part in np.array_split(heads, max(parts, 1)):
                places_of = [*(owners[part] + at for at in range(self._leading)), part]
                chosen = [words.take(to_arrow(places_of[column])) for column in columns]
                rows = chunk.rows(self.name, chosen, starts[owners[part]])
                yield dataclasses.replace(rows, vertices=alone)
                alone = []

        return run.workers.map(convert, (r for chunk in self._chunks(run) for r in parse(chunk)))


class SifTable(AdjacencyTable):
    format = "sif"
    named = True
    _leading = 2

    def __init__(self, source: Source, sample: Sample, hints: Hints) -> None:
        super().__init__(source, hints)
        self.names = ["source", "interaction", "target"]
        # With tabs between them, names may hold spaces.
        self._separators = "\t" if any("\t" in line.text for line in sample.rows) else " \t"
        if sample.rows and hints.header is not False:
            first = sample.rows[0]
            if hints.header or find_ends(first.text.split(self._separators[0]), weak=False):
                self._hints = dataclasses.replace(hints, skip_lines=first.number)


@kernel
def _words(
    text: Array, rules: Rules, comments: bool, colons: bool, spans: Array, numbers: Array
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
        if rules.classes[text[at]] != PLAIN:
            at += 1
            continue
        stop, value, plain = unquoted_field(text, at, rules)
        after = stop
        if colons and owner < 0 and stop - at > 1 and text[stop - 1] == _COLON:
            stop -= 1
        elif colons and owner >= 0 and stop - at == 1 and text[at] == _COLON and count == owner + 1:
            at = stop
            continue
        owner = count if owner < 0 else owner
        spans[0, count], spans[1, count], spans[2, count], numbers[count] = at, stop, owner, value
        count, at, all_plain = count + 1, after, all_plain and plain
    return count, all_plain
