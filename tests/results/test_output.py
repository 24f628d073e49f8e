"""What `--out` does to whatever is already at its path."""

import io
import os
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph.runtime.folders import replace
from tests.support import COMMAND

ROWS = b"vertex,component\n1,1\n2,1\n"


@pytest.fixture
def graph(here):
    return eg.import_edges([(1, 2)], "g.emg")


def received(name, write):
    os.mkfifo(name)
    with ThreadPoolExecutor(1) as threads:
        # Open at both ends, so that the reader neither waits nor ends before the writer comes.
        keeper = os.open(name, os.O_RDWR)
        with open(name, "rb") as pipe:
            content = threads.submit(pipe.read)
            try:
                write()
            finally:
                os.close(keeper)
            assert Path(name).is_fifo()
            return content.result()


def test_a_pipe_is_written_into(graph):
    assert received("a.csv", lambda: eg.components(graph, out="a.csv")) == ROWS
    assert received("plain", lambda: eg.components(graph, out="plain")) == ROWS
    table = received("a.parquet", lambda: eg.export(graph, "a.parquet"))
    assert pq.read_table(io.BytesIO(table)).to_pylist() == [{"src": 1, "dst": 2}]
    Path("staged").write_bytes(ROWS)
    assert received("b.csv", lambda: replace(Path("staged"), Path("b.csv"))) == ROWS


def test_a_device_stays_a_device(graph):
    try:
        os.mknod("null.csv", stat.S_IFCHR | 0o666, os.stat(os.devnull).st_rdev)
        Path("null.csv").read_bytes()
    except PermissionError:
        pytest.skip("cannot make a device here")
    Path("link.csv").symlink_to("null.csv")
    for name in ("null.csv", "link.csv"):
        eg.components(graph, out=name)
        assert Path(name).is_char_device()


def test_a_descriptor_is_appended_to(graph):
    with open("log", "ab", buffering=0) as log:
        log.write(b"earlier\n")
        command = [*COMMAND, "components", "g.emg", "--out", f"/dev/fd/{log.fileno()}"]
        subprocess.run(command, pass_fds=[log.fileno()], check=True)
    assert Path("log").read_bytes() == b"earlier\n" + ROWS


def test_a_replaced_file_or_store_keeps_its_mode(graph):
    Path("out.csv").write_text("old")
    Path("out.csv").chmod(0o640)
    Path("g.emg").chmod(0o710)
    eg.components(graph, out="out.csv")
    eg.import_edges([(2, 3)], "g.emg", append=True)
    assert Path("out.csv").read_bytes() == ROWS
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in ("out.csv", "g.emg")] == [0o640, 0o710]


def test_a_link_is_followed_unless_it_leads_nowhere(graph):
    for link, target in [("link.csv", "out.csv"), ("loop.csv", "loop.csv")]:
        Path(link).symlink_to(target)
        eg.components(graph, out=link)
        assert Path(target).read_bytes() == ROWS
    assert Path("link.csv").is_symlink()


def test_a_table_of_a_store_is_not_a_destination(graph):
    with pytest.raises(eg.EmgraphError, match="part of the store"):
        eg.components(graph, out="g.emg/edges/part-00000.parquet")
    with pytest.raises(eg.EmgraphError, match="part of the store"):
        eg.subgraph(graph, "g.emg/index/inner.emg")
    eg.check("g.emg")
