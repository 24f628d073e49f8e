import importlib.util
import json
import os
import shutil
from pathlib import Path

import pytest

import emgraph as eg
from emgraph.pipeline.actions import perform
from emgraph.pipeline.steps import Step
from emgraph.runtime.folders import sole_writer
from tests.support import ROOT, cli, rows

PIPELINE = """
[parameters]
day = "mon"
source = 1

[steps.links]
command = "import"
files = "in/{day}-*.txt"
graph = "out/g.emg"

[steps.parts]
command = "components"
graph = "out/g.emg"
out = "out/parts.csv"

[steps.reach]
command = "bfs"
graph = "out/g.emg"
source = "{source}"
work-memory = "1MiB"

[steps.joined]
command = "sql"
query = "SELECT $day AS day, '$day' AS text, max(level) AS far FROM reach JOIN parts USING (vertex)"
out = "out/joined.csv"

[steps.whole]
command = "check"
that = "parts.largest >= 0.9 * links.vertices AND (SELECT count(*) FROM reach) > 1"

[steps.aside]
command = "generate"
kind = "path"
dest = "out/path.emg"
scale = 2
"""
STEPS = {"links", "parts", "reach", "joined", "whole", "aside"}


@pytest.fixture
def pipeline(here):
    Path("in").mkdir()
    Path("in/mon-1.txt").write_text("1 2\n2 3\n")
    Path("p.toml").write_text(PIPELINE)
    return here / "p.toml"


def ran(*arguments, **options):
    return {row[0] for row in rows(eg.run(*arguments, **options)) if row[2] != "skipped"}


def visible(folder):
    files = (p for p in Path(folder).rglob("*") if p.is_file() and "/." not in str(p))
    return {path: path.read_bytes() for path in files}


def records():
    return [json.loads(path.read_text()) for path in sorted(Path("p.runs/records").glob("*.json"))]


def test_only_what_changed_runs_again(pipeline):
    assert ran(pipeline, dry_run=True) == STEPS
    assert sorted(os.listdir()) == ["in", "p.toml"]
    assert ran(pipeline) == STEPS
    assert Path("out/joined.csv").read_text() == 'day,text,far\n"mon","$day",2\n'
    assert ran(pipeline, memory="1GiB") == set()
    assert ran(pipeline, set=["source=2"], dry_run=True) == {"reach", "joined", "whole"}
    assert ran(pipeline, set={"source": 2}) == {"reach", "joined", "whole"}
    Path("out/parts.csv").write_text("edited")
    assert ran(pipeline, set={"source": 2}) == {"parts", "joined", "whole"}
    Path("in/mon-2.txt").write_text("3 4\n")
    assert ran(pipeline) == STEPS - {"aside"}
    assert Path("out/joined.csv").read_text().endswith(",3\n")
    assert [record["status"] for record in records()] == ["succeeded"] * 5
    assert records()[-1]["steps"][0]["summary"]["edges"] == 3


def test_a_failed_check_publishes_nothing(pipeline):
    eg.run(pipeline)
    before = visible("out")
    Path("in/mon-2.txt").write_text("8 9\n")
    done = cli("run", pipeline, "--quiet")
    assert (
        done.returncode == 1 and "step whole" in done.stderr and "parts.largest = 3" in done.stderr
    )
    assert visible("out") == before
    assert (records()[-1]["status"], records()[-1]["steps"][-1]["step"]) == ("failed", "whole")

    pipeline.write_text(PIPELINE.replace("0.9", "0.5"))
    assert ran(pipeline) == {"whole"}
    assert eg.info("out/g.emg").summary["vertices"] == 5
    assert not list(Path().rglob(".emgraph*"))


def test_seed_0_overrides_the_file_and_no_seed_does_not(here):
    Path("p.toml").write_text(
        '[steps.g]\ncommand = "generate"\nkind = "random"\ndest = "g.csv"\nscale = 3\nseed = 5\n'
    )
    for seed, flags in (5, ()), (0, ("--seed", 0)):
        assert cli("run", "p.toml", *flags).returncode == 0
        eg.generate("random", f"{seed}.csv", scale=3, seed=seed)
        assert Path("g.csv").read_text() == Path(f"{seed}.csv").read_text()


def test_a_list_may_hold_ids_but_not_stand_for_a_file(here):
    Path("e.txt").write_text("1 2\n2 3\n")
    Path("p.toml").write_text('[steps.a]\ngraph = "e.txt"\ncommand = "upgrade"\nevaluate = [2, 3]')
    assert ran("p.toml", dry_run=True) == {"a"}
    Path("p.toml").write_text('[steps.a]\ngraph = "e.txt"\ncommand = "tree"\nlca = [[1, 3]]')
    with pytest.raises(eg.EmgraphError, match=r"step a: \[1, 3\] stands where a file"):
        eg.run("p.toml")


def test_a_parameter_cannot_become_sql(pipeline):
    day = "x' AS day, 1 AS injected --"
    Path(f"in/{day}-1.txt").write_text("1 2\n")
    eg.run(pipeline, set={"day": day})
    assert Path("out/joined.csv").read_text() == f'day,text,far\n"{day}","$day",1\n'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"generate"', '"generat"', "step aside: .*Did you mean 'generate'"),
        ("scale = 2", "scael = 2", "Did you mean 'scale'"),
        ("scale = 2", "", "generate needs scale"),
        ("scale = 2", 'scale = "big"', "scale cannot be 'big'"),
        ("scale = 2", "scale = ", "not valid TOML.*line"),
        ('work-memory = "1MiB"', 'method = "magic"', "step reach: --method must be"),
        ('"1MiB"', '"a lot"', "not a size"),
        ("{source}", "{sorce}", "no parameter 'sorce'"),
        ("in/{day}", "elsewhere/{day}", "step links: found no file"),
        ("out/joined.csv", "out/parts.csv", "also writes"),
        ("out/joined.csv", "out/joined.doc", "cannot tell how to write"),
        ("out/joined.csv", "in/mon-9.txt", "cannot tell how|writes only afterwards"),
        ("out/path.emg", "in", "not an emgraph store"),
        ("SELECT $day", "SELEKT $day", "step joined: .*syntax"),
        ("[parameters]", "version = 2\n[parameters]", "Upgrade"),
    ],
)
def test_the_whole_file_is_checked_before_any_work(pipeline, old, new, message):
    pipeline.write_text(PIPELINE.replace(old, new))
    with pytest.raises(eg.EmgraphError, match=message):
        eg.run(pipeline)
    assert sorted(os.listdir()) == ["in", "p.runs", "p.toml"]
    [record] = Path("p.runs/records").iterdir()
    assert json.loads(record.read_text())["status"] == "failed"


def test_a_second_run_exits_with_75(pipeline):
    Path("p.runs").mkdir()
    with sole_writer(Path("p.runs/p.toml")):
        assert cli("run", pipeline).returncode == 75


def test_state_of_a_newer_version_is_refused(pipeline):
    Path("p.runs").mkdir()
    Path("p.runs/state.json").write_text('{"format_version": 2}')
    with pytest.raises(eg.EmgraphError, match="newer emgraph"):
        eg.run(pipeline)


def test_the_example_runs_under_dagster(here, monkeypatch):
    monkeypatch.setenv("DAGSTER_DISABLE_TELEMETRY", "1")
    leftovers = shutil.ignore_patterns("published", "*.runs")
    shutil.copytree(ROOT / "pipelines", "copy", ignore=leftovers)
    spec = importlib.util.spec_from_file_location("definitions", "copy/dagster_definitions.py")
    definitions = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(definitions)
    job = definitions.defs.resolve_job_def("nightly")
    for day in ("2026-03-01", "2026-03-02", "2026-03-02"):
        assert job.execute_in_process(partition_key=day).success
    assert eg.info("copy/published/links.emg").summary["edges"] == 8
    assert '"2026-03-02","Cedar"' in Path("copy/published/busiest-2026-03-02.csv").read_text()
    assert "pipeline: links" in Path("copy/published/report.html").read_text()


def test_sql_sees_the_rows_of_a_step_whose_summary_is_empty(here):
    eg.bfs(ROOT / "datasets/islands.csv", "Oak", out="near.parquet")
    options = {"query": "SELECT count(*) FROM near"}
    step = Step("count", "sql", options, needs=[Step("near", "bfs", {})])
    found = perform(step, dict(options), {"near": "near.parquet"}, {"near": {"summary": {}}})
    assert rows(found) == [(2,)]
