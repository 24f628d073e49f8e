"""A set of small integers, one bit each, of which only some blocks are in memory."""

import numpy as np

from emgraph.external.ports import OWNER, Port, call_owner
from emgraph.runtime.bits import has_bit, set_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.files import DataFile
from emgraph.runtime.intrinsics import array_at
from emgraph.runtime.kernels import step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import ceil_div, clamp

_SHIFT, _FRAMES, _WORDS, _HELD = range(1, 5)
_MOST_COPIES = 4  # of each block in the file, on average


@step
def mark(marks: Array, number: int) -> bool:
    """Add a number, and say whether it is new."""
    block = number >> marks[_SHIFT]
    frame = block % marks[_FRAMES]
    if array_at(marks[_HELD], marks[_FRAMES], block)[frame] != block:
        call_owner(marks[OWNER], block)
    bit, words = number + ((frame - block) << marks[_SHIFT]), array_at(marks[_WORDS], 0, u64(0))
    new = not has_bit(words, bit)
    set_bit(words, bit)
    return new


class Marks(Port):
    """A direct-mapped cache. Evicted blocks are appended to a file, which is compacted at times."""

    def __init__(self, run: Run, count: int, memory: int) -> None:
        super().__init__(1)
        self._run = run
        size = run.disk.block_size
        blocks = ceil_div(max(count, 1), 8 * size)
        frames = clamp((memory - 8 * blocks) // (size + 8), 1, blocks)
        self._offsets = run.budget.zeros(blocks, np.int64, "marks")
        self._offsets.fill(-1)
        self._frames = run.budget.zeros((frames, size), np.uint8, "marks")
        self._held = run.budget.zeros(frames, np.int64, "marks")
        self._held[:] = np.arange(frames)
        self._file: DataFile | None = None
        self.state[_SHIFT], self.state[_FRAMES] = (8 * size).bit_length() - 1, frames
        self.state[_WORDS], self.state[_HELD] = self._frames.ctypes.data, self._held.ctypes.data

    def serve(self, request: int) -> None:
        frame = request % len(self._frames)
        bits = self._frames[frame]
        self._file = file = self._file or self._run.scratch_file()
        self._offsets[self._held[frame]] = file.append(bits)
        if file.size > _MOST_COPIES * len(self._offsets) * len(bits):
            self._file = self._run.scratch_file()
            for block in np.flatnonzero(self._offsets >= 0):
                file.read_into(bits, int(self._offsets[block]))
                self._offsets[block] = self._file.append(bits)
        if self._offsets[request] < 0:
            bits.fill(0)
        else:
            self._file.read_into(bits, int(self._offsets[request]))
        self._held[frame] = request
