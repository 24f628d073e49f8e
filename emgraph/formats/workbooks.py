"""A sheet of an xlsx workbook, read by openpyxl into a scratch file."""

import contextlib
import csv
import dataclasses
import gc
import pickle
import tempfile
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from emgraph.formats.archives import open_zip
from emgraph.formats.conversion import library
from emgraph.formats.dialect import sniff
from emgraph.formats.documents import check_size, parsing
from emgraph.formats.matrices import MatrixTable, find_layout
from emgraph.formats.sample import read_sample
from emgraph.formats.sources import LocalFile, Source
from emgraph.formats.streams import LONGEST_ROW, open_seekable, too_long
from emgraph.formats.table import Hints, Table
from emgraph.formats.text import TextTable
from emgraph.runtime.errors import EmgraphError, near_matches
from emgraph.runtime.run import Run

# Bytes of Python objects for each byte of a part, by a word in its name.
_GROWTH = {"sharedStrings": 8, "styles": 40, "worksheets": 3}
_MOST_PADDED = 10_000


def _sheet(source: Source, book: Any, hints: Hints) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if source.member is not None:
        if source.member not in sheets:
            raise EmgraphError(
                f"{source.name} has no sheet {source.member!r}."
                f"{near_matches(source.member, sheets)} Its sheets are {', '.join(sheets)}."
            )
        return sheets[source.member]
    filled = [
        title
        for title, sheet in sheets.items()
        if any(
            cell is not None
            for row in sheet.iter_rows(max_row=100, values_only=True)
            for cell in row
        )
    ]
    usual = ("nodes", "vertices") if hints.vertices else ("edges", "links")
    chosen = [title for title in filled if title.casefold() in usual] or filled or list(sheets)[:1]
    if len(chosen) > 1:
        raise EmgraphError(
            f"{source.name} has the sheets {', '.join(filled)}. "
            f"Name the one to read, like {source.name}/{filled[0]}."
        )
    return sheets[chosen[0]]


def _library_bytes(archive: zipfile.ZipFile) -> int:
    """openpyxl holds the shared text and the styles whole, and a remnant of each row."""
    parts = [info for info in archive.infolist() if info.filename.endswith(".xml")]
    return sum(
        info.file_size * next((n for word, n in _GROWTH.items() if word in info.filename), 0)
        for info in parts
    )


def _spooled_rows(name: str, sheet: Any, file: IO[bytes]) -> tuple[int, dict[str, str]]:
    """Saves the rows, and gives the widest's width and some cells with blanks around their text."""
    width, padded = 0, dict[str, str]()
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = list(row)
        while cells and cells[-1] is None:
            cells.pop()
        texts = [cell for cell in cells if isinstance(cell, str)]
        if sum(map(len, texts)) > LONGEST_ROW:
            raise too_long(f"{name}, line {number}")
        if len(padded) < _MOST_PADDED:
            padded |= {t.strip(): t for t in texts if len(t) < 200 and t != t.strip()}
        pickle.dump(cells, file)
        width = max(width, len(cells))
    return width, padded


def _rows(file: IO[bytes]) -> Iterator[list[Any]]:
    end = file.tell()
    file.seek(0)
    while file.tell() < end:
        yield pickle.load(file)


def _save_as_csv(name: str, sheet: Any, path: Path) -> list[str]:
    """Gives a warning if two cells differ only by blanks, which a spreadsheet does not show."""
    twin = None
    with (
        tempfile.TemporaryFile(dir=path.parent) as rows,
        open(path, "w", encoding="utf-8", errors="replace", newline="") as text,
    ):
        width, padded = _spooled_rows(name, sheet, rows)
        lines = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for cells in _rows(rows):
            lines.writerow([*cells, *[None] * (width - len(cells))] if cells else [])
            twin = twin or next((cell for cell in cells if cell and cell in padded), None)
    if twin is None:
        return []
    return [f"{name} has both {twin!r} and {padded[twin]!r}, which are different as ids"]


def workbook(source: Source, hints: Hints, run: Run) -> Table:
    """A sheet is read as the CSV that it would be saved as, with its numbers in full."""
    openpyxl = library("openpyxl", "xlsx", "reading xlsx")
    with open_zip(source, run) as archive:
        check_size(source.name, "xlsx", sum(info.file_size for info in archive.infolist()))
        run.budget.require(_library_bytes(archive), f"reading {source.name} whole")
    folder = run.shared(
        "sheets", lambda: run.until_end.enter_context(contextlib.closing(run.scratch_folder()))
    )
    path = folder.path / f"{uuid.uuid4().hex}.csv"
    with open_seekable(source, run) as file, parsing(source.name, "xlsx"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
        sheet = _sheet(source, book, hints)
        name = f"{source.name}/{sheet.title}"
        notes = _save_as_csv(name, sheet, path)
    del book, sheet
    gc.collect()  # they refer to each other, and hold the shared text
    saved, hints = LocalFile(path, name), dataclasses.replace(hints, encoding=None)
    sample = read_sample(saved, hints)
    if layout := find_layout(sample, hints):
        table: Table = MatrixTable(saved, layout, hints, run)
    else:
        hints = dataclasses.replace(hints, format="csv")
        table = TextTable(saved, sample, sniff(sample, hints, ","), hints)
    table.format, table.notes = "xlsx", [*table.notes, *notes]
    return table
