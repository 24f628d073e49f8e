"""Every value of a result can be shown, written and handed to pandas."""

import csv
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.cli.display import show


@pytest.fixture
def graph(here):
    return eg.import_edges([(2**60 + 1, 5), (5, 7)], "g.emg")


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("2020-01-01 00:00:00.123456789", "TIMESTAMP_NS"),
        ("1 month 3 days 00:00:01.5", "INTERVAL"),
        ("infinity", "DATE"),
        ("20000-01-01", "DATE"),
        ("-infinity", "TIMESTAMP"),
        ("infinity", "TIMESTAMP_NS"),
        ("infinity", "TIMESTAMPTZ"),
        ("24:00:00", "TIME"),
    ],
)
def test_dates_and_times_that_python_lacks(graph, capsys, text, kind):
    result = eg.sql(graph, f"SELECT unnest(['{text}', NULL])::{kind} AS v, 1 AS n", out="o.csv")
    assert list(csv.reader(Path("o.csv").read_text().splitlines()))[1:] == [[text, "1"], ["", "1"]]
    show(result, with_rows=True)
    assert f"{text}  1" in capsys.readouterr().out
    assert f"<td>{text}</td>" in result._repr_html_()
    result.write("o.parquet")
    assert pq.read_table("o.parquet")["v"].is_valid().to_pylist() == [True, False]


def test_pandas_gets_whole_numbers_exactly(graph):
    pytest.importorskip("pandas")
    parents = eg.bfs(graph, 2**60 + 1, parents=True).to_pandas().set_index("vertex")["parent"]
    assert int(parents[5]) == 2**60 + 1 and parents.isna().sum() == 1
    query = f"SELECT unnest([{2**64 - 1}::UBIGINT, NULL]), unnest([3, NULL]), 'infinity'::DATE"
    frame = eg.sql(graph, query).to_pandas()
    assert [frame.iat[0, column] for column in range(3)] == [2**64 - 1, 3, "infinity"]
    assert frame.dtypes.iloc[1] == "float64"
