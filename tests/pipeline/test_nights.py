"""What a pipeline does when its inputs change, are missing, or fail it."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

import emgraph as eg
from emgraph.catalog import declaration
from emgraph.cli.app import app_for
from emgraph.pipeline import runner
from emgraph.pipeline.actions import perform
from tests.importing import ids, saved
from tests.pipeline.test_pipeline import ran, records
from tests.support import ROOT, cli

STAMP = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ "


def query(text):
    step = f'[steps.q]\ncommand = "sql"\nout = "q.csv"\nquery = """{text} """\n'
    return '[parameters]\nday = "mon"\n' + step


@pytest.mark.parametrize(
    "source",
    [
        "'in/mon.csv'",
        '"in/mon.csv"',
        "'in/*.csv'",
        "(SELECT 1), 'in/mon.csv' AS é",
        "read_csv('in/mon.csv', delim = ',')",
        "read_csv(['in/mon.csv'])",
        "read_csv('in/' || $day || '.csv')",
        "('in/mon.csv' CROSS JOIN range(1))",
        "range(1) JOIN range(1) b ON 1 IS DISTINCT FROM 2, 'in/mon.csv'",
        "range(1) JOIN (FROM 'in/mon.csv') ON 'x.csv' IS DISTINCT FROM 'y.csv'",
    ],
)
def test_sql_reads_files_beside_the_pipeline_and_sees_them_change(here, source):
    saved(query(f"SELECT 'é' AS a, sum(x) AS x FROM {source}"), "it's [here]/p.toml")
    saved("x\n100\n", "in/mon.csv")
    for value in 1, 2:
        saved(f"x\n{value}\n", "it's [here]/in/mon.csv")
        assert [ran("it's [here]/p.toml") for _ in range(2)] == [{"q"}, set()]
        assert Path("it's [here]/q.csv").read_text().endswith(f",{value}\n")
    assert ran("it's [here]/p.toml", force=True) == {"q"}


def test_sql_reads_what_an_earlier_step_has_just_written(here):
    first = '[steps.parts]\ncommand = "components"\ngraph = "e.txt"\nout = "parts.csv"\n'
    saved(first + query("SELECT count(*) FROM 'parts.csv'"), "p.toml")
    for count in 2, 3:
        saved(f"1 2\n1 {count}\n", "e.txt")
        assert ran("p.toml") == {"parts", "q"}
        assert Path("q.csv").read_text().endswith(f"\n{count}\n")
    assert ran("p.toml") == set()


def test_a_file_that_cannot_be_told_beforehand_is_always_read(here):
    saved("x\n1\n", "x.csv")
    saved(query("SET VARIABLE f = 'x.csv'; FROM read_csv(getvariable('f'))"), "p.toml")
    assert ran("p.toml") == ran("p.toml") == {"q"}


def test_the_example_catches_up_over_five_nights(here):
    def night(day, links):
        if links:
            saved(f"src,dst,km\n{links}", f"incoming/2026-03-0{day}.csv")
        eg.run("nightly.toml", set={"date": f"2026-03-0{day}"})
        assert Path(f"published/busiest-2026-03-0{day}.csv").exists()
        return eg.info("published/links.emg").summary["edges"]

    shutil.copy(ROOT / "pipelines/nightly.toml", here)
    assert night(1, "a,b,1\nb,c,1\n") == 2
    with pytest.raises(eg.EmgraphError, match=r"links.vertices = 5, parts.largest = 3, 0.9 \* "):
        night(2, "x,y,1\n")
    assert eg.info("published/links.emg").summary["edges"] == 2
    assert [night(3, "c,x,1\n"), night(4, None), night(5, "a,y,2\n")] == [4, 4, 5]
    found = sorted(Path("nightly.runs/records").iterdir())
    statuses = [json.loads(path.read_text())["status"] for path in found]
    assert statuses == ["succeeded", "failed", *["succeeded"] * 3]
    assert (ROOT / "pipelines/crontab").read_text().rstrip().endswith("2>&1")


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("[steps", {}),
        ('[steps.a]\ncommand = "info"\ngraph = "absent.csv"', {}),
        (query("SELECT 1"), ["day"]),
        ('state = "p.runs"\n' + query("SELECT 1"), {"dya": 1}),
    ],
)
def test_a_run_that_fails_before_its_first_step_leaves_a_record(here, text, settings):
    saved(text, "p.toml")
    with pytest.raises(eg.EmgraphError):
        eg.run("p.toml", set=settings, dry_run=True)
    assert os.listdir() == ["p.toml"]
    with pytest.raises(eg.EmgraphError) as failure:
        eg.run("p.toml", set=settings)
    [record] = records()
    assert (record["status"], record["error"], record["steps"]) == (
        "failed",
        str(failure.value),
        [],
    )


def test_a_failure_as_a_scheduler_sees_it(here):
    saved("1 2\n", "e.txt")
    steps = '[steps.parts]\ncommand = "components"\ngraph = "e.txt"\n[steps.c]\ncommand = "check"\n'
    saved(steps + 'that = """(SELECT count(*)\nFROM parts) > 5 OR largest = 0"""', "p.toml")
    done = cli("run", "p.toml", "--json")
    lines, told = done.stderr.splitlines(), json.loads(done.stdout)
    assert len(lines) > 2 and all(re.match(STAMP, line) for line in lines)
    assert lines[-1].endswith(": (SELECT count(*) FROM parts) = 2, largest = 2.")
    assert (told["status"], told["exit_code"], done.returncode) == ("failed", 1, 1)
    assert [step["status"] for step in told["steps"]] == ["ran", "failed"]
    assert json.loads(Path(told["record"]).read_text())["error"] == told["error"]


def test_a_step_that_only_deletes_is_published_like_any_other(here):
    eg.import_edges([(1, 2), (2, 3)], "g.emg")
    saved("id\n3\n", "gone.csv")
    step = '[steps.g]\ncommand = "import"\ngraph = "g.emg"\ndelete = "gone.csv"\n'
    saved(step + '[steps.c]\ncommand = "check"\nthat = "g.vertices = 3"', "p.toml")
    with pytest.raises(eg.EmgraphError, match=r"g\.vertices = 2"):
        eg.run("p.toml")
    assert eg.info("g.emg").summary["vertices"] == 3
    saved(step, "p.toml")
    eg.run("p.toml")
    assert eg.info("g.emg").summary["vertices"] == 2


APPEND = '[steps.g]\ncommand = "import"\nfiles = "in/*.csv"\ngraph = "g.emg"\nappend = true\n'


def test_a_deletion_by_hand_outlives_a_failed_night(here):
    eg.import_edges(saved("1,2\n2,3\n", "in/1.csv"), "g.emg")
    saved("3,4\n", "in/2.csv")
    saved(APPEND + '[steps.c]\ncommand = "check"\nthat = "g.vertices = 3"', "p.toml")
    for _ in range(2):
        with pytest.raises(eg.EmgraphError, match=r"g\.vertices = 4"):
            eg.run("p.toml")
    assert records()[-1]["steps"][0]["status"] == "skipped"
    eg.import_edges("g.emg", delete=[1])
    assert ran("p.toml") == {"g", "c"}
    assert ids(eg.open("g.emg")) == [2, 3, 4]


def test_a_deletion_during_a_run_is_not_undone(here, monkeypatch):
    def perform_and_delete(*arguments):
        eg.import_edges("g.emg", delete=[1])
        return perform(*arguments)

    eg.import_edges(saved("1,2\n", "in/1.csv"), "g.emg")
    saved("2,3\n", "in/2.csv")
    monkeypatch.setattr(runner, "perform", perform_and_delete)
    with pytest.raises(eg.EmgraphError, match=r"g\.emg was changed during this run"):
        eg.run(saved(APPEND, "p.toml"))
    assert ids(eg.open("g.emg")) == [2]
    eg.run("p.toml")
    assert ids(eg.open("g.emg")) == [2, 3]


def test_a_glob_to_delete_may_take_in_an_earlier_output(here):
    saved("a,b\nb,c\n", "in/1.csv")
    saved("id\na\n", "a.csv")
    saved(query("SELECT 'c' AS id") + APPEND + 'delete = "?.csv"', "p.toml")
    eg.run("p.toml")
    assert ids(eg.open("g.emg")) == ["b"]


def test_a_query_that_adds_to_its_own_output_does_so_once(here):
    saved("day\nsun\n", "q.csv")
    saved(query("FROM read_csv('q.csv', header = true) UNION ALL SELECT $day"), "p.toml")
    assert [ran("p.toml") for _ in range(2)] == [{"q"}, set()]
    assert Path("q.csv").read_text().split()[1:] == ['"sun"', '"mon"']


def test_a_run_whose_options_are_refused_leaves_a_record(here, capsys):
    saved(query("SELECT 1"), "p.toml")
    command = app_for(declaration("run"))
    assert command(["p.toml", "--memory", "1MiB", "--json"], standalone_mode=False) == 1
    told, [record] = json.loads(capsys.readouterr().out), records()
    assert (record["status"], record["error"]) == ("failed", told["error"])
    assert Path(told["record"]).is_file()
