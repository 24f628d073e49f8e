"""What a pipeline remembers between runs, and the record that each run leaves."""

import contextlib
import datetime
import json
import secrets
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from emgraph import __version__
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.files import Disk, create_file
from emgraph.runtime.folders import publishing, sweep
from emgraph.runtime.run import Run

VERSION = 1


class Done(TypedDict):
    """A step's last success."""

    key: str  # a digest of its command, options and inputs
    token: str  # differs for every execution, so that dependent steps notice
    outputs: dict[str, str]  # each destination's stamp
    method: str | None
    summary: dict[str, Any]
    cost: dict[str, float]
    base: NotRequired[str | None]  # the stamp of the published store that it changed a copy of


class State:
    def __init__(self, folder: Path, run: Run) -> None:
        self.folder = folder
        self.done: dict[str, Done] = {}
        # Listed before they are made, so that a later run can clear away what a crash left.
        self.staged: list[str] = []
        self._run = run
        try:
            saved = json.loads((folder / "state.json").read_bytes())
            if saved["format_version"] > VERSION:
                raise EmgraphError(f"{folder} was written by a newer emgraph. Upgrade emgraph.")
            self.done, self.staged = dict(saved["steps"]), list(saved["staged"])
        except (OSError, ValueError, KeyError, TypeError):
            pass  # without its memory, a pipeline just runs every step

    def rows_of(self, step: str) -> str:
        return str(self.folder / "rows" / f"{step}.parquet")

    def save(self) -> None:
        fields = {"steps": self.done, "staged": self.staged}
        _write(self.folder / "state.json", fields, self._run.disk)

    def sweep(self) -> None:
        for folder in {
            self.folder,
            self.folder / "records",
            *(Path(path).parents[1] for path in self.staged),
        }:
            sweep(folder)


class Record:
    """A context for one run. A failure in it is recorded, and gets the fields as its `details`."""

    def __init__(self, pipeline: Path, disk: Disk) -> None:
        started, self._disk = _now(), disk
        self._name = f"{started[:-6].replace(':', '')}Z-{secrets.token_hex(2)}.json"
        self._path: Path | None = None
        self._fields: dict[str, Any] = {
            "pipeline": str(pipeline.absolute()),
            "parameters": {},
            "started": started,
            "status": "unfinished",
            "steps": [],
        }

    def begin(self, state: Path, parameters: dict[str, Any], steps: list[dict[str, Any]]) -> None:
        """`steps` may grow."""
        self._path = state / "records" / self._name
        self._fields |= {"parameters": parameters, "steps": steps}

    def write(self, **outcome: str) -> Path | None:
        self._fields |= (outcome | {"ended": _now()}) if outcome else {}
        if self._path:
            _write(self._path, self._fields, self._disk)
        return self._path

    def __enter__(self) -> "Record":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is not None:
            self.fail(error)

    def fail(self, error: BaseException) -> None:
        status, path = "failed" if isinstance(error, Exception) else "interrupted", None
        with contextlib.suppress(EmgraphError, OSError):  # the first error matters more
            path = self.write(status=status, error=str(error))
        vars(error)["details"] = {"record": path and str(path), "steps": self._fields["steps"]}


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")


def _write(path: Path, fields: dict[str, Any], disk: Disk) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    header = {"format_version": VERSION, "written_by": __version__}
    with publishing(path) as staged:
        file = create_file(staged, disk)
        file.append(json.dumps(header | fields, indent=1, default=str).encode())
        file.seal()
