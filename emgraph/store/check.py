"""Reading a whole store, to confirm that it is intact and that its index matches its table."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from emgraph.external.blockfile import BlockFile, DamagedBlock
from emgraph.external.blocks import scan
from emgraph.external.columns import to_numpy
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
from emgraph.store.links import is_plain_part
from emgraph.store.manifest import wrong_field
from emgraph.store.store import FORWARD, REVERSE, Store, remove_part
from emgraph.store.tally import EdgeTally


def check_store(store: Store, run: Run) -> None:
    manifest = store.manifest
    extra = [unmerged[0]] if (unmerged := store.unmerged()) else []
    for part in manifest.vertex_partitions + manifest.edge_partitions + extra:
        if file_crc32(store.file_of(part), run.disk) != part.crc32:
            raise store.damaged_table(part)

    _check_vertices(store, run)
    expected = expected_digests(store, run)
    store.reopen_indexes()
    indexes = store.both_ways(run)
    digests = (
        index.scan(run, "Checking the index", _digest_lists, weights=True) for index in indexes
    )
    if [sum(parts) % 2**64 for parts in digests] != expected:
        raise VerificationError(f"the index of {store.path} differs from its edge table")


def drop_damaged_extras(store: Store, run: Run) -> int:
    """Read the index's optional parts, and count those that are damaged and so removed."""
    damaged = 0
    for part in store.index_parts():
        if part.name not in (FORWARD, REVERSE) and not _is_intact_part(part, run):
            damaged += 1
            remove_part(part)
    return damaged


def _is_intact_part(part: Path, run: Run) -> bool:
    if not is_plain_part(part):
        return False
    files = filter(Path.is_file, part.rglob("*")) if part.is_dir() else [part]
    return all(_is_intact(file, run) for file in files if not file.suffix)


def _is_intact(path: Path, run: Run) -> bool:
    try:
        pages = path.stat().st_size // (PAGE + 8)
        for _ in scan(BlockFile(path, np.uint64, pages * PAGE // 8), run):
            pass
    except DamagedBlock:
        return False
    return True


def _check_vertices(store: Store, run: Run) -> None:
    """The indices count up from 0, and the ids ascend."""
    import pyarrow.compute as pc  # slow to import, and most commands check nothing

    passed = 0
    last: list[pa.Array] = []
    for batch in filter(len, store.vertex_table(["index", "id"], run)):
        ids = pa.concat_arrays([*last, batch["id"]])
        counted = (to_numpy(batch["index"]) == np.arange(passed, passed + len(batch))).all()
        if not counted or pc.less(ids[:-1], ids[1:]).true_count != len(ids) - 1:
            raise VerificationError(f"the vertex table of {store.path} is out of order")
        passed, last = passed + len(batch), [batch["id"][-1:]]


def expected_digests(store: Store, run: Run) -> list[int]:
    """The digest that each index of `both_ways` must have, by the edge table."""
    forward, backward = table_digests(store, run)
    return [forward, backward] if store.directed else [(forward + backward) % 2**64]


def table_digests(store: Store, run: Run) -> tuple[int, int]:
    """Order-free digests of the arcs that the table implies, along and against its rows."""
    forward = backward = 0
    tally = EdgeTally(may_repeat=True)
    last: Arcs | None = None
    with run.progress.task("Checking the edge table", store.manifest.edges) as task:
        for edges in store.edges(run, weights=True):
            if not _is_ordered(last, edges):
                raise VerificationError(f"the edge table of {store.path} is out of order")
            last = edges.select(slice(-1, None))
            tails, heads, weights, _ = tally.add(edges)
            weights = np.ones(len(tails), np.int64) if weights is None else weights
            forward += digest_rows(tails, heads, weights, True)
            backward += digest_rows(heads, tails, weights, store.directed)
            task.advance(len(edges.tails))
    for field, count in tally.counts.items():
        if getattr(store.manifest, field) != count:
            raise wrong_field(store.path, field)
    bounds = store.manifest.weights
    if bounds and tally.weight_range not in ([], [bounds.least, bounds.most]):
        raise wrong_field(store.path, "weights")
    return forward % 2**64, backward % 2**64


def _is_ordered(before: Arcs | None, edges: Arcs) -> bool:
    """Whether the rows ascend from the row `before`: by their ends, and then by weight."""
    parts = [before, edges] if before else [edges]
    ends = np.concatenate([part.tails.astype(np.uint64) << 32 | part.heads for part in parts])
    parallel = ends[1:] == ends[:-1]
    if edges.weights is not None:
        weights = np.concatenate([part.weights for part in parts])
        parallel &= weights[1:] >= weights[:-1]
    return bool((parallel | (ends[1:] > ends[:-1])).all())


@step
def _digest(tail: int, head: int, weight: float) -> int:
    ends = u64(tail) << u64(32) | u64(head)
    return random_word(ends, bits_of_float(weight + 0.0))


@kernel
def digest_rows(tails: Array, heads: Array, weights: Array, loops: bool) -> int:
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
