"""Compressed files and archives lose no rows silently, and a window's memory is counted."""

import bz2
import lzma
import os
import tarfile
from pathlib import Path

import pyarrow as pa
import pytest

import emgraph as eg
from emgraph.formats import inputs
from emgraph.formats.sources import LocalFile
from emgraph.formats.streams import open_bytes
from emgraph.runtime.run import Run
from tests.formats.test_formats import tarred
from tests.importing import imported, load, saved, table
from tests.support import TINY

pytestmark = pytest.mark.usefixtures("here")
PARTS = [b"1,2\n2,3\n", b"3,4\n4,5\n", b"5,6\n6,7\n"]
PATH = [(v, v + 1) for v in range(1, 7)]
MIB = 2**20


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :]


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress])
def test_every_stream_is_read_or_the_file_is_refused(compress):
    streams = [*map(compress, PARTS)]
    for padding in (b"", bytes(4), bytes(200_000)):
        assert table(imported(padding.join([*streams, b""]))) == PATH
    whole, second = b"".join(streams), len(streams[0])
    places = [second, second + 5, second + len(streams[1]) // 2, len(whole) - 3]
    for content in (*(flipped(whole, at) for at in places), whole[: second + 2], whole[:-1]):
        with pytest.raises(eg.EmgraphError, match="damaged or cut short"):
            imported(content)


def test_a_tar_with_a_bad_header_is_refused():
    whole = tarred({f"part-{i}.csv": part for i, part in enumerate(PARTS)})
    assert table(imported(whole)) == table(imported(whole + b"signed")) == PATH
    block = tarfile.BLOCKSIZE
    wiped = whole[: 2 * block] + bytes(2 * block) + whole[4 * block :]
    for content in (flipped(whole, 2 * block), flipped(whole, 4 * block), wiped, whole * 2):
        with pytest.raises(eg.EmgraphError, match="header is damaged"):
            imported(content)


def xz(content, dictionary):
    return lzma.compress(
        content, filters=[{"id": lzma.FILTER_LZMA2, "preset": 0, "dict_size": dictionary}]
    )


def zstd(content, window):
    """The header of a streamed frame may state a larger window than was used."""
    sink = pa.BufferOutputStream()
    with pa.CompressedOutputStream(sink, "zstd") as stream:
        stream.write(content)
    frame = sink.getvalue().to_pybytes()
    return frame[:5] + bytes([window.bit_length() - 11 << 3]) + frame[6:]


@pytest.mark.parametrize("compress", [xz, zstd])
def test_a_window_counts_as_far_as_it_fills(compress):
    def length(content, **options):
        with Run(options) as run, open_bytes(LocalFile(Path(saved(content))), run) as stream:
            return sum(map(len, iter(lambda: stream.read(MIB), b"")))

    assert length(compress(bytes(MIB), 64 * MIB), **TINY) == MIB
    assert length(compress(bytes(40 * MIB), 8 * MIB), **TINY) == 40 * MIB
    large = compress(bytes(40 * MIB), 64 * MIB)
    assert length(large, memory="384MiB") == 40 * MIB
    with pytest.raises(eg.EmgraphError, match=r"window of 6\d MiB, needs --work-memory"):
        length(large, **TINY)


@pytest.mark.parametrize("change", ["replaced", "rewritten", "grown"])
def test_a_file_that_changes_after_its_layout_was_seen(monkeypatch, change):
    recognised = inputs._recognised

    def recognise_then_change(*arguments):
        found = recognised(*arguments)
        text = "src,dst\n1,2\n2,3\n" if change == "grown" else "dst,src\n1,2\n2,3\n"
        os.replace(saved(text, "new" if change == "replaced" else "edges"), "edges")
        return found

    monkeypatch.setattr(inputs, "_recognised", recognise_then_change)
    saved("src,dst\n1,2\n")
    if change == "grown":
        assert table(load("edges")) == [(1, 2), (2, 3)]
    else:
        with pytest.raises(eg.EmgraphError, match="edges changed while it was read"):
            load("edges")
