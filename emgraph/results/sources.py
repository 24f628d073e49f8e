"""What a query reads from outside the store: files, and tables that it knows only by name."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

_TABLES_FOLLOW = {"FROM", "JOIN", "DESCRIBE", "SUMMARIZE", "PIVOT", "UNPIVOT"}
_VALUES_FOLLOW = {"SELECT", "WHERE", "BY", "HAVING", "QUALIFY", "VALUES", "SET", "TO", "WINDOW"}
_FROM_IN_ARGUMENTS = {"EXTRACT", "TRIM", "SUBSTRING", "OVERLAY"}
_READER = re.compile(r"read_\w+|parquet_\w+|sniff_csv|glob", re.IGNORECASE)
_FILE = re.compile(r".*\.(parquet|csv|tsv|json|jsonl|ndjson)(\.(gz|zst))?", re.IGNORECASE | re.S)
# What follows a name in a WITH clause, less the contents of its brackets.
_DEFINITION = re.compile(r"(\( \) )?AS (NOT )?(MATERIALIZED )?\( \)")
_TOKEN = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|\w+|[<>!=]+|.""", re.DOTALL)


class Token(NamedTuple):
    text: str
    start: int
    depth: int  # of the brackets around it

    @property
    def stop(self) -> int:
        return self.start + len(self.text)

    @property
    def value(self) -> str:
        """Without its quotes."""
        quote = self.text[0]
        return self.text[1:-1].replace(2 * quote, quote) if quote in "'\"" else self.text


class Source(NamedTuple):
    """A stretch of the query."""

    start: int
    stop: int
    name: str | None  # of a table or a file; None for a reader's first argument


def tokens_of(query: str) -> list[Token]:
    import duckdb

    text, tokens, depth, start, passed = query.encode(), [], 0, 0, 0
    for offset, _ in duckdb.tokenize(query):
        start, passed = start + len(text[passed:offset].decode()), offset
        if (found := _TOKEN.match(query, start)) and not query.startswith(("--", "/*"), start):
            depth -= found[0] in ")]"
            tokens.append(Token(found[0], start, depth))
            depth += found[0] in "(["
    return tokens


def _sources(query: str) -> Iterator[Source]:
    """All that stands where a table can."""
    tokens, in_from, opener = tokens_of(query), dict[int, bool](), dict[int, str]()
    is_next = False  # whether a table can stand at the next token
    for at, token in enumerate(tokens):
        before, two_before = (tokens[at - n].text.upper() if at >= n else "" for n in (1, 2))
        word, rest = token.text.upper(), itertools.islice(tokens, at + 1, None)
        following = tokens[at + 1].text if at + 1 < len(tokens) else ""
        is_table, is_next = is_next, False
        if before in ("(", "["):
            in_from[token.depth], opener[token.depth] = is_table, two_before
        if word == "FROM" and (
            before == "DISTINCT" or opener.get(token.depth) in _FROM_IN_ARGUMENTS
        ):
            continue
        if word in _TABLES_FOLLOW | _VALUES_FOLLOW or (word == "WITH" and is_table):
            is_next = in_from[token.depth] = word in _TABLES_FOLLOW
        elif word in ("(", ","):
            is_next = is_table if word == "(" else in_from.get(token.depth, False)
        elif _READER.fullmatch(token.text) and following == "(":
            inside = (
                it for it in rest if (it.text, it.depth - token.depth) in ((",", 1), (")", 0))
            )
            if end := next(inside, None):
                yield Source(tokens[at + 1].stop, end.start, None)
        elif is_table and following != "(":
            dotted = re.compile(r"\w+(\.\w+)+").match(query, token.start)
            name, stop = (dotted[0], dotted.end()) if dotted else (token.value, token.stop)
            yield Source(token.start, stop, name)


def _own_tables(query: str) -> Iterator[Source]:
    """The tables that it defines, each with the stretch in which its name means that."""
    tokens = tokens_of(query)
    words = [token.text.upper() for token in tokens]
    for at, token in enumerate(tokens[1:], 1):
        if words[at - 1] in ("TABLE", "VIEW", "EXISTS") and "CREATE" in words[max(at - 8, 0) : at]:
            yield Source(token.start, len(query), token.value)
        elif words[at - 1] in ("WITH", "RECURSIVE", ",") and {"AS", "("} & {
            *words[at + 1 : at + 2]
        }:
            later = (tokens[n] for n in range(at + 1, len(tokens)))
            head = list(itertools.islice((it for it in later if it.depth <= token.depth), 7))
            if found := _DEFINITION.match(" ".join(it.text.upper() for it in head)):
                closed = head[found[0].count(" ")]
                start = token.start if "RECURSIVE" in words[:at] else closed.start
                ends = (it.start for it in tokens[at:] if it.depth < token.depth)
                yield Source(start, next(ends, len(query)), token.value)


def table_names(query: str) -> set[str]:
    """Those that it expects to find."""
    own = list(_own_tables(query))

    def is_own(name: str, place: int) -> bool:
        named = (it for it in own if str(it.name).casefold() == name.casefold())
        return any(it.start <= place < it.stop for it in named)

    named = ((it.name, it.start) for it in _sources(query) if it.name)
    return {name for name, at in named if not _FILE.fullmatch(name) and not is_own(name, at)}


def _patterns(query: str, source: Source) -> list[str] | None:
    """None if they are known only when the query runs."""
    import duckdb

    if source.name is not None:
        return [source.name] if _FILE.fullmatch(source.name) else []
    argument = query[source.start : source.stop]
    if len(tokens := tokens_of(argument)) == 1 and tokens[0].text[0] in "'\"":
        return [tokens[0].value]
    config: dict = {"enable_external_access": False, "python_enable_replacements": False}
    with contextlib.suppress(duckdb.Error), duckdb.connect(config=config) as database:
        [(value,)] = database.execute(f"SELECT ({argument}\n)").fetchall()
        values = value if isinstance(value, list) else [value]
        return values if values and all(isinstance(it, str) for it in values) else None
    return None


def files_read(query: str) -> list[str | None]:
    """Paths and globs. None stands for some that cannot be told beforehand."""
    found = (_patterns(query, source) for source in _sources(query))
    return [it for patterns in found for it in ([None] if patterns is None else patterns)]


def with_files(query: str, replace: Callable[[str], list[str]]) -> str:
    """The query, reading what `replace` gives for each path or glob."""
    for source in sorted(_sources(query), key=lambda it: it.start, reverse=True):
        patterns = _patterns(query, source) or []
        files = [file for pattern in patterns for file in replace(pattern)]
        if files == patterns:
            continue
        literals = ["'" + file.replace("'", "''") + "'" for file in files]
        text = literals[0] if len(files) == 1 else f"[{', '.join(literals)}]"
        if source.name is not None:
            kind = re.search(r"parquet|json", source.name.rpartition("/")[2].partition(".")[2])
            text = text if len(files) == 1 else f"read_{kind[0] if kind else 'csv'}({text})"
        query = query[: source.start] + text + query[source.stop :]
    return query
