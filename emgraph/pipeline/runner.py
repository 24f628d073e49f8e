"""Running a pipeline: stage the steps that are out of date, and publish once all have passed."""

import contextlib
import glob
import hashlib
import json
import os
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import pyarrow as pa

from emgraph.engine.command import command
from emgraph.engine.execute import add_costs, deliver
from emgraph.external.spool import Spool
from emgraph.formats.finding import Files
from emgraph.pipeline import places
from emgraph.pipeline.actions import perform
from emgraph.pipeline.definition import (
    Pipeline,
    blaming,
    likely_state_folder,
    load_pipeline,
    matches,
)
from emgraph.pipeline.state import Done, Record, State
from emgraph.pipeline.steps import RESOURCES, Step
from emgraph.results.result import Result
from emgraph.results.sources import with_files
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.files import Disk
from emgraph.runtime.folders import sole_writer
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.progress import Progress, timestamps
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB

_SCHEMA = pa.schema(
    [("step", "string"), ("command", "string"), ("status", "string"), ("seconds", "double")]
)


def _settings(set: Mapping[str, Any] | Sequence[str] | None) -> Mapping[str, Any]:
    if isinstance(set, Mapping):
        return set
    settings = [text.partition("=") for text in ([set] if isinstance(set, str) else set or ())]
    if not all(equals for _, equals, _ in settings):
        raise UsageError("--set takes NAME=VALUE.")
    return {name: value for name, _, value in settings}


@command("unattended", example={"pipeline": "pipelines/nightly.toml", "dry_run": True})
def run(
    run: Run,
    pipeline: Annotated[PathLike, Option("A pipeline's TOML file.", "PIPELINE", positional=True)],
    *,
    set: Annotated[
        Mapping[str, Any] | Sequence[str] | None,
        Option("Set a parameter; in Python, also a mapping.", "NAME=VALUE", values="repeated"),
    ] = None,
    dry_run: Annotated[bool, Option("Check the file, and only say what would run.")] = False,
    force: Annotated[bool, Option("Run every step, also those that are up to date.")] = False,
) -> Result:
    """Run a pipeline, skipping the steps that are up to date.

    There is a row for each step. The options of every command override those of each step, except
    `out`, which takes these rows.
    """
    # The command line passes every option, so a default must not hide the file's choice.
    overrides: Any = {
        name: value
        for name, value in run.options.items()
        if name not in ("out", "quiet") and value not in (None, "") and value is not False
    }
    if "scratch" in overrides:
        overrides["scratch"] = os.path.abspath(overrides["scratch"])
    path, settings = Path(pipeline), dict[str, Any]()
    with timestamps(), contextlib.ExitStack() as held:
        record = None if dry_run else held.enter_context(Record(path, run.disk))
        try:
            settings = dict(_settings(set))
            loaded = load_pipeline(path, settings, overrides)
        except Exception:
            if record and path.is_file():
                record.begin(likely_state_folder(path, settings), settings, [])
            raise
        runner = _Runner(loaded, force, run)
        summary = runner.execute(record) if record else runner.preview()
    rows = Spool(run, [pa.RecordBatch.from_pylist(runner.reports, _SCHEMA)])
    result = deliver(Result("run", None, summary, _SCHEMA, rows), run)
    ran = [report["cost"] for report in runner.reports if report["status"] == "ran"]
    result.cost = add_costs(result.cost, ran)
    return result


def record_refusal(pipeline: PathLike, set: Sequence[str] | None, error: Exception) -> None:
    """For a run that could not begin, as with too little memory. The error gets its `details`."""
    path, settings = Path(pipeline), dict[str, Any]()
    with contextlib.suppress(UsageError):
        settings = dict(_settings(set))
    if path.is_file():
        record = Record(path, Disk(MIB, cached=True))
        record.begin(likely_state_folder(path, settings), settings, [])
        record.fail(error)


class _Runner:
    def __init__(self, pipeline: Pipeline, force: bool, run: Run) -> None:
        self.reports: list[dict[str, Any]] = []
        self._pipeline, self._force, self._run = pipeline, force, run
        self._progress = Progress(run.options.get("quiet") is not False)
        self._state: State
        self._done: dict[str, Done] = {}
        self._current: dict[str, str] = {}  # where each destination's newest content is now

    def _destinations(self, step: Step) -> list[str]:
        rows = [self._state.rows_of(step.name)] if step.keeps_rows else []
        return [*step.outputs.values(), *rows]

    def _files(self, step: Step, pattern: str) -> dict[str, str | None]:
        """The stamps of what an input stands for. None for an output of an earlier step."""
        outputs = (path for need in step.needs for path in need.outputs.values())
        made = dict.fromkeys(path for path in outputs if matches(path, pattern))
        found = {}
        with contextlib.suppress(EmgraphError) if made else contextlib.nullcontext():
            found = places.find(pattern)
        return dict(sorted((found | made).items()))

    def _queried_files(self, step: Step, pattern: str) -> dict[str, str | None]:
        """Like `_files`, for SQL, which says for itself if there are none."""
        outputs = (path for need in step.needs for path in need.outputs.values())
        made = dict.fromkeys(path for path in outputs if matches(path, pattern))
        found = {path: places.stamp(path) for path in places.matching(pattern)}
        return dict(sorted((found | made).items()))

    def _key(self, step: Step) -> str:
        # A query that adds to its own output must not run again for that.
        queried = (self._queried_files(step, pattern) for pattern in filter(None, step.queried))
        own = step.outputs.values()
        facts = [
            step.command,
            {name: value for name, value in step.options.items() if name not in RESOURCES},
            [self._files(step, pattern) for pattern in step.inputs],
            {need.name: self._done[need.name]["token"] for need in step.needs},
            step.keeps_rows,
            *({path: it for path, it in files.items() if path not in own} for files in queried),
        ]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()

    def _reuse(self, step: Step, key: str) -> bool:
        """Take over the step's last outputs, if they are still what it would make."""
        past = self._state.done.get(step.name)
        if past is None or past["key"] != key or self._force or None in step.queried:
            return False
        found = {}
        for path, stamp in past["outputs"].items():
            spots = (path, places.staging_place(path, self._state.folder))
            found[path] = next((spot for spot in spots if places.stamp(spot) == stamp), "")
        if not all(found.values()) or self._is_overtaken(step, past, found):
            return False
        self._current |= found
        self._done[step.name] = past
        return True

    @staticmethod
    def _is_overtaken(step: Step, past: Done, spots: dict[str, str]) -> bool:
        """Whether a store was changed after the step copied it. Publishing would undo that."""
        store = step.options.get("graph", "")
        waits = step.changes_a_store and spots.get(store, store) != store
        return waits and places.stamp(store) != past.get("base")

    def _report(self, step: Step, status: str) -> None:
        past: Any = self._done.get(step.name, {})
        report = {"step": step.name, "command": step.command, "status": status}
        report |= {name: past[name] for name in ("method", "summary", "cost") if name in past}
        seconds = past["cost"]["seconds"] if status == "ran" else None
        self.reports.append(report | {"seconds": seconds, "outputs": list(step.outputs.values())})

    def _counts(self) -> dict[str, Any]:
        skipped = sum(report["status"] == "skipped" for report in self.reports)
        return {"steps": len(self.reports), "skipped": skipped}

    def preview(self) -> dict[str, Any]:
        self._state = State(self._pipeline.state, self._run)
        for step in self._pipeline.steps:
            ready = all(need.name in self._done for need in step.needs)
            self._report(
                step, "skipped" if ready and self._reuse(step, self._key(step)) else "would run"
            )
        return self._counts()

    def execute(self, record: Record) -> dict[str, Any]:
        folder = self._pipeline.state
        folder.mkdir(parents=True, exist_ok=True)
        record.begin(folder, self._pipeline.parameters, self.reports)
        with sole_writer(folder / self._pipeline.path.name):
            self._state = State(folder, self._run)
            self._state.sweep()
            record.write()
            self._stage_all()
            self._publish()
            path = record.write(status="succeeded")
        counts = self._counts()
        return counts | {"ran": counts["steps"] - counts["skipped"], "record": str(path)}

    def _stage_all(self) -> None:
        for step in self._pipeline.steps:
            status = "failed"
            try:
                with blaming(f"step {step.name}"):
                    key = self._key(step)
                    reused = self._reuse(step, key)
                    if not reused:
                        self._stage(step, key)
                    status = "skipped" if reused else "ran"
            finally:
                self._report(step, status)

    def _stage(self, step: Step, key: str) -> None:
        self._progress.note(f"Step {step.name}: {step.command}")
        state = self._state
        staged = {
            path: places.staging_place(path, self._state.folder)
            for path in self._destinations(step)
        }
        state.staged = [*dict.fromkeys([*state.staged, *staged.values()])]
        state.save()
        for spot in staged.values():
            places.discard(spot)
            os.makedirs(os.path.dirname(spot))

        options: dict[str, Any] = {"quiet": self._run.options.get("quiet")} | step.options
        options |= {name: staged[path] for name, path in step.outputs.items()}
        if step.renews_previous and places.stamp(options["previous"]) is None:
            options["previous"] = []  # so that the summary has the same figures on the first night
        for name, text in step.sql_texts.items():
            options[name] = with_files(text, lambda pattern: self._newest(step, pattern))
        for name in step.input_options:
            if name == "previous" and step.renews_previous:
                continue
            patterns = options[name] if isinstance(options[name], list) else [options[name]]
            files = [path for pattern in patterns for path in self._files(step, pattern)]
            if any(path in self._current for path in files):
                files = [self._current.get(path, path) for path in files]
                options[name] = Files(files) if len(files) > 1 else files[0]
        base = places.stamp(step.options["graph"]) if step.changes_a_store else None
        if step.changes_a_store and os.path.exists(step.options["graph"]):
            places.stage_copy(step.options["graph"], options["graph"])

        rows = {need.name: self._current.get(state.rows_of(need.name), "") for need in step.needs}
        outcome = perform(step, options, rows, self._done)
        if step.keeps_rows and isinstance(outcome, Result) and outcome.head(0).num_columns:
            outcome.write(staged[state.rows_of(step.name)])
        stamps = {path: stamp for path, spot in staged.items() if (stamp := places.stamp(spot))}
        self._current |= {path: staged[path] for path in stamps}
        self._done[step.name] = state.done[step.name] = Done(
            key=key,
            token=secrets.token_hex(8),
            outputs=stamps,
            method=getattr(outcome, "method", None),
            summary=outcome.summary,
            cost=outcome.cost,
            base=base,
        )
        state.save()

    def _newest(self, step: Step, pattern: str) -> list[str]:
        """Where SQL is to read a path or glob that may take in outputs of this run."""
        files = self._queried_files(step, pattern)
        if all(self._current.get(path, path) == path for path in files):
            return [pattern]
        return [glob.escape(self._current.get(path, path)) for path in files]

    def _publish(self) -> None:
        for step in self._pipeline.steps:
            if self._is_overtaken(step, self._done[step.name], self._current):
                raise EmgraphError(
                    f"{step.options['graph']} was changed during this run, so nothing is "
                    "published. Run the pipeline again."
                )
        for past in self._done.values():
            for path in past["outputs"]:
                if self._current[path] != path:
                    places.publish(self._current[path], path)
                    past["outputs"][path] = places.stamp(path) or ""  # an upload changes it
        for spot in self._state.staged:
            places.discard(spot)
        self._state.staged, self._state.done = [], self._done
        self._state.save()
