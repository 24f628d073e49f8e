"""Telling whether a store has had a file before, under whatever name.

A file is known by its size, a hash of its two ends, and the CRC-32 of all of it. The CRC is taken
while the file is read, so a pass of its own is needed only when size and ends match a known file.
"""

import collections
import os
from collections.abc import Sequence

from emgraph.formats.lakes import Partition, partition_of
from emgraph.formats.parquet import is_parquet
from emgraph.formats.sources import Source
from emgraph.formats.streams import checksum, open_bytes
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB

# Only some columns of a Parquet file are read. In a large one, the footer stands for the rest.
_LARGEST_SUMMED_PARQUET = 256 * MIB


class NothingNew(Exception):
    """Every file of an append is in the store already."""

    def __init__(self, warnings: list[str]) -> None:
        self.warnings = warnings


class KnownFiles:
    def __init__(self, saved: dict[str, dict[str, str]], run: Run) -> None:
        # By fingerprint, then by checksum: the name that a file was imported under.
        self.names = {mark: dict(sums) for mark, sums in saved.items()}
        self.warnings: list[str] = []
        self._run = run

    def _checksum(self, file: Source) -> str:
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

    def _admit(self, file: Source) -> bool:
        if name := self._earlier_name(file):
            self.warnings.append(f"{file.name} was left out: it was imported before, as {name}")
        else:
            self.add(file)
        return not name

    def new_among(self, files: Sequence[Source]) -> list[Source]:
        """Pipes pass for now: what they give is known only when they have been read."""
        marks = {file: _mark(file, ()) for file in files if file.size}
        counts = collections.Counter(map(_content, [*marks.values(), *self.names]))
        return [
            file
            for file in files
            if file not in marks or counts[_content(marks[file])] == 1 or self._admit(file)
        ]

    def check_pipes(self, files: Sequence[Source]) -> None:
        for pipe in (file for file in files if file.size is None and not self._admit(file)):
            if len(files) == 1:
                raise NothingNew(self.warnings)
            raise EmgraphError(f"the store has had what {pipe.name} gave. Leave it out.")


def _mark(file: Source, partition: Partition) -> str:
    return "/".join([str(file.fingerprint()), *map("=".join, partition), file.member or ""])


def _content(mark: str) -> str:
    return mark.partition("/")[0]


def _key_folders(name: str) -> Partition:
    return partition_of(name.split("/")[:-1])


def _full_name(file: Source) -> str:
    """Its name; or its whole path, if the working directory hides a key=value folder."""
    whole = os.path.abspath(file.path) if file.path else file.name
    return file.name if _key_folders(whole) == _key_folders(file.name) else whole
