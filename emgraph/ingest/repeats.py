"""Telling whether a store has had a file before, under whatever name.

A file is known by its size, a hash of its two ends, and the CRC-32 of all of it. The CRC is taken
while the file is read, so a pass of its own is needed only when size and ends match a known file,
and it has been moved or touched since.
"""

import collections
import os
from collections.abc import Sequence
from typing import Any

from emgraph.formats.lakes import Partition, partition_of
from emgraph.formats.parquet import is_parquet
from emgraph.formats.sources import Source
from emgraph.formats.streams import checksum, open_bytes
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.store import remote

# Only some columns of a Parquet file are read. In a large one, the footer stands for the rest.
_LARGEST_SUMMED_PARQUET = 256 * MIB
_MOST_NAMED = 3


class NothingNew(Exception):
    """The store stays as it is. The `summary` says why."""

    def __init__(self, summary: dict[str, Any]) -> None:
        self.summary = summary


class KnownFiles:
    def __init__(self, ledger: dict[str, Any], run: Run) -> None:
        # By fingerprint, then by checksum: the name that a file was imported under.
        self.names = {mark: dict(sums) for mark, sums in ledger.get("inputs", {}).items()}
        names = (name for sums in self.names.values() for name in sums.values())
        # By whole path: the file's state and checksum, where those were noted.
        self.paths: dict[str, str] = dict(
            ledger["by_path"] if "by_path" in ledger else dict.fromkeys(map(_whole_path, names), "")
        )
        self._earlier_paths = frozenset(self.paths)
        self._last_vertices: list[str] = ledger.get("last_vertices", [])
        self._skipped: list[tuple[str, str]] = []  # each one's name, and its earlier name
        self._changed: list[str] = []
        self._run = run

    @property
    def remark(self) -> str | None:
        """One line for all the files that were left out."""
        if not self._skipped:
            return None
        (first, earlier), count = self._skipped[0], len(self._skipped)
        if count == 1:
            return f"{first} was left out: it was imported before, as {earlier}"
        return f"{count:,} files were left out, {first} among them: they were imported before"

    @property
    def warnings(self) -> list[str]:
        changed = [
            f"{name} has changed since it was imported, and its old rows are still in the store; "
            "to replace them, import all the files again with --overwrite, or remove the edges "
            "that it no longer has with --delete"
            for name in self._changed[:_MOST_NAMED]
        ]
        if (more := len(self._changed) - _MOST_NAMED) > 0:
            changed.append(f"{more:,} more of the files have changed likewise")
        return [*filter(None, [self.remark]), *changed]

    @property
    def summary(self) -> dict[str, int]:
        counts = {"files_skipped": len(self._skipped), "files_changed": len(self._changed)}
        return {name: count for name, count in counts.items() if count}

    def nothing_new(self) -> NothingNew:
        return NothingNew({"rows_appended": 0, **self.summary, "warnings": self.warnings})

    def _checksum(self, file: Source) -> str:
        state, _, noted = self.paths.get(_whole_path(file.name), "").rpartition("/")
        if file.version is not None and state == _state(file):
            return noted
        if file.seekable and (file.size or 0) > _LARGEST_SUMMED_PARQUET:
            with open_bytes(file) as stream:
                if is_parquet(stream.peek(512)) and not stream.compressed:
                    return "footer"
        return f"{checksum(file, self._run):08x}"

    def _earlier_name(self, file: Source) -> str | None:
        """Which of its key=value folders are columns depends on the folder that was named."""
        folders, own = _key_folders(_full_name(file)), file.partition
        for partition in (own, *(folders[start:] for start in range(len(folders) + 1))):
            sums = self.names.get(_mark(file, partition))
            name = sums.get(self._checksum(file)) if sums else None
            if name and (partition == own or not own or _key_folders(name)[-len(own) :] == own):
                return name
        return None

    def add(self, file: Source) -> None:
        sums = self.names.setdefault(_mark(file, file.partition), {})
        sums.setdefault(self._checksum(file), _full_name(file))
        self._note_path(file)

    def _note_path(self, file: Source) -> None:
        if file.size:
            self.paths[_whole_path(file.name)] = f"{_state(file)}/{self._checksum(file)}"

    def _admit(self, file: Source) -> bool:
        if name := self._earlier_name(file):
            self._skipped.append((file.name, name))
            self._note_path(file)
        else:
            self.add(file)
        return not name

    def new_among(self, files: Sequence[Source]) -> list[Source]:
        """Pipes pass for now: what they give is known only when they have been read."""
        marks = {file: _mark(file, ()) for file in files if file.size}
        counts = collections.Counter(map(_content, [*marks.values(), *self.names]))
        new = [
            file
            for file in files
            if file not in marks or counts[_content(marks[file])] == 1 or self._admit(file)
        ]
        self._changed = [
            f.name for f in new if f.size and _whole_path(f.name) in self._earlier_paths
        ]
        return new

    def new_vertex_files(self, files: Sequence[Source]) -> list[Source]:
        """Those that were also given the last time could add only vertices deleted since.

        A file from further back is read again, because later ones may have replaced its attributes.
        """
        marks = {known.rpartition("/")[0] for known in self._last_vertices}
        alike = (file for file in files if file.size and _mark(file, file.partition) in marks)
        old = {file for file in alike if self._identity(file) in self._last_vertices}
        self._skipped += [(file.name, file.name) for file in files if file in old]
        return [file for file in files if file not in old]

    def _identity(self, file: Source) -> str:
        return f"{_mark(file, file.partition)}/{self._checksum(file)}"

    def facts(self, vertex_files: Sequence[Source] | None) -> dict[str, Any]:
        """For the ledger. `vertex_files` are all that were given, if any vertices were."""
        last = self._last_vertices
        if vertex_files is not None:
            last = [self._identity(file) for file in vertex_files if file.size]
        return {"inputs": self.names, "by_path": self.paths, "last_vertices": last}

    def check_pipes(self, files: Sequence[Source]) -> None:
        for pipe in (file for file in files if file.size is None and not self._admit(file)):
            if len(files) == 1:
                raise self.nothing_new()
            raise EmgraphError(f"the store has had what {pipe.name} gave. Leave it out.")


def _mark(file: Source, partition: Partition) -> str:
    return "/".join([str(file.fingerprint()), *map("=".join, partition), file.member or ""])


def _state(file: Source) -> str:
    return f"{file.fingerprint()}/{file.version}"


def _content(mark: str) -> str:
    return mark.partition("/")[0]


def _key_folders(name: str) -> Partition:
    return partition_of(name.split("/")[:-1])


def _whole_path(name: str) -> str:
    return name if remote.is_url(name) else os.path.abspath(name)


def _full_name(file: Source) -> str:
    """Its name; or its whole path, if the working directory hides a key=value folder."""
    whole = os.path.abspath(file.path) if file.path else file.name
    return file.name if _key_folders(whole) == _key_folders(file.name) else whole
