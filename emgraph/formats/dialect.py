"""Working out the layout of delimited text: its separator, title, header and comments."""

import collections
import contextlib
import csv
import dataclasses
import re

from emgraph.formats.meanings import named_pairs, names_a_relation, suggests_property
from emgraph.formats.names import find_ends, find_weight, names_a_kind, names_an_id
from emgraph.formats.sample import Line, Sample
from emgraph.formats.table import MOST_COLUMNS, Declared, Hints
from emgraph.runtime.errors import EmgraphError

DELIMITERS = {"csv": (";", ",", "|"), "tsv": ("\t",), "whitespace": ("",)}
# What a line is that starts with # or %, has no space after that, and is shaped like a row.
COMMENT, COMMENT_UNLESS_NUMBERS, AMBIGUOUS, ROW, NO_COMMENTS = range(5)

_MOST_TITLE_LINES = 30
_NUMBER = re.compile(r"[-+]?[.,]?\d++([.,]\d++)*+\.?([eE][-+]?\d+)?")
_MISSING = ("", "na", "n/a", "nan", "null", "none", "inf", "-", "?")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*+$')
_NETWORKX = re.compile(r"\S+ \S+ \{('weight': [^\s,]+)?\}")
_ARROW = re.compile(r"\s*\S+\s+-[->]\s+\S+\s*")
Fields = list[str]


@dataclasses.dataclass(frozen=True)
class Dialect:
    format: str
    delimiter: str  # empty for runs of spaces and tabs
    fields: int
    names: list[str] | None = None
    skipped_lines: int = 0  # before the first row
    tag: str = ""  # the letter that starts each row of a DIMACS file
    marked: int = COMMENT
    blanks: str = " \t"
    declared: Declared = dataclasses.field(default_factory=Declared)
    notes: tuple[str, ...] = ()


def split(text: str, delimiter: str) -> Fields:
    if not delimiter:
        text, delimiter = re.sub(r"[ \t]+", " ", re.sub(r"\s#\s.*", "", text).strip()), " "
    fields = text.split(delimiter, MOST_COLUMNS)
    if '"' in text and len(fields) <= MOST_COLUMNS:
        with contextlib.suppress(csv.Error):
            fields = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _filled(fields: Fields) -> int:
    return sum(map(bool, fields))


def _usual_width(rows: list[Fields]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it."""
    return collections.Counter(map(len, rows)).most_common(1)[0]


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def _unbalanced(field: str) -> bool:
    return field[:1] in ("(", "[", "{") and not set(")]}") & set(field)


def _joined(lines: list[Line]) -> list[Line]:
    """A quoted field may hold line breaks. A row takes the number of its last line."""
    rows, at = [], 0
    while at < len(lines):
        line, taken = lines[at], 1
        if not line.marked and line.text.count('"') % 2 and _OPEN_QUOTE.search(line.text):
            later = lines[at + 1 : at + 100]
            taken += next((i + 1 for i, other in enumerate(later) if other.text.count('"') % 2), 0)
        text = "\n".join(part.text for part in lines[at : at + taken])
        rows.append(lines[at + taken - 1]._replace(text=text))
        at += taken
    return rows


def _delimiter(texts: list[str], hints: Hints) -> str:
    candidates = DELIMITERS.get(hints.format, ("\t", ";", ",", "|", ""))
    for text in texts[:_MOST_TITLE_LINES]:
        for delimiter in candidates:
            names = split(text, delimiter)
            if (delimiter or text is texts[0]) and find_ends(names, weak=False):
                body = [split(row, delimiter) for row in texts[texts.index(text) :]]
                if 2 * sum(len(row) >= len(names) for row in body) > len(body):
                    return delimiter
    words = [split(text, "") for text in texts]
    width, alike = _usual_width(words)
    spaced = "" in candidates and width > 1
    body = words[1:] or words
    numeric = sum(len(row) == width and all(map(is_number, row)) for row in body)
    if spaced and numeric == len(body) and len(words[0]) == width:
        return ""
    best, best_score = candidates[-1] if len(candidates) != 3 else ",", (0, False, 0)
    for delimiter in filter(None, candidates):
        rows = [split(text, delimiter) for text in texts]
        fields, same = _usual_width(rows)
        if fields < 2:
            fields, same = len(rows[0]), sum(len(row) == len(rows[0]) for row in rows)
        if fields < 2 or 2 * same < len(rows):
            continue
        if spaced and alike == len(rows):
            ragged = same < len(rows) or not all(all(row[:2]) for row in rows)
            if (delimiter == "\t" and ragged) or all(_unbalanced(row[0]) for row in rows):
                continue
        score = (same, delimiter == "\t", fields)
        best, best_score = (delimiter, score) if score > best_score else (best, best_score)
    return best


def _ids(rows: list[Fields], hints: Hints) -> list[str]:
    return [field for row in rows for field in row[: 2 - hints.vertices]]


def _is_edge(row: Fields, others: list[Fields]) -> bool:
    """Whether `source,target,5` joins two vertices so named, which other rows join too."""
    ids = {field for other in others if other != row for field in other[:2]}
    weighted = any(map(is_number, row[2:3]))
    return weighted and find_ends(row[:2]) is not None and not ids.isdisjoint(row[:2])


def _names_a_direction(row: Fields) -> bool:
    """Such as `sender` and `receiver`."""
    return any(pair.directed for pair in named_pairs(row))


def _is_header(first: Fields, rest: list[Fields], hints: Hints) -> bool:
    if find_ends(first, weak=False) or (hints.vertices and names_an_id(first[0])):
        return True
    if len(first) > 2 and _names_a_direction(first) and not any(map(is_number, first)):
        return True
    folded = [field.casefold() for field in first]
    if any(name.casefold() in folded and not name.isdecimal() for name in hints.columns):
        return True
    if len(first) > 2 and first == ["", *map(str, range(len(first) - 1))]:  # as pandas writes
        return True
    own, others = _ids([first], hints), set(_ids(rest, hints))
    if any(map(is_number, own)) or others.intersection(filter(None, own)):
        return False
    for i, name in enumerate(first):
        numbers = sum(len(row) > i and is_number(row[i]) for row in rest)
        if name.casefold() not in _MISSING and not is_number(name) and 2 * numbers > len(rest):
            return True
    stems = {other.rstrip("0123456789") for other in others}
    if any(name.rstrip("0123456789") in stems for name in own):  # user1 above user3
        return False
    return all(map(names_a_kind, own)) and (bool(rest) or bool(find_ends(first)))


def _header_row(rows: list[Fields], hints: Hints) -> int | None:
    """Lines above a header are a title if they could not be rows of the table below."""
    if hints.header is False or (hints.header is None and _is_edge(rows[0], rows[1:])):
        return None
    for at, row in enumerate(rows[:_MOST_TITLE_LINES]):
        if at and all(map(is_number, filter(None, rows[at - 1][:2]))):
            break
        rest = rows[at + 1 :]
        if find_ends(row, weak=False):
            numbers = all(map(is_number, _ids(rest[:5], hints))) and bool(rest)
            if numbers or all(_filled(above) != _filled(row) for above in rows[:at]):
                return at
        elif at and _names_a_direction(row) and max(map(_filled, rows[:at])) < _filled(row):
            return at
    width, _ = _usual_width(rows)
    title = 0
    while width > 1 and title < len(rows) - 2 and _filled(rows[title]) == 1:
        title += 1
    if 0 < title <= _MOST_TITLE_LINES and _is_header(rows[title], rows[title + 1 :], hints):
        return title
    wide_enough = len(rows[0]) > 1 or width == 1 or hints.vertices
    return 0 if hints.header or (wide_enough and _is_header(rows[0], rows[1:], hints)) else None


def _may_be_an_edge(header: Fields, rows: list[Fields], hints: Hints) -> bool:
    """Whether all that marks it as a header is a word where a weight should be."""
    if hints.header or hints.vertices or hints.columns or find_weight(header) is not None:
        return False
    known = find_ends(header) or all(map(names_a_kind, header[:2]))
    return not known and not any(map(is_number, _ids(rows, hints)))


def _is_matrix(rows: list[Fields]) -> bool:
    if not 4 <= len(rows) <= min(map(len, rows)):
        return False
    zeros_and_ones = all(field in ("0", "1") for row in rows for field in row)
    return zeros_and_ones or all(row[i] in ("0", "0.0") for i, row in enumerate(rows))


def _first_row_notes(sample: Sample, lines: list[Line], rows: list[Fields], hints: Hints) -> Fields:
    """Refuse, or remark on, a first row that is read as data and may be a header."""
    if hints.header is not None or hints.vertices or len(rows) < 3:
        return []
    for line, row in zip(lines[1:_MOST_TITLE_LINES], rows[1:], strict=False):
        if find_ends(row, weak=False) and not _is_edge(row, rows):
            raise EmgraphError(
                f"{sample.place(line)} looks like a header, below lines that look like edges. "
                f"Give --skip-lines {line.number - 1}, or --no-header."
            )
    if _is_matrix(rows):
        raise EmgraphError(
            f"{sample.name} looks like an adjacency matrix. Save it as an edge list or as Matrix "
            "Market; if its rows are edges, give --no-header."
        )
    counts = collections.Counter(_ids(rows, hints))
    alone = [all(counts[name] == 1 for name in row[:2]) for row in rows]
    if (
        not alone[0]
        or any(map(is_number, rows[0][:2]))
        or (len(rows[0]) > 2 and is_number(rows[0][2]))
    ):
        return []
    shapes = [re.sub(r"\d+", "0", name) for name in _ids(rows, hints)]
    if shapes[0] in shapes[2:]:
        return []
    if len(rows) >= 20 and not any(alone[1:]):
        raise EmgraphError(
            f"{sample.place(lines[0])} may be a header or an edge. Give --header or --no-header."
        )
    return [f"{sample.place(lines[0])} was read as an edge; if it names columns, give --header"]


def _marked_rule(ids: list[str], others: list[str], delimiter: str, hints: Hints) -> int:
    if hints.comments is not None:
        return COMMENT if hints.comments else NO_COMMENTS
    if all(map(is_number, ids)):
        return COMMENT_UNLESS_NUMBERS
    return ROW if delimiter or any(re.match(r"[#%]\w", name) for name in others) else AMBIGUOUS


def _rows_of(sample: Sample, hints: Hints) -> list[Line]:
    if hints.comments is False:
        return _joined(sample.lines)
    # Where every line starts with a mark, as in a graph of hashtags, they cannot all be comments.
    tags = [line for line in sample.lines if re.match(r"\s*[#%]\w\S*[\s,;]+[#%]?\w", line.text)]
    if not sample.rows and len(tags) > 1 and hints.comments is None:
        raise EmgraphError(
            f"{sample.place(tags[0])} may be a comment or an edge. "
            "Give --comments or --no-comments."
        )
    return _joined(sample.rows)


def sniff(sample: Sample, hints: Hints, known_delimiter: str = "") -> Dialect:
    lines = _rows_of(sample, hints)
    skipped = hints.skip_lines
    stated = re.fullmatch(r'"?sep=([\t,;|])"?\W*', lines[0].text) if lines else None  # for Excel
    if stated:
        skipped = lines.pop(0).number
    if not lines:
        if not sample.complete:
            raise EmgraphError(f"{sample.name} starts with too many comments. Give --skip-lines.")
        return Dialect("whitespace", "", 2 - hints.vertices, skipped_lines=skipped)
    texts = [line.text for line in lines]
    if all(map(_NETWORKX.fullmatch, texts)) and hints.format == "auto":
        weighted = "'weight'" in texts[0]
        known = ["src", "dst", "key", "weight"] if weighted else ["src", "dst", "data"]
        return Dialect("networkx", "", len(known), known, skipped, blanks=" \t" + "}" * weighted)
    if all(map(_ARROW.fullmatch, texts)) and hints.format == "auto":
        return Dialect("whitespace", "", 3, ["src", "arrow", "dst"], skipped)
    delimiter = stated[1] if stated else known_delimiter or _delimiter(texts, hints)
    if hints.vertices and not delimiter and len({len(text.split()) for text in texts}) > 1:
        delimiter = "" if hints.format == "whitespace" else "\t"  # a name a line, some with spaces
    rows = [split(text, delimiter) for text in texts]
    if max(map(len, rows)) > MOST_COLUMNS:
        raise EmgraphError(
            f"{sample.name} has a row of more than {MOST_COLUMNS:,} columns. "
            "If it lists neighbours, give --format adjacency or --format metis."
        )
    if hints.format == "auto" and all(_unbalanced(row[0]) for row in rows):
        raise EmgraphError(
            f"{sample.place(lines[0])} is in brackets. Remove them, or, if they belong to the "
            "ids, give --format csv."
        )
    triples = _triples(sample, rows, delimiter, skipped, hints)
    if triples and (hints.format == "triples" or not _may_be_pairs(rows, hints)):
        return triples
    at = _header_row(rows, hints)
    names: Fields | None = None
    notes = []
    marked, doubts = _marked_header(sample, lines[0], rows, delimiter, hints)
    if triples:
        doubts += [f"{sample.name} was read as pairs; if it holds triples, give --format triples"]
    if marked:
        names, skipped = marked
    elif at is None:
        notes = _first_row_notes(sample, lines, rows, hints)
        skipped = max(skipped, _commented_header(sample, lines[0], delimiter, hints))
    else:
        names, rows, skipped = rows[at], rows[at + 1 :], lines[at].number
        if at:
            notes = [f"{sample.name}: the lines above the header, line {skipped}, are a title"]
        if _may_be_an_edge(names, rows, hints):
            place = sample.place(lines[at])
            notes += [f"{place} was read as a header; if it is an edge, give --no-header"]
        if rows and all(
            r[0] == str(i + 1) and len(r) == len(names) + 1 for i, r in enumerate(rows)
        ):
            quoted = texts[-1].startswith('"')
            if quoted or (len(rows) > 2 and all(row[-1] for row in rows)):  # R's row names
                names = ["", *names]
                said = "has one name too few, so its first column was read as row numbers"
                notes += [] if quoted else [f"{sample.place(lines[at])} {said}"]
    width = len(names) if names else _usual_width(rows)[0]
    if hints.optional_weights and width == 2 and not names:
        width += any(len(row) == 3 for row in rows)
    # A separator at the end of each row adds no column.
    while width > 2 - hints.vertices and not any(
        len(row) >= width and row[width - 1] for row in ([names, *rows] if names else rows)
    ):
        width -= 1
    ends = (names and find_ends(names)) or (0, 1 - hints.vertices)
    ids = [row[end] for row in rows if len(row) > max(ends) for end in ends]
    return Dialect(
        {"\t": "tsv", "": "whitespace"}.get(delimiter, "csv"),
        delimiter,
        width,
        names and names[:width],
        skipped,
        marked=_marked_rule(ids, ids[1::2], delimiter, hints),
        notes=(*doubts, *notes),
    )


def _marked_header(
    sample: Sample, first: Line, rows: list[Fields], delimiter: str, hints: Hints
) -> tuple[tuple[Fields, int] | None, list[str]]:
    """The names and the number of a line like `# time,source,target` above the rows; and doubts.

    Names that only confirm the usual order of the columns are left as a comment.
    """
    above = [line for line in sample.lines if line.number < first.number and line.marked]
    numbered = any(name.isdecimal() for name in hints.columns)
    if not above or hints.header is False or hints.comments is not None or numbered:
        return None, []
    names = split(above[-1].text.lstrip(" #%"), delimiter)
    if len(names) != _usual_width(rows)[0] or any(map(is_number, names)):
        return None, []
    if _header_row(rows, dataclasses.replace(hints, header=None)) is not None:
        return None, []
    ends = find_ends(names) or next((pair[:2] for pair in named_pairs(names)), None)
    asked = {name.casefold() for name in hints.columns} & {name.casefold() for name in names}
    if asked or (hints.header and (ends or any(map(is_number, rows[0][:2])))):
        return (names, above[-1].number), []
    third_is_text = len(names) > 2 and not is_number("".join(rows[0][2:3]))
    unusual = ends != (0, 1) or find_weight(names) not in (None, 2) or third_is_text
    if not ends or not unusual or hints.vertices:
        return None, []
    # A sentence such as `# edges from to` may have as many words as the rows have fields.
    explained = all(column in ends or suggests_property(names[column]) for column in (0, 1))
    place = sample.place(above[-1])
    if explained or (delimiter and find_ends(names, weak=False)):
        doubt = f"{place} was read as a header; if it is a comment, give --comments"
        return (names, above[-1].number), [] if hints.header else [doubt]
    return None, [f"{place} was read as a comment; if it names the columns, give --header"]


def _triples(
    sample: Sample, rows: list[Fields], delimiter: str, skipped: int, hints: Hints
) -> Dialect | None:
    """Rows of subject, predicate and object, perhaps with N-Triples' full stop after them."""
    rows = [row if any(row[3:]) else row[:3] for row in rows]
    stopped = all(row[3:] == ["."] for row in rows)
    notes: tuple[str, ...] = ()
    if hints.format != "triples":
        unasked = hints.format != "auto" or hints.header is not None or hints.vertices
        if unasked or {*hints.columns} - {"none", "predicate"} or not _are_triples(rows, stopped):
            return None
        if "none" in hints.columns and not _ends_meet(rows):
            return None
        notes = (
            f"{sample.name} was read as triples of subject, predicate and object; if its ends are "
            "the first two columns, give --src 1 --dst 2",
        )
    elif hints.header or (hints.header is None and _names_triples(rows[0])):
        skipped = next(line.number for line in sample.rows if line.number > skipped)
    names = ["subject", "predicate", "object", *["stop"] * stopped]
    marked = _marked_rule([row[0] for row in rows], [], delimiter, hints)
    return Dialect("triples", delimiter, len(names), names, skipped, marked=marked, notes=notes)


def _may_be_pairs(rows: list[Fields], hints: Hints) -> bool:
    """Whether what could be triples could as well be users, their few genres, and a third thing."""
    usable = "none" in hints.columns or is_number(rows[0][2])
    # Between numbers, an address is rather a page that a user has visited so many times.
    pages = is_number(rows[0][0]) and "/" in rows[0][1]
    related = not pages and any(names_a_relation(row[1]) for row in rows)
    return usable and not related and "predicate" not in hints.columns and rows[0][3:] != ["."]


def _names_triples(row: Fields) -> bool:
    paired = find_ends(row, weak=False) or _names_a_direction(row)
    described = len(row) > 2 and suggests_property(row[1]) and all(map(names_a_kind, row[:3:2]))
    return bool(paired or described)


def _ends_meet(rows: list[Fields]) -> bool:
    return not {row[0] for row in rows}.isdisjoint(row[2] for row in rows)


def _are_triples(rows: list[Fields], stopped: bool) -> bool:
    """A few words recur in the middle, between columns that are alike."""
    if len(rows) < 2 or not (stopped or all(len(row) == 3 for row in rows)):
        return False
    subjects, predicates, objects = ({row[i] for row in rows} for i in range(3))
    if any(map(is_number, predicates)) or predicates & (subjects | objects):
        return False
    numbers = {is_number(field) for field in subjects | objects}
    few = len(predicates) < min(len(subjects), len(objects))
    if len(numbers) > 1 or not (few or stopped) or (numbers == {True} and not _ends_meet(rows)):
        return False
    return stopped or not (_names_triples(rows[0]) or all(map(names_a_kind, rows[0][:2])))


def _commented_header(sample: Sample, first: Line, delimiter: str, hints: Hints) -> int:
    """The number of a line like `#source,target` above the rows, or 0. It is no edge."""
    for line in reversed(sample.lines if hints.comments is None else []):
        if line.number < first.number and line.marked:
            fields = split(line.text.lstrip(" #%"), delimiter)
            if find_ends(fields) or (hints.vertices and names_an_id(fields[0])):
                return line.number
    return 0
