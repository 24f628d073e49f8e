"""What a pipeline remembers between runs, and the record that each run leaves."""

import json
from pathlib import Path
from typing import Any, TypedDict

from emgraph import __version__
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.files import create_file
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

    def _write(self, path: Path, fields: dict[str, Any]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        header = {"format_version": VERSION, "written_by": __version__}
        with publishing(path) as staged:
            file = create_file(staged, self._run.disk)
            file.append(json.dumps(header | fields, indent=1, default=str).encode())
            file.seal()

    def save(self) -> None:
        self._write(self.folder / "state.json", {"steps": self.done, "staged": self.staged})

    def write_record(self, name: str, record: dict[str, Any]) -> Path:
        path = self.folder / "records" / f"{name}.json"
        self._write(path, record)
        return path

    def sweep(self) -> None:
        for folder in {
            self.folder,
            self.folder / "records",
            *(Path(path).parents[1] for path in self.staged),
        }:
            sweep(folder)
