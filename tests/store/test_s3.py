"""S3 inputs and outputs, against a moto server on loopback with made-up credentials."""

import gzip
import io
import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emgraph as eg
from tests.importing import TRIANGLE, load, saved, table
from tests.support import cli

REGION = "us-east-1"


@pytest.fixture(scope="module")
def s3():
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        settings = {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_REGION": REGION,
            "AWS_DEFAULT_REGION": REGION,
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        import boto3
        from moto.server import ThreadedMotoServer

        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        client = boto3.client(
            "s3",
            endpoint_url=endpoint,
            region_name=REGION,
            aws_access_key_id="testing",
            aws_secret_access_key="testing",
        )
        client.create_bucket(Bucket="lake")
        yield client
        # moto keeps its objects for the next server in this process.
        for stored in client.list_objects_v2(Bucket="lake").get("Contents", ()):
            client.delete_object(Bucket="lake", Key=stored["Key"])
        server.stop()


def put(s3, key, content):
    s3.put_object(Bucket="lake", Key=key, Body=content)


def got(s3, key):
    return s3.get_object(Bucket="lake", Key=key)["Body"].read()


def test_objects_globs_and_partitioned_folders(here, s3):
    put(s3, "days/mon day?.csv.gz", gzip.compress(b"1,2,5\n2,3,6\n"))
    put(s3, "days/tue.csv.gz", gzip.compress(b"3,1,7\n"))
    put(s3, "days/notes.txt", b"not edges")
    assert table(load("s3://lake/days/*.csv.gz")) == TRIANGLE
    assert table(load("s3://lake/days/mon day?.csv.gz")) == [(1, 2, 5), (2, 3, 6)]
    grown = eg.import_edges("s3://lake/days/*.gz", "graph.emg", append=True)
    assert (grown.summary["rows_appended"], table(grown)) == (1, TRIANGLE)

    for src, dst, weight in TRIANGLE:
        file = io.BytesIO()
        pq.write_table(pa.table({"dst": [dst], "weight": [weight]}), file)
        put(s3, f"table/src={src}/{dst}.parquet", file.getvalue())
    put(s3, "table/_SUCCESS", b"")
    put(s3, "ids.txt", b"9\n")
    graph = load("s3://lake/table/", vertices="s3://lake/ids.txt")
    assert (table(graph), graph.summary["vertices"]) == (TRIANGLE, 4)


def test_results_and_exports_are_uploaded(here, s3):
    put(s3, "in.txt", b"1 2\n2 3\n")
    done = cli("bfs", "s3://lake/in.txt", "--source", 1, "--out", "s3://lake/out/levels.csv")
    assert done.returncode == 0, done.stderr
    assert got(s3, "out/levels.csv") == b"vertex,level\n1,0\n2,1\n3,2\n"
    eg.export(load(TRIANGLE), "s3://lake/out/edges.parquet")
    assert pq.read_table(io.BytesIO(got(s3, "out/edges.parquet")))["weight"].to_pylist() == [
        5,
        7,
        6,
    ]


def test_failures_are_named_and_publish_nothing(here, s3):
    with pytest.raises(eg.EmgraphError, match="found no file at s3://lake/absent"):
        load("s3://lake/absent")
    graph = load(TRIANGLE)
    with pytest.raises(eg.EmgraphError, match="no bucket 'absent'"):
        eg.components(graph, out="s3://absent/out.csv")
    with pytest.raises(eg.EmgraphError, match="a store is a local folder"):
        eg.import_edges(TRIANGLE, "s3://lake/g.emg")
    put(s3, "kept.csv", b"old")
    with pytest.raises(eg.EmgraphError, match="cannot write these rows"):
        eg.sql(graph, "SELECT [1] AS list", out="s3://lake/kept.csv")
    assert got(s3, "kept.csv") == b"old"


@pytest.mark.parametrize("failing_part", [2, 3])  # the last is sent on closing
def test_a_failed_part_leaves_the_old_object(here, s3, monkeypatch, failing_part):
    from moto.s3.exceptions import AccessForbidden
    from moto.s3.models import S3Backend

    graph, upload_part, failures = load(TRIANGLE), S3Backend.upload_part, []

    def flaky(backend, bucket, upload, number, *rest, **keywords):
        if int(number) == failing_part and not failures:
            failures.append(number)
            raise AccessForbidden("the token has expired")
        return upload_part(backend, bucket, upload, number, *rest, **keywords)

    monkeypatch.setattr(S3Backend, "upload_part", flaky)
    put(s3, "large.csv", b"old")
    query = "SELECT repeat('x', 997) AS x FROM range(25000)"
    done = cli("sql", graph.path, query, "--out", "s3://lake/large.csv")
    assert failures and done.returncode == 1 and "cannot use s3://lake/large.csv" in done.stderr
    assert got(s3, "large.csv") == b"old"
    eg.sql(graph, query, out="s3://lake/large.csv")
    assert len(got(s3, "large.csv")) == len("x\n") + 25_000_000


def test_a_pipeline_reads_and_publishes_there(here, s3):
    saved(
        '[steps.g]\ncommand = "import"\nfiles = "s3://lake/nights/*.csv"\ngraph = "g.emg"\n'
        'append = true\n[steps.parts]\ncommand = "components"\ngraph = "g.emg"\n'
        'previous = "s3://lake/parts.csv"\nout = "s3://lake/parts.csv"\n'
        '[steps.whole]\ncommand = "check"\nthat = "parts.components = 1"\n',
        "p.toml",
    )
    put(s3, "nights/1.csv", b"2,3\n")
    assert [eg.run("p.toml").summary["ran"] for _ in range(2)] == [3, 0]
    put(s3, "nights/2.csv", b"1,4\n")
    with pytest.raises(eg.EmgraphError, match=r"parts\.components = 2"):
        eg.run("p.toml")
    assert got(s3, "parts.csv").split()[1:] == [b"2,2", b"3,2"]
    put(s3, "nights/3.csv", b"3,4\n")
    eg.run("p.toml")
    assert got(s3, "parts.csv").split()[1:] == [b"1,2", b"2,2", b"3,2", b"4,2"]
