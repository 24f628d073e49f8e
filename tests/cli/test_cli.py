"""The command as people and schedulers use it."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import emgraph as eg
from emgraph import external
from emgraph.runtime.sizes import parse_size
from tests.support import COMMAND, ROOT, cli

LADDER = ROOT / "datasets" / "ladder.txt"
COST = {
    "seconds",
    "peak_rss_bytes",
    "read_bytes",
    "written_bytes",
    "block_reads",
    "block_writes",
    "peak_scratch_bytes",
}


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "emgraph", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "emgraph.catalog" in loaded and "congestion" in done.stdout
    assert not loaded & {"numpy", "numba", "pyarrow", "duckdb", "rich"}


def test_a_command_on_a_store_loads_no_reader(here):
    eg.import_edges(LADDER, "g.emg")
    script = """if True:
        import sys, emgraph as eg
        eg.bfs("g.emg", 1), eg.sssp, eg.tree, eg.traffic
        print(*sys.modules)
    """
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "emgraph.problems.bfs.methods" in loaded
    assert not {"emgraph.formats.inputs", "emgraph.ingest"} & set(loaded)


def test_type_checkers_see_exactly_the_external_names():
    declared = re.findall(r"import (\w+) as \1\n", Path(external.__file__).read_text())
    assert sorted(declared) == sorted(external.__all__)
    assert all(callable(getattr(external, name)) for name in declared)


def test_json_is_alone_on_standard_output(here):
    done = cli("bfs", LADDER, "--source", 1, "--json", "--out", "levels.parquet", "--scratch", "s")
    printed = json.loads(done.stdout)
    assert (printed["command"], printed["method"]) == ("bfs", "semi-external")
    assert (printed["summary"]["reached"], printed["summary"]["depth"]) == (8, 4)
    assert set(printed["cost"]) == COST
    assert pq.read_table("levels.parquet")["level"].to_pylist() == [0, 1, 1, 2, 2, 3, 3, 4]
    assert not os.listdir("s")


def test_arrow_converts_python_values_although_pandas_is_hidden():
    done = cli("info", LADDER, "--out", "-", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0, done.stderr[-300:]
    assert done.stdout.splitlines()[1].startswith("8,")
    assert "pyarrow.lib" in done.stderr and "pandas.core" not in done.stderr


def test_rows_stream_as_csv_and_a_closed_pipe_is_no_error(here):
    eg.generate("path", "path.emg", scale=17)
    command = [*COMMAND, "bfs", "path.emg", "--source", "1", "--parents", "--out", "-", "--quiet"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        first = [process.stdout.readline() for _ in range(3)]
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (0, b"")
    assert first == [b"vertex,level,parent\n", b"0,1,1\n", b"1,0,\n"]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["bfs", LADDER], 2, "--source"),
        (["bfs", LADDER, "--source", "-3"], 1, "no vertex '-3'"),
        (["mst", LADDER, "--method", "magic"], 2, "must be one of"),
        (["mst", LADDER, "--memory", "lots"], 2, "512MiB"),
        (["mst", LADDER, "--memory", "100MiB"], 1, "512MiB always suffices"),
        (["mst", LADDER, "--out", "forest.doc"], 2, ".parquet"),
        (["mst", "absent.emg"], 1, "absent.emg"),
        (["sql", LADDER, "SELECT colour FROM edges"], 1, "colour"),
    ],
)
def test_failures_are_short_and_have_their_exit_code(here, arguments, code, message):
    done = cli(*arguments, "--quiet")
    assert (done.returncode, done.stdout) == (code, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr and len(done.stderr.splitlines()) <= 4


def test_ids_cannot_drive_the_terminal(here):
    Path("edges.csv").write_text("src,dst\n\x1b[2Jx,[red]y\n")
    shown = cli("components", "edges.csv").stdout
    assert "\x1b" not in shown and r"\x1b[2Jx" in shown and "[red]y" in shown


def test_a_terminal_gets_bars_unless_quiet(here):
    def on_terminal(*extra):
        screen, terminal = pty.openpty()
        command = [*COMMAND, "generate", "path", "p.emg", "--scale", "9", "--overwrite", *extra]
        environment = os.environ | {"TERM": "xterm"}
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment):
            os.close(terminal)
            shown = b""
            with open(screen, "rb", buffering=0) as stream:
                try:
                    while data := stream.read(4096):
                        shown += data
                except OSError:  # how Linux says that the other side has closed
                    pass
        return shown.decode()

    assert "Writing edges" in on_terminal()
    assert on_terminal("--quiet") == ""


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_stops_the_run_and_publishes_nothing(here, number, code):
    command = [*COMMAND, "generate", "random", "g.emg", "--scale", "24", "--memory", "512MiB"]

    def listen():  # a background job inherits an ignored Ctrl-C
        signal.signal(number, signal.SIG_DFL)

    command += ["--scratch", "."]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=listen) as process:
        while process.poll() is None and not list(here.glob(".emgraph-work-*/g.emg/vertices")):
            time.sleep(0.05)
        time.sleep(1)
        process.send_signal(number)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == code
    assert not Path("g.emg").exists()
    eg.generate("path", "g.emg", scale=1, scratch=".")
    assert os.listdir(here) == ["g.emg"]


@pytest.mark.parametrize(
    ("text", "size"),
    [("512MiB", 2**29), ("4GB", 4 * 10**9), ("4g", 2**32), ("1.5 kib", 1536), (77, 77)],
)
def test_sizes(text, size):
    assert parse_size("--memory", text) == size


def test_the_environment_sets_defaults(here, monkeypatch):
    monkeypatch.setenv("EMGRAPH_MEMORY", "1MiB")
    monkeypatch.setenv("EMGRAPH_SCRATCH", "chosen")
    with pytest.raises(eg.EmgraphError, match="too little"):
        eg.info(LADDER)
    assert eg.info(LADDER, memory="1GiB").summary["edges"] == 10
    assert Path("chosen").is_dir()


def test_the_library_is_silent_and_rejects_unknown_options(capfd):
    eg.components(LADDER)
    assert capfd.readouterr() == ("", "")
    with pytest.raises(eg.EmgraphError, match="Did you mean 'memory'"):
        eg.components(LADDER, memroy="1GiB")


def test_a_repeated_option_gets_a_warning():
    done = cli("dfs", ROOT / "datasets/ladder.txt", "--source", 1, "--source=2")
    assert (done.returncode, "--source is repeated" in done.stderr) == (0, True)
