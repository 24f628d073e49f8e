"""Running a user's SQL, except what would damage a store, fetch code or lift the memory cap.

This guards against mistakes. It is no sandbox: a query may read and write the user's other files.
"""

import itertools
import os
import re
from pathlib import Path
from typing import Any

from emgraph.results.duck import arrow_reader
from emgraph.results.output import check_outside_stores
from emgraph.runtime.errors import EmgraphError
from emgraph.store.manifest import is_store

_NO_EXTENSIONS = "emgraph's SQL installs no extension. Install it with DuckDB, then LOAD it here."
# Settings have aliases and several statements change them, so their values are what is watched.
_FIXED_SETTINGS = {
    "memory_limit": "SQL may not change its memory limit. Give --memory instead.",
    "autoinstall_known_extensions": _NO_EXTENSIONS,
}
_FILE_SETTING = r'"?(log_query_path|profil(e|ing)_output|http_logging_output)\b'
_DISCARDED_ROWS = 2048  # at a time
_PREFIXES = {"EXPLAIN", "ANALYZE", "ANALYSE", "VERBOSE", "FORCE", "("}


def run_statements(database: Any, sql: str) -> Any:
    """Run each statement. Gives the rows of the last as a relation, or None if it has none."""
    fixed, relation = _fixed_settings(database), None
    statements = database.extract_statements(sql)
    for number, statement in enumerate(statements, 1):
        _check(database, statement.query)
        relation = database.sql(statement)
        if relation is not None and number < len(statements):
            _discard_rows(relation)
        for name, value in _fixed_settings(database).items():
            if value != fixed[name]:
                raise EmgraphError(_FIXED_SETTINGS[name])
    return relation


def only_reads(sql: str) -> bool:
    """Whether running it twice can do no harm."""
    import duckdb

    with duckdb.connect() as database:
        kinds = [statement.type for statement in database.extract_statements(sql)]
    return all(kind == duckdb.StatementType.SELECT for kind in kinds)


def _discard_rows(relation: Any) -> None:
    """A query runs only when it is read, and a later statement may count on its effects."""
    for _ in arrow_reader(relation, _DISCARDED_ROWS):
        pass


def _fixed_settings(database: Any) -> dict[str, Any]:
    values = ", ".join(f"current_setting('{name}')" for name in _FIXED_SETTINGS)
    (row,) = database.execute(f"SELECT {values}").fetchall()
    return dict(zip(_FIXED_SETTINGS, row, strict=True))


def _terms(statement: str) -> list[str]:
    """The tokens, with all that stands in parentheses as one term."""
    import duckdb

    text, starts, depth = statement.encode(), [], 0
    for start, _ in duckdb.tokenize(statement):
        if depth == 0:
            starts.append(start)
        depth += {b"(": 1, b")": -1}.get(text[start : start + 1], 0)
    terms = (text[start:stop].decode() for start, stop in itertools.pairwise([*starts, len(text)]))
    return [term for term in terms if not term.startswith(("--", "/*", ";"))]


def _word(term: str) -> str:
    return re.split(r"(?<=.)\W|(?<=\W)", term, maxsplit=1)[0].upper()


def _check(database: Any, statement: str) -> None:
    terms = _terms(statement)
    words = [_word(term) for term in terms]
    verb = words.index("AS") + 1 if words[:1] == ["PREPARE"] else 0
    while verb < len(words) and words[verb] in _PREFIXES:
        verb += 1
    terms, words = terms[verb:], words[verb:]
    if words[:1] == ["INSTALL"] or words == ["UPDATE", "EXTENSIONS"]:
        raise EmgraphError(_NO_EXTENSIONS)
    if words[:1] == ["COPY"] and words[1] != "FROM" and "TO" in words:
        target = words.index("TO") + 1
        path = _path(database, terms[target:])
        check_outside_stores(path)
        options = " ".join(terms[target + 1 :])
        if pattern := re.search(r"\bfilename_pattern\s*'([^']*)'", options, re.IGNORECASE):
            check_outside_stores(os.path.join(path, pattern[1]))
        if re.search(r"\boverwrite\b", options, re.IGNORECASE):
            _check_holds_no_store(path)
    elif words[:2] == ["EXPORT", "DATABASE"]:
        target = words.index("TO") + 1 if "TO" in words else 2
        check_outside_stores(_path(database, terms[target:]))
    elif words[:1] in (["SET"], ["PRAGMA"]):
        for place, term in enumerate(terms[:-2]):
            if re.match(_FILE_SETTING, term, re.IGNORECASE):
                check_outside_stores(_path(database, terms[place + 2 :]))


def _path(database: Any, terms: list[str]) -> str:
    """The file that the first terms name: a string, an expression, or a name such as out.csv."""
    if re.match(r"""[eE]?'|[($?]""", terms[0]):
        # A string may go on in the next line.
        text = terms[0] + "".join(itertools.takewhile(lambda term: term[0] == "'", terms[1:]))
        name = database.execute(f"SELECT ({text}\n)::VARCHAR").fetchall()[0][0] or ""
    else:
        name = terms[0].rpartition('"')[0][1:].replace('""', '"') or re.split(r"\W", terms[0])[0]
        if terms[1:2] == ["."]:
            name += "." + _path(database, terms[2:])
    return re.sub(r"^file:(//(localhost)?)?(?=/)", "", name)


def _check_holds_no_store(path: str) -> None:
    """COPY's option OVERWRITE empties a folder, with all the folders in it."""
    for folder, _, _ in os.walk(os.path.expanduser(path)):
        if is_store(Path(folder)):
            raise EmgraphError(f"overwriting {path} would delete the store {folder}. Name another.")
