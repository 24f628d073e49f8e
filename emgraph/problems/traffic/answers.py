"""What users ask of routed traffic: every link's load, the greatest, or who crosses one link."""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.sums import Sums, Totals, collapsed, joined, turned
from emgraph.engine.verify.streams import require, same
from emgraph.external.columns import batch_of, is_valid, sort_keys, to_arrow, to_numpy
from emgraph.external.gather import gather
from emgraph.external.records import numbered, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.problems.traffic.corridors import Part
from emgraph.problems.traffic.routing import Router
from emgraph.problems.traffic.rows import Links, busiest_link
from emgraph.problems.traffic.verify import verify_traffic
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

_ROUNDING = 1 + 1e-9
_DEMANDS = pa.schema([("source", VERTEX), ("target", VERTEX), ("amount", pa.float64())])


def link_loads(router: Router, capacity: str | None, top: int | None, run: Run) -> Answer:
    graph, part = router.graph, router.part
    links = Links(part.graph, router.flow.column, capacity, run)
    arcs, summary = router.send()
    rows = Spool(run, (_outward(part, it) for it in links.rows(Totals(run, turned(arcs, run)))))
    summary |= busiest_link(graph, rows, run)
    whole = Answer(None, summary, links.schema, rows, ("src", "dst"))

    def verify(answer: Answer) -> None:
        own = links if part.graph is graph else Links(graph, router.flow.column, capacity, run)
        every = answer if top is None else answer._replace(rows=rows)
        verify_traffic(every, graph, lambda: router.tasks(Part(graph)), own, run)
        if top is not None:
            _verify_top(answer.rows, rows, top, run)

    return whole._replace(rows=rows if top is None else _greatest(rows, top, run)).checked_by(
        verify
    )


def _outward(part: Part, batch: pa.RecordBatch) -> pa.RecordBatch:
    for place, name in enumerate(batch.schema.names[:2]):
        batch = batch.set_column(place, name, to_arrow(part.outward(to_numpy(batch[name]))))
    return batch


def _loads(batch: pa.RecordBatch) -> Array:
    """The last column, with -1 for a null."""
    return np.where(is_valid(batch.columns[-1]), to_numpy(batch.columns[-1]), -1.0)


def _greatest(rows: Spool, count: int, run: Run) -> Spool:
    """By the last column, greatest first; equal ones keep their order."""
    keys = (records_of(~sort_keys(_loads(batch))) for batch in rows)
    ranked = sort((records_of(key[:, 0], numbers) for numbers, key in numbered(keys)), run)
    chosen, left = Spool(run), count
    for batch in ranked:
        chosen.append(batch_of(row=batch[:left, 1].astype(np.int64)))
        if (left := left - len(batch)) <= 0:
            break
    del ranked
    places = (batch["row"] for batch in chosen)
    return Spool(run, gather(rows, places, run, run.budget.available // 2) if rows.rows else ())


def _cells(rows: Spool) -> Iterator[Array]:
    for batch in rows:
        yield np.column_stack([*map(to_numpy, batch.columns[:3]), _loads(batch)])


def _verify_top(given: Spool, every: Spool, top: int, run: Run) -> None:
    require(same(_cells(given), _cells(_greatest(every, top, run))), "the rows are not the top")
    least = min((_loads(batch).min(initial=math.inf) for batch in given), default=math.inf)
    greater = [sum(int((_loads(batch) > least).sum()) for batch in it) for it in (given, every)]
    require(greater[0] == greater[1], "a link that is not reported carries more")


def demands_through(
    router: Router, link: tuple[int, int], demands: Totals | None, run: Run
) -> Answer:
    """Either way, if the link is undirected."""
    part = router.part
    tail, head = part.inward(np.array(link, np.uint32)).tolist()
    crossing, summary = router.send((tail, head))
    rows = Spool(run)
    for sums in crossing:
        sources, targets = map(part.outward, sums.ends())
        rows.append(batch_of(source=sources, target=targets, amount=sums.sums))
    # Added one by one, so that the size of a batch cannot change the rounding.
    [*_, total] = collapsed(sums._replace(keys=np.zeros_like(sums.keys)) for sums in crossing)
    summary["traffic"] = float(total.sums.sum())
    answer = Answer(None, summary, _DEMANDS, rows, ("source", "target"))
    return answer.checked_by(_verify_through, router, link, demands, run)


def _verify_through(
    answer: Answer, router: Router, link: tuple[int, int], demands: Totals | None, run: Run
) -> None:
    """No demand sends more than it has, and together they send what the link carries."""
    loads = link_loads(router, None, None, run)
    assert loads.verifier is not None
    loads.verifier(loads)
    arcs = [tail << 32 | head for tail, head in (link, link[::-1])[: 2 - router.graph.directed]]
    carried = 0.0
    for batch in loads.rows:
        tails, heads, amounts = map(to_numpy, batch.columns)
        carried += amounts[np.isin(pairs(tails, heads), np.array(arcs, np.uint64))].sum()
    columns = (map(to_numpy, batch.columns) for batch in answer.rows)
    crossing = Totals(run, (Sums(pairs(s, t), amounts, amounts) for s, t, amounts in columns))
    for figure in sum(part.sums.sum() for part in crossing), answer.summary["traffic"]:
        require(math.isclose(figure, carried), "the demands do not add up to the link's traffic")
    for part, sent in joined(turned(crossing, run), demands or ()):
        most = np.ones(len(part.sums)) if demands is None else sent.sums
        require(
            (part.sums > 0) & (part.sums <= most * _ROUNDING), "a demand sends more than it has"
        )
    for name in "routed", "unroutable":
        require(answer.summary[name] == loads.summary[name], f"the {name} amount is wrong")
