"""The command that finds the busiest links and vertices."""

import math
from collections.abc import Sequence
from typing import Unpack

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.traversal.lengths import check_weights, uses_weights
from emgraph.commands.execute import GraphLike, execute
from emgraph.network.arc_values import has_arc
from emgraph.network.congestion import METHODS, REPEATS, Effort, find_congestion
from emgraph.network.questions import Question
from emgraph.network.sampled_routes import Routing
from emgraph.network.verify import congestion_check_memory, verify_congestion
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError, UsageError, check_choice, check_whole
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId, index_of
from emgraph.store.store import Store

_EVERY_ROW = 2**63 - 1


def congestion(
    graph: GraphLike,
    *,
    top: int | None = None,
    all: bool = False,
    edge: Sequence[VertexId] | None = None,
    vertex: VertexId | None = None,
    at_least: float | None = None,
    above: float | None = None,
    of: str | None = None,
    ties: str = "lexicographic",
    hops: bool = False,
    method: str = "auto",
    epsilon: float = 0.1,
    delta: float = 0.01,
    samples: int | None = None,
    max_samples: int | None = None,
    repeats: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """How many pairs' routes cross each edge, or with `of="vertices"` pass through each vertex.

    Ask for the `top` rows (10 by default), `all` rows, one `edge` or `vertex`, the rows `above` a
    threshold, or whether any congestion is `at_least` one. A pair's route is its lexicographically
    least shortest path from the smaller end (from the source, if directed); `ties="split"` shares
    the pair equally among its shortest paths instead.

    All rows' `low` and `high` hold together with probability 1 - `delta`. Sampling stops when each
    half-width is within `epsilon` of the largest estimate, or after exactly `samples`, or
    unconverged after `max_samples`. The `coupon` method stops at `repeats` crossings of one edge,
    and guarantees nothing.
    """
    asked = _the_question(
        top=top, all=all or None, edge=edge, vertex=vertex, at_least=at_least, above=above
    )
    of = ("edges" if vertex is None else "vertices") if of is None else of
    check_choice("--of", of, ("edges", "vertices"))
    check_choice("--ties", ties, ("lexicographic", "split"))
    if asked == ("--vertex" if of == "edges" else "--edge"):
        raise UsageError(f"{asked} contradicts --of {of}. Leave one out.")
    if edge is not None and (
        isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2
    ):
        raise UsageError(f"--edge takes the two ends of an edge, not {edge!r}.")
    if top is not None:
        check_whole("--top", top, 1)
    question = Question(
        of == "vertices",
        _EVERY_ROW if all or above is not None else 1 if at_least is not None else int(top or 10),
        _positive("--epsilon", epsilon, below=1),
        _positive("--delta", delta, below=1),
        above=None if above is None else _positive("--above", above),
        at_least=None if at_least is None else _positive("--at-least", at_least),
    )
    effort = _effort(method, asked, samples, max_samples, repeats)

    def work(store: Store, run: Run) -> Answer:
        routing = Routing(uses_weights(store, hops), ties == "split", question.by_vertex)
        if routing.weighted:
            check_weights(store, run, "congestion", allow_zero=False)
        only = None if vertex is None else index_of(store, vertex, run)
        if edge is not None:
            only = _edge_key(store, edge, run)
        if run.verify:
            needed = congestion_check_memory(store, routing, method, run)
            run.budget.require(needed, "congestion with --verify")
        finding = find_congestion(store, question._replace(only=only), routing, effort, run)
        if run.verify:
            verify_congestion(store, question._replace(only=only), routing, finding, run)
        return finding.answer

    return execute("congestion", graph, options, work)


def _the_question(**questions: object) -> str:
    asked = [f"--{name.replace('_', '-')}" for name, it in questions.items() if it is not None]
    if len(asked) > 1:
        raise UsageError(f"{' and '.join(asked)} are different questions. Ask one at a time.")
    return asked[0] if asked else "--top"


def _positive(option: str, value: float, below: float = math.inf) -> float:
    if not hasattr(value, "__float__") or isinstance(value, bool) or not 0 < value < below:
        limit = "" if below == math.inf else f" and below {below}"
        raise UsageError(f"{option} must be a number above 0{limit}, not {value!r}.")
    return float(value)


def _effort(
    method: str, asked: str, samples: int | None, most: int | None, repeats: int | None
) -> Effort:
    check_choice("--method", method, METHODS)
    for option, value, methods in (
        ("--samples", samples, ("auto", "pairs", "trees")),
        ("--max-samples", most, ("auto", "pairs", "trees", "coupon")),
        ("--repeats", repeats, ("coupon",)),
    ):
        if value is not None:
            check_whole(option, value, 1, 2**53)
            if method not in methods:
                raise UsageError(f"{option} is not for --method {method}. Leave one out.")
    if samples and most:
        raise UsageError("--samples is an exact count, and --max-samples a limit. Give one.")
    if method == "coupon" and asked != "--top":
        raise UsageError(f"--method coupon only looks for the top. Use another for {asked}.")
    return Effort(method, samples and int(samples), most and int(most), int(repeats or REPEATS))


def _edge_key(store: Store, edge: Sequence[VertexId], run: Run) -> int:
    ends = [index_of(store, end, run) for end in edge]
    tail, head = ends if store.directed else sorted(ends)
    if has_arc(store, tail, head, run):
        return tail << 32 | head
    turned = store.directed and has_arc(store, head, tail, run)
    remedy = "It has the opposite one." if turned else "`emgraph sql` lists its edges."
    raise EmgraphError(f"the graph has no edge ({edge[0]!r}, {edge[1]!r}). {remedy}")
