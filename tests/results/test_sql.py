"""What `sql` refuses, and what it must still do."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.results.duck import connection
from emgraph.results.row_sizes import row_sizes
from emgraph.runtime.run import Run
from tests.support import rows

TABLE = "lake/g.emg/edges/part-00000.parquet"


@pytest.fixture
def graph(here):
    return eg.import_edges([(1, 2, 5), (2, 3, 6)], "lake/g.emg")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "statement",
    [
        f"COPY (SELECT 'é' AS \"to\") TO '{TABLE}'",
        f"/* a note */ copy edges to -- another\n '{TABLE}' (FORMAT parquet)",
        f'COPY edges TO "{TABLE}"',
        f"COPY edges TO $${TABLE}$$",
        "COPY edges TO ('lake/g.emg/' || 'manifest.json') (FORMAT csv)",
        "COPY edges TO 'lake/g.emg/'\n'edges/part-00000.parquet'",
        "COPY edges TO 'lake/g.emg' (FORMAT parquet, PER_THREAD_OUTPUT, OVERWRITE_OR_IGNORE, "
        "FILENAME_PATTERN 'edges/part-0000{i}')",
        "COPY edges TO 'link/part-00000.parquet'",
        f"COPY edges TO 'file://HERE/{TABLE}'",
        f"EXPLAIN ANALYZE COPY edges TO '{TABLE}'",
        f"PREPARE later AS COPY edges TO '{TABLE}'; EXECUTE later",
        "COPY edges TO lake (FORMAT parquet, PARTITION_BY src, OVERWRITE)",
        "EXPORT DATABASE 'lake/g.emg/vertices'",
        f"SET GLOBAL log_query_path TO '{TABLE}'",
        f"PRAGMA profile_output = '{TABLE}'",
    ],
)
def test_sql_cannot_write_over_a_store(graph, here, statement):
    Path("link").symlink_to("lake/g.emg/edges")
    before = contents("lake")
    with pytest.raises(eg.EmgraphError, match=r"the store \S*g\.emg"):
        eg.sql(graph, f"SELECT 1; {statement}; SELECT 1".replace("HERE", str(here)))
    assert contents("lake") == before


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("INSTALL './absent.duckdb_extension'", "installs no extension"),
        ("force /**/ install './absent.duckdb_extension'", "installs no extension"),
        ("SET autoinstall_known_extensions = true", "installs no extension"),
        ("SET memory_limit = '100GB'", "--memory"),
        ("SET GLOBAL \"max_memory\" TO '100GB'", "--memory"),
        ("PRAGMA memory_limit = '100GB'", "--memory"),
    ],
)
def test_sql_installs_nothing_and_keeps_its_limit(graph, statement, message):
    for query in (statement, f"{statement}; SELECT 1"):
        with pytest.raises(eg.EmgraphError, match=message):
            eg.sql(graph, f"SET extension_directory = 'extensions'; {query}")


@pytest.mark.parametrize(
    "query",
    [
        "SET threads = 1; CREATE TABLE t AS FROM edges; SELECT sum(weight)::INT FROM t;",
        "COPY edges TO 'lake/copy.csv'; SELECT sum(weight)::INT FROM 'lake/copy.csv'",
        "COPY edges TO 'p' (FORMAT csv, PARTITION_BY src, OVERWRITE); SELECT 11",
        "LOAD parquet; SELECT install FROM (SELECT 11 AS install, 'SET memory_limit' AS copy)",
        "PIVOT (SELECT 'all' AS kind, weight FROM edges) ON kind USING sum(weight)",
        "(SELECT 11) -- COPY edges TO 'lake/g.emg/manifest.json'",
    ],
)
def test_other_statements_work(graph, query):
    assert rows(eg.sql(graph, query)) == [(11,)]


def test_a_connection_holds_the_memory_that_it_is_given():
    with Run({"work_memory": "8MiB"}) as run:
        with connection(run, 2**20) as database:
            assert run.budget.available == 7 * 2**20
            assert database.sql("SELECT 6 * 7").fetchall() == [(42,)]
        with pytest.raises(eg.EmgraphError, match=r"colour.* Name a column\."):  # noqa: SIM117
            with connection(run, remedy="Name a column.") as database:
                assert run.budget.available == 0
                database.sql("SELECT colour")


@pytest.mark.parametrize(
    ("query", "measured"),
    [
        ("SELECT 'é' FROM /* a note */ 'a/it''s.parquet'", 3),
        ("FROM range(2) r, read_parquet(['none.parquet', 'a/*.parquet'])", 3),
        ("FROM range(2) JOIN '**/*.parquet' ON true", 3),
        ("FROM '**/none.parquet'", 0),
        ("SELECT 'a/*.parquet' FROM t WHERE name LIKE '**/*.parquet'", 0),
        ("SELECT name IS DISTINCT FROM 'a/*.parquet'", 0),
        ("COPY (FROM edges) TO 'a/it''s.parquet'", 0),
        ("SELECT 1 -- FROM 'a/*.parquet' '\0/*.parquet'", 0),
        pytest.param(f"SELECT '{'*/' * 1500}.parquet'", 0, id="deep"),
    ],
)
def test_only_the_files_that_a_query_reads_size_its_batches(here, query, measured):
    Path("a").mkdir()
    pq.write_table(pa.table({"n": [1, 2, 3]}), "a/it's.parquet")
    for link in ("a/up", "a/back"):
        Path(link).symlink_to("..")
    with Run({}) as run:
        assert row_sizes(None, (), query, run).rows == measured
