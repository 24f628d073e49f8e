"""What a long job keeps on disk, so that the same job can go on after a crash.

A checkpoint is a folder in the scratch space, named after the job. Its files only grow. Saving
syncs them and then replaces one record, which holds their sizes and checksums; resuming cuts them
back to those sizes. A record of other inputs, or with a damaged file, is thrown away.
"""

import contextlib
import functools
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol, TypeVar

from emgraph import __version__
from emgraph.external.spool import Spool
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.files import DataFile, create_file, file_crc32
from emgraph.runtime.folders import (
    CHECKPOINT_RECORD,
    claim_checkpoint_folder,
    remove_claimed,
    sync_folder,
)
from emgraph.runtime.locks import LOCK_FILE
from emgraph.runtime.run import Run

VERSION = 1
_DEFAULT_SECONDS = 60.0


class Part(Protocol):
    """A spool or a sorter."""

    def describe(self) -> dict[str, Any]: ...

    def restore(self, description: dict[str, Any]) -> None: ...


Kept = TypeVar("Kept", bound=Part)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()


def _interval() -> float:
    try:
        return float(os.environ.get("EMGRAPH_CHECKPOINT_SECONDS") or _DEFAULT_SECONDS)
    except ValueError:
        raise UsageError("EMGRAPH_CHECKPOINT_SECONDS must be a number of seconds.") from None


class Checkpoint:
    """`state` is what was last saved: empty on a fresh start."""

    def __init__(self, run: Run, folder: Path | None, inputs: object) -> None:
        self.state: dict[str, Any] = {}
        self._run = run
        self._folder = folder  # None while another process is doing the same job
        self._inputs = _digest([__version__, inputs])
        self._saved: dict[str, Any] = {}
        self._parts: dict[str, Part] = {}
        self._files: dict[str, DataFile] = {}
        self._interval, self._last_save = _interval(), time.monotonic()
        if folder:
            self._resume(folder)

    def _resume(self, folder: Path) -> None:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((folder / CHECKPOINT_RECORD).read_bytes())
            if record["version"] > VERSION:
                raise EmgraphError(
                    f"{folder} is a checkpoint of a newer emgraph. Upgrade, or delete it."
                )
            body = record["body"]
            if record["digest"] == _digest(body) and body["inputs"] == self._inputs:
                sums = {
                    name: file_crc32(folder / name, self._run.disk, part["size"])
                    for name, part in body["parts"].items()
                }
                if all(sums[name] == part["crc32"] for name, part in body["parts"].items()):
                    self.state, self._saved = body["state"], body["parts"]
                    self._run.progress.note("Resuming from a checkpoint.")
        self._remove_unsaved(folder)

    def _remove_unsaved(self, folder: Path) -> None:
        kept = {LOCK_FILE, *self._saved, *self._parts, *([CHECKPOINT_RECORD] if self.state else [])}
        for name in set(os.listdir(folder)) - kept:
            (folder / name).unlink()

    def _file(self, name: str) -> DataFile:
        if self._folder is None:
            return self._run.scratch_file()
        if name not in self._files:
            fd = os.open(self._folder / name, os.O_RDWR | os.O_CREAT, 0o600)
            label = f"a checkpoint in {self._folder.parent}"
            file = self._files[name] = DataFile(fd, label, self._run.disk, scratch=True)
            saved = self._saved.get(name, {"size": 0, "crc32": 0})
            file.adopt(saved["size"])
            file.crc32 = saved["crc32"]
        return self._files[name]

    def keep(self, name: str, make: Callable[[Callable[[], DataFile]], Kept]) -> Kept:
        """A part that is saved from now on, with its saved content. `make` takes `new_file`."""
        part = self._parts[name] = make(functools.partial(self._file, name))
        if name in self._saved:
            part.restore(self._saved[name]["description"])
        return part

    def spool(self, name: str) -> Spool:
        return self.keep(name, lambda new_file: Spool(self._run, new_file=new_file))

    def drop(self, name: str) -> None:
        """Stop saving a part. Its file goes at the next save."""
        for held in (self._parts, self._files, self._saved):
            held.pop(name, None)

    @property
    def due(self) -> bool:
        """Whether enough work has been done since the last save to be worth another."""
        return self._folder is not None and time.monotonic() - self._last_save >= self._interval

    def save(self, state: dict[str, Any]) -> None:
        """Make `state` (non-empty JSON) and the parts durable, as they are now."""
        if self._folder is None:
            return
        for name, part in self._parts.items():
            description, file = part.describe(), self._file(name)
            os.fsync(file.fd)
            self._saved[name] = {"description": description, "size": file.size, "crc32": file.crc32}
        body = json.loads(
            json.dumps({"inputs": self._inputs, "state": state, "parts": self._saved})
        )
        record = create_file(self._folder / "next.json", self._run.disk)
        record.append(
            json.dumps({"version": VERSION, "digest": _digest(body), "body": body}).encode()
        )
        record.seal()
        os.replace(self._folder / "next.json", self._folder / CHECKPOINT_RECORD)
        sync_folder(self._folder)
        self.state, self._last_save = body["state"], time.monotonic()
        self._remove_unsaved(self._folder)


@contextlib.contextmanager
def checkpointing(run: Run, job: str, inputs: object) -> Iterator[Checkpoint]:
    """The checkpoint of `job`, resumed if it was saved for the same `inputs`.

    It is removed when the block ends, unless something was saved and the block was cut short.
    """
    claimed = claim_checkpoint_folder(run.scratch_parent(), job)
    if claimed is None:
        yield Checkpoint(run, None, inputs)
        return
    folder, locks = claimed
    finished = False
    try:
        yield Checkpoint(run, folder, inputs)
        finished = True
    finally:
        if finished or not (folder / CHECKPOINT_RECORD).exists():
            remove_claimed(folder, locks)
        locks.close()
