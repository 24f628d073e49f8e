"""Telling whether a store has had a file before, under whatever name.

A file is known by its size, a hash of its two ends, and the CRC-32 of all of it. The CRC is taken
while the file is read, so a pass of its own is needed only when size and ends match a known file.
"""

import collections
from collections.abc import Sequence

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

    def add(self, file: Source) -> bool:
        """Whether the file is new."""
        sums = self.names.setdefault(_mark(file), {})
        if (found := self._checksum(file)) in sums:
            return False
        sums[found] = file.name
        return True

    def _admit(self, file: Source) -> bool:
        if self.add(file):
            return True
        name = self.names[_mark(file)][self._checksum(file)]
        self.warnings.append(f"{file.name} was left out: it was imported before, as {name}")
        return False

    def new_among(self, files: Sequence[Source]) -> list[Source]:
        """Pipes pass for now: what they give is known only when they have been read."""
        marks = {file: _mark(file) for file in files if file.size}
        counts = collections.Counter([*marks.values(), *self.names])
        return [f for f in files if f not in marks or counts[marks[f]] == 1 or self._admit(f)]

    def check_pipes(self, files: Sequence[Source]) -> None:
        for pipe in (file for file in files if file.size is None and not self._admit(file)):
            if len(files) == 1:
                raise NothingNew(self.warnings)
            raise EmgraphError(f"the store has had what {pipe.name} gave. Leave it out.")


def _mark(file: Source) -> str:
    return "/".join([str(file.fingerprint()), *map("=".join, file.partition), file.member or ""])
