"""Reading a whole store, to confirm that it is intact and that its index matches its table."""

import contextlib
import shutil
from pathlib import Path

import numpy as np

from emgraph.external.blockfile import BlockFile, DamagedBlock
from emgraph.external.blocks import scan
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.files import file_crc32
from emgraph.runtime.intrinsics import bits_of_float
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.randomness import random_word
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import PAGE
from emgraph.store.adjacency import Adjacency, arcs_of, weighted_arcs
from emgraph.store.arcs import Arcs
from emgraph.store.manifest import Partition
from emgraph.store.store import FORWARD, REVERSE, Store
from emgraph.store.tally import EdgeTally


def check_store(store: Store, run: Run) -> None:
    manifest = store.manifest
    unmerged = manifest.origin.get("ledger", {}).get("unmerged")
    extra = [Partition(**unmerged)] if unmerged else []
    for part in manifest.vertex_partitions + manifest.edge_partitions + extra:
        if file_crc32(store.file_of(part), run.disk) != part.crc32:
            raise store.damaged_table(part)

    indexes = store.both_ways(run)
    forward, backward = _table_digests(store, run)
    expected = [forward, backward] if store.directed else [(forward + backward) % 2**64]
    digests = (
        index.scan(run, "Checking the index", _digest_lists, weights=True) for index in indexes
    )
    if [sum(parts) % 2**64 for parts in digests] != expected:
        raise VerificationError(f"the index of {store.path} differs from its edge table")


def drop_damaged_extras(store: Store, run: Run) -> int:
    """Read the index's optional parts, and count those that are damaged and so removed."""
    damaged = 0
    for part in store.index_parts():
        files = [file for file in (part, *part.glob("*")) if file.is_file() and not file.suffix]
        if part.name not in (FORWARD, REVERSE) and not all(_is_intact(f, run) for f in files):
            damaged += 1
            with contextlib.suppress(OSError):  # in a read-only store it is passed over when met
                shutil.rmtree(part) if part.is_dir() else part.unlink()
    return damaged


def _is_intact(path: Path, run: Run) -> bool:
    try:
        pages = path.stat().st_size // (PAGE + 8)
        for _ in scan(BlockFile(path, np.uint64, pages * PAGE // 8), run):
            pass
    except DamagedBlock:
        return False
    return True


def _table_digests(store: Store, run: Run) -> tuple[int, int]:
    """Order-free digests of the arcs that the table implies, along and against its rows."""
    forward = backward = 0
    tally = EdgeTally(may_repeat=store.manifest.parallel_edges > 0)
    last: Arcs | None = None
    with run.progress.task("Checking the edge table", store.manifest.edges) as task:
        for edges in store.edges(run, weights=True):
            if not _is_ordered(last, edges, store):
                raise VerificationError(f"the edge table of {store.path} is out of order")
            last = edges.select(slice(-1, None))
            tails, heads, weights, _ = tally.add(edges)
            weights = np.ones(len(tails), np.int64) if weights is None else weights
            forward += _digest_rows(tails, heads, weights, True)
            backward += _digest_rows(heads, tails, weights, store.directed)
            task.advance(len(edges.tails))
    return forward % 2**64, backward % 2**64


def _is_ordered(before: Arcs | None, edges: Arcs, store: Store) -> bool:
    """Whether the rows ascend from the row `before`: by their ends, and then by weight."""
    parts = [before, edges] if before else [edges]
    ends = np.concatenate([part.tails.astype(np.uint64) << 32 | part.heads for part in parts])
    in_order = ends[1:] > ends[:-1]
    if store.manifest.parallel_edges:
        parallel = ends[1:] == ends[:-1]
        if edges.weights is not None:
            weights = np.concatenate([part.weights for part in parts])
            parallel &= weights[1:] >= weights[:-1]
        in_order |= parallel
    return bool(in_order.all()) and (store.directed or not (edges.tails > edges.heads).any())


@step
def _digest(tail: int, head: int, weight: float) -> int:
    ends = u64(tail) << u64(32) | u64(head)
    return random_word(ends, bits_of_float(weight + 0.0))


@kernel
def _digest_rows(tails: Array, heads: Array, weights: Array, loops: bool) -> int:
    total = u64(0)
    for i in range(len(tails)):
        if loops or tails[i] != heads[i]:
            total += _digest(tails[i], heads[i], weights[i])
    return total


@kernel
def _digest_lists(graph: Adjacency, first: int, end: int) -> int:
    """A list that is out of order spoils the digest."""
    total = u64(0)
    for vertex in range(first, end):
        start, stop = arcs_of(graph, vertex)
        previous = -1
        while start < stop:
            heads, weights = weighted_arcs(graph, start, stop)
            for i in range(len(heads)):
                total += _digest(vertex, heads[i], weights[i]) + u64(heads[i] <= previous)
                previous = heads[i]
            start += len(heads)
    return total
