"""Building a hierarchy in rounds, none of which holds the graph.

A round orders what remains by locality, cuts it into regions, and contracts a share of each on a
thread. The next round draws its borders elsewhere. Once a single region remains, all of it is
contracted. If the rounds stop gaining, as in a social network, the rest is kept as the core.

The hierarchy depends on the graph alone, unless the memory is too small for a region of usual size.

Memory: 4 bytes a vertex, and then 6 to 23 MB for a region. I/O: a sort and a few scans a round,
and each round has about half the vertices of the last.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.records import WIDTH, cut, edges_of, original_records, renumbered
from emgraph.engine.hierarchy.regions import RECORD_BYTES, Outcome, contract_piece
from emgraph.engine.locality import local_order
from emgraph.external.checkpoint import Checkpoint
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import NONE, Records, Stream, halves, share, sort
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp, floor_power_of_two

_USUAL_REGION, _LARGE_REGION = 1 << 15, 1 << 17  # records
_SHARE = 0.6  # of a region's inner vertices
_SLOW, _STALLED = 0.4, 0.03  # shares of all vertices that a round has contracted
_MOST_GROWTH = 2  # of the records that remain, over the graph's own
_REGIONS_A_THREAD = 8


class _Remaining(NamedTuple):
    vertices: int
    records: int
    read: Callable[[], Stream]


class Contracted(NamedTuple):
    lists: Spool  # a batch for each region, from the least important on; see regions.py
    core: int  # vertices
    core_records: Callable[[], Stream]  # list by list; see records.py


def records_in(spool: Spool, width: int, backward: bool = False) -> Iterator[Array]:
    batches = map(spool.__getitem__, reversed(range(len(spool)))) if backward else spool
    return (to_numpy(batch[0]).reshape(-1, width).copy() for batch in batches)


def contract_graph(graph: Graph, checkpoint: Checkpoint, run: Run) -> Contracted:
    """It goes on from the last round that the checkpoint has."""
    floats, lists = graph.length_type.kind == "f", checkpoint.spool("lists")
    original = graph.vertices + sum(index.arcs for index in graph.both_ways(run))
    state = checkpoint.state or {"round": 0, "region": _USUAL_REGION, "going": True}
    left = _Remaining(graph.vertices, original, lambda: original_records(graph, run))
    if state["round"]:
        spool = checkpoint.spool(f"round-{state['round']}")
        left = _Remaining(state["vertices"], spool.rows // WIDTH, lambda: records_in(spool, WIDTH))
    with run.progress.task("Contracting vertices", graph.vertices) as task:
        task.advance(graph.vertices - left.vertices)
        while left.vertices and state["going"]:
            number, region, before = state["round"] + 1, state["region"], left.vertices
            job = "the hierarchy" + " of a graph that contracts badly" * (left.records > original)
            run.require_disk(job, 3 * 8 * WIDTH * left.records)
            remaining = _contract_once(left, region, floats, lists, task, run)
            left = _compacted(remaining, before, checkpoint.spool(f"round-{number}"), run)
            checkpoint.drop(f"round-{number - 1}")
            del remaining
            gain = 1 - left.vertices / before
            hopeful = gain >= _STALLED or (number > 1 and region < _LARGE_REGION)
            state = {
                "round": number,
                "vertices": left.vertices,
                "region": _LARGE_REGION if gain < _SLOW else region,
                "going": hopeful and left.records <= _MOST_GROWTH * original,
            }
            if checkpoint.due:
                checkpoint.save(state)
    return Contracted(lists, left.vertices, left.read)


def _contract_once(
    left: _Remaining, region: int, floats: bool, lists: Spool, task: Task, run: Run
) -> Records:
    memory = run.budget.available - share(run)
    region = min(region, floor_power_of_two(max(memory // RECORD_BYTES, 256)))
    is_last = left.records <= region
    records = left.read()
    if not is_last:
        places = local_order(left.vertices, lambda: edges_of(left.read()), run)
        records = Records(run, WIDTH, renumbered(records, places))
        del places
    pieces = cut(sort(records, run), region)
    del records
    work = functools.partial(contract_piece, share=1.0 if is_last else _SHARE, floats=floats)
    each = RECORD_BYTES * min(region, left.records)
    at_once = clamp(run.budget.available // each, 1, _REGIONS_A_THREAD * run.threads)

    def keep(outcome: Outcome) -> Array:
        lists.append(batch_of(word=outcome.contracted.reshape(-1)))
        task.advance(int(np.count_nonzero(halves(outcome.contracted)[1] == 0)))
        return outcome.remaining

    remaining = Records(run, WIDTH)
    with run.budget.reserve(min(at_once * each, run.budget.available), "contracting"):
        for first in pieces:
            wave = itertools.chain([first], itertools.islice(pieces, at_once - 1))
            for outcome in run.workers.map(work, wave):
                remaining.append(keep(outcome))
    return remaining


def _compacted(remaining: Records, before: int, spool: Spool, run: Run) -> _Remaining:
    """With the vertices numbered from 0 again, in the same order."""
    numbers, count = run.budget.zeros(before, np.uint32, "the hierarchy"), 0
    for batch in remaining:
        tails, heads = halves(batch)
        kept = tails[heads == NONE]
        numbers[kept] = np.arange(count, count + len(kept))
        count += len(kept)
    for batch in renumbered(remaining, numbers):
        spool.append(batch_of(word=batch.reshape(-1)))
    return _Remaining(count, remaining.rows, lambda: records_in(spool, WIDTH))
