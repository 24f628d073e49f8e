"""Inputs whose rows are far larger than their first ones, or than their files, suggest."""

import io
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.formats.finding import find_files
from emgraph.formats.inputs import open_table
from emgraph.formats.table import Hints
from emgraph.formats.xml_graphs import xml_table
from emgraph.ingest.values import LONGEST_ID
from emgraph.runtime.run import Run
from emgraph.store import parquet_sizes
from emgraph.store.parquet import read_parquet
from tests.formats.test_formats import workbook
from tests.importing import ids, load, saved, table
from tests.support import TINY, measured

pytestmark = pytest.mark.usefixtures("here")
MIB = 2**20


def with_ends(**columns):
    count = len(next(iter(columns.values())))
    return pa.table({"src": np.arange(count), "dst": np.arange(count) + 1, **columns})


def batches_of(path, columns):
    """The bytes of the largest batch, the most that Arrow held, and the count of rows."""
    largest = held = count = 0
    before = pa.total_allocated_bytes()
    with Run({"memory": "384MiB"}) as run:
        found = open_table(find_files([path])[0], Hints(), run)
        for batch in found.read(columns, lambda rows: rows.columns, run):
            largest = max(largest, sum(column.nbytes for column in batch))
            held, count = max(held, pa.total_allocated_bytes() - before), count + len(batch[0])
    return largest, held, count


LATE = [None] * 300 + ["x" * 8000] * 7700
SMALL_PAGES = {"write_batch_size": 64}


@pytest.mark.parametrize(
    ("notes", "options"),
    [
        (LATE, {}),
        (LATE, {"use_dictionary": False, "data_page_version": "2.0", **SMALL_PAGES}),
        (LATE, {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}),
        ([*map(str, range(4000)), *LATE[-4000:]], {"compression": "zstd"}),
        ([text and [text] for text in LATE], {}),
    ],
    ids=["dictionary", "plain", "prefixes", "one long entry", "lists"],
)
def test_parquet_text_that_starts_late(notes, options):
    pq.write_table(with_ends(note=notes), "late.parquet", **options)
    largest, held, count = batches_of("late.parquet", [0, 1, 2])
    assert (largest < 4 * MIB, held < 30 * MIB, count) == (True, True, 8000)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("nested", [False, True])
def test_parquet_lists_that_start_late(version, nested):
    offsets = np.append(np.zeros(100_000, np.int32), np.arange(1001, dtype=np.int32) * 3000)
    vectors = pa.ListArray.from_arrays(offsets, np.zeros(offsets[-1]))
    if nested:
        vectors = pa.ListArray.from_arrays(np.arange(len(offsets), dtype=np.int32), vectors)
    pq.write_table(with_ends(vector=vectors), "late.parquet", data_page_version=version)
    group = pq.read_metadata("late.parquet").row_group(0)
    with Run({"memory": "384MiB"}) as run, open("late.parquet", "rb") as file:
        leaf = parquet_sizes.Leaf(2, 8, 1 + nested)
        cost = parquet_sizes.chunk_cost(file.fileno(), group, leaf, "", run.budget)
    _, held, count = batches_of("late.parquet", [0, 1, 2])
    assert (cost.longest_row, held < 20 * MIB, count) == (24_000, True, 101_000)


def test_a_long_attribute_needs_room():
    edges = with_ends(note=["x" * 12 * MIB])
    assert len(table(load(edges, keep="note", memory="1GiB"))[0][2]) == 12 * MIB
    with pytest.raises(eg.EmgraphError, match=r"column 'note' of the Table needs --memory"):
        load(edges, keep="note", memory="384MiB")


@pytest.mark.parametrize("kind", [pa.string(), pa.string_view(), pa.dictionary("int8", "string")])
def test_arrow_text_that_starts_late(kind):
    edges = with_ends(note=pa.array(LATE[:1500], kind))
    with pa.ipc.new_file("late.arrow", edges.schema) as writer:
        writer.write_table(edges)
    largest, _, count = batches_of("late.arrow", [0, 1, 2])
    assert (largest < MIB, count) == (True, 1500)


def test_a_long_vertex_with_many_neighbours():
    largest, _, count = batches_of(saved("x" * 4000 + " 1" * 10_000, "hub.adj"), [0, 1])
    assert (largest < MIB, count) == (True, 10_000)


def test_columns_whose_pages_do_not_fit_together(monkeypatch):
    columns = {f"c{i}": np.arange(9000) * i for i in range(12)}
    columns |= {"kind": pa.array(["a", "b", None] * 3000).dictionary_encode()}
    expected = pa.table(columns | {"pair": [{"x": [i], "y": "t"} for i in range(9000)]})
    pq.write_table(expected, "wide.parquet", row_group_size=5000)
    monkeypatch.setattr("emgraph.store.parquet.FREE_BYTES", 0)
    names = expected.column_names[::-1]
    with Run(TINY) as run:
        batches = list(read_parquet("wide.parquet", "wide", names, run))
        assert run.disk.peak_scratch_bytes > 0
    assert [row for b in batches for row in b.to_pylist()] == expected.select(names).to_pylist()


def test_a_long_footer_is_read_in_parts(monkeypatch):
    edges = with_ends(note=[f"n{i}" for i in range(600)], share=np.arange(600) / 7)
    pq.write_table(edges, "many.parquet", row_group_size=3, write_page_index=True)
    for part in (100, 20_000):
        monkeypatch.setattr(parquet_sizes, "_FOOTER_PART", part)
        with Run(TINY) as run, open("many.parquet", "rb") as file:
            groups = [m.num_row_groups for m in parquet_sizes.footer_parts(file, "", run.budget)]
            chosen = list(read_parquet("many.parquet", "", ["src"], run, [0, 150, 199]))
        assert (sum(groups), max(groups) < 100) == (200, True)
        assert [batch[0][0].as_py() for batch in chosen] == [0, 450, 597]
    found = table(load("many.parquet", keep="note,share"))
    assert found == [tuple(row.values()) for row in edges.to_pylist()]


def test_a_page_that_does_not_fit_is_refused():
    pq.write_table(pa.table({"src": ["x" * 20 * MIB], "dst": ["y"]}), "page.parquet")
    with pytest.raises(eg.EmgraphError, match=r"column 'src' of page\.parquet needs --memory"):
        load("page.parquet", memory="384MiB")


@pytest.mark.parametrize("opener", [pa.ipc.new_file, pa.ipc.new_stream])
@pytest.mark.parametrize("codec", ["zstd", "lz4"])
def test_an_arrow_batch_counts_at_its_decompressed_size(opener, codec):
    edges = pa.table({"src": np.zeros(100_000, int), "dst": np.ones(100_000, int)})
    options = pa.ipc.IpcWriteOptions(compression=codec)
    for name, rows in (("one", None), ("many", 10_000)):
        with opener(name, edges.schema, options=options) as writer:
            writer.write_table(edges, rows)
    assert load("many", **TINY).summary["rows_read"] == 100_000
    with pytest.raises(eg.EmgraphError, match="record batch of one needs --work-memory 2MiB"):
        load("one", **TINY)


def test_graphml_with_edges_only_is_not_held():
    edges = "".join(f'<edge source="n{i}" target="n{i + 1}"/>' for i in range(20_000))
    [source] = find_files([saved(f"<graphml><graph>{edges}</graph></graphml>")])
    with Run(TINY) as run:
        xml_table(source, "graphml", Hints(), run)  # whatever is loaded on first use
        tracemalloc.start()
        try:
            found = xml_table(source, "graphml", Hints(), run)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        count = sum(found.read([0, 1], lambda rows: len(rows.columns[0]), run))
    assert (count, peak < 2 * MIB) == (20_000, True)


def test_the_longest_id():
    longest = "x" * LONGEST_ID
    assert ids(load([(longest, "a")])) == ["a", longest]
    with pytest.raises(eg.EmgraphError, match="an id of 4 MiB in the list needs --memory"):
        load([(longest, "a")], memory="384MiB")
    with pytest.raises(eg.EmgraphError, match=r"row 2 .*an id is over \d MiB"):
        load([("a", "b"), (longest + "x", "a")])


def test_a_kept_column_of_long_text_stays_inside_the_memory():
    notes = pa.DictionaryArray.from_arrays([0] * 300 + [1] * 35_000, ["", "x" * 8000])
    edges = with_ends(note=notes)
    with pa.ipc.new_file("long.arrow", edges.schema) as writer:
        writer.write_table(edges)
    output, peak = measured("import", "long.arrow", "g.emg", "--keep=note", "--memory=384MiB")
    assert (output["summary"]["edges"], peak < 384) == (35_300, True)


def test_a_workbook_that_repeats_long_text_stays_inside_the_memory():
    main = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    cells = '<row><c><v>{}</v></c><c><v>1</v></c><c/><c t="s"><v>0</v></c></row>'
    rows = "".join(map(cells.format, range(4000)))
    with zipfile.ZipFile(io.BytesIO(workbook())) as empty:
        parts = {name: empty.read(name).decode() for name in empty.namelist()}
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    shared = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace("</Types>", shared)
    parts["xl/sharedStrings.xml"] = f'<sst xmlns="{main}"><si><t>{"x" * 30_000}</t></si></sst>'
    sheet = f'<worksheet xmlns="{main}"><sheetData>{rows}</sheetData></worksheet>'
    with zipfile.ZipFile("book.xlsx", "w") as book:
        for name, text in (parts | {"xl/worksheets/sheet1.xml": sheet}).items():
            book.writestr(name, text)
    output, peak = measured("import", "book.xlsx", "g.emg", "--weight=none", "--memory=384MiB")
    assert (output["summary"]["edges"], peak < 384) == (4000, True)
