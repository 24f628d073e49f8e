"""Working out a text file's layout from its first lines."""

import csv
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from emgraph.formats.names import find_ends, names_an_id
from emgraph.formats.table import Declared
from emgraph.runtime.errors import EmgraphError

DELIMITERS = {"tsv": "\t", "csv": ",", "whitespace": ""}
_SAMPLE_ROWS = 500
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")
_PROBLEM = re.compile(r"p\s+(\S+)\s+(\d+)\s+(\d+)\s*")
_KONECT = re.compile(r"%\s*(sym|asym)\s+\w+\s*")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_INTEGER = re.compile(r"-?\d+")


@dataclasses.dataclass(frozen=True)
class TextHints:
    """What the user has said about a text file."""

    format: str | None = None
    header: bool | None = None
    columns: Sequence[str] = ()  # names that options refer to
    vertices: bool = False  # it lists vertices, not edges


@dataclasses.dataclass(frozen=True)
class Dialect:
    format: str
    delimiter: str  # empty for runs of spaces and tabs
    fields: int
    names: list[str] | None = None
    skipped_lines: int = 0  # before the first row
    skipped_bytes: int = 0
    tag: str = ""  # the letter that starts each row of a DIMACS file
    # Where ids are names, `#tag,other` is a row. Only `# ` and lines of another shape are comments.
    names_may_be_marked: bool = False
    declared: Declared = dataclasses.field(default_factory=Declared)


@dataclasses.dataclass(frozen=True)
class _Line:
    text: str
    number: int  # of lines before it
    start: int
    stop: int


def _split(text: str, delimiter: str) -> list[str]:
    if not delimiter:
        text, delimiter = re.sub(r"[ \t]+", " ", re.sub(r"\s#\s.*", "", text).strip()), " "
    try:
        fields = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        fields = text.split(delimiter)
    return [field.strip() for field in fields]


def _delimiter(rows: list[str]) -> str:
    """The first separator that splits nearly all rows alike."""
    for delimiter in "\t,;":
        split = [_split(row, delimiter) for row in rows]
        alike = sum(len(fields) == len(split[0]) for fields in split)
        if len(split[0]) > 1 and 2 * alike >= len(rows):
            numeric = all(_NUMBER.fullmatch(word) for row in rows for word in row.split())
            return "" if numeric else delimiter
    return ""


def _is_header(first: list[str], rest: list[list[str]], hints: TextHints) -> bool:
    if hints.header is not None:
        return hints.header
    if find_ends(first) or (hints.vertices and names_an_id(first[0])):
        return True
    if any(name in first and not name.isdecimal() for name in hints.columns):
        return True
    if any(_NUMBER.fullmatch(field) for field in first[:2]):
        return False
    # Otherwise: words above a column of numbers.
    return bool(rest) and any(
        name
        and not _NUMBER.fullmatch(name)
        and all(len(row) > i and _NUMBER.fullmatch(row[i]) for row in rest)
        for i, name in enumerate(first)
    )


def _dimacs(path: Path, lines: list[_Line]) -> Dialect | None:
    content = [line for line in lines if not re.match(r"c(\s|$)", line.text)]
    problem = _PROBLEM.fullmatch(content[0].text) if content else None
    if not problem:
        return None
    kind, vertices, rows = problem[1], int(problem[2]), int(problem[3])
    first = content[1].text.split() if len(content) > 1 else ["1", "2"]
    tag = first[0] if first[0] in ("a", "e") else ""
    if len(first) - len(tag) not in (2, 3):
        raise EmgraphError(
            f"{path}, line {content[1].number + 1}: expected an edge after `{content[0].text}`. "
            "Only edge lists and shortest-path problems can be imported."
        )
    return Dialect(
        "dimacs" if tag or kind == "sp" else "pace",
        "",
        len(first) - len(tag),
        skipped_lines=content[0].number + 1,
        skipped_bytes=content[0].stop,
        tag=tag,
        declared=Declared(tag == "a" or kind == "sp", vertices, None if tag == "e" else rows),
    )


def sniff(path: Path, sample: bytes, complete: bool, hints: TextHints) -> Dialect | None:
    """The dialect of a file that starts with `sample`. None if more of the file is needed."""
    if b"\0" in sample[:4096]:
        raise EmgraphError(f"{path} is neither text nor Parquet. Convert it to one of them.")
    if sample.lower().startswith(b"%%matrixmarket"):
        raise EmgraphError(f"{path} is a Matrix Market file. Convert it to an edge list.")
    lines, rows = [], []
    for number, match in enumerate(_LINE.finditer(sample + b"\n" * complete)):
        line = _Line(match[0].decode(errors="replace").rstrip("\r\n"), number, *match.span())
        if line.text.strip(" \t,;"):
            lines.append(line)
            rows += [] if re.match(r"\s*[#%]|c(\s|$)(?!\S+$)", line.text) else [line]
        if len(rows) == _SAMPLE_ROWS:
            break
    if len(rows) < 2 and not complete:
        return None
    rows = [line for line in lines if line.text.lstrip()[0] not in "#%"]
    if dimacs := _dimacs(path, rows):
        return dimacs
    konect = _KONECT.fullmatch(lines[0].text) if lines else None
    declared = Declared(konect[1] == "asym") if konect else Declared()
    if not rows:
        return Dialect("whitespace", "", 2 - hints.vertices, declared=declared)

    texts = [line.text for line in rows]
    delimiter = DELIMITERS[hints.format] if hints.format in DELIMITERS else _delimiter(texts)
    if hints.vertices and not delimiter and len({len(text.split()) for text in texts}) > 1:
        delimiter = ","  # one name on each line, some with spaces
    first, *rest = (_split(text, delimiter) for text in texts)
    header = _is_header(first, rest, hints)
    ends = (header and find_ends(first)) or (0, 1 - hints.vertices)
    data = [row for row in (rest if header else [first, *rest]) if len(row) > max(ends)]
    ids_are_names = not all(_INTEGER.fullmatch(row[end]) for row in data for end in ends)
    while not header and len(first) > 2 and not first[-1]:
        first.pop()
    return Dialect(
        "konect" if konect else {"\t": "tsv", "": "whitespace"}.get(delimiter, "csv"),
        delimiter,
        len(first),
        first if header else None,
        rows[0].number + 1 if header else 0,
        rows[0].stop if header else 0,
        names_may_be_marked=ids_are_names,
        declared=declared,
    )
