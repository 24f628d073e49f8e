"""The command that finds the busiest links and vertices."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

from emgraph.engine.answer import Answer
from emgraph.engine.arc_columns import check_two_ends, named_edge
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.options import Hops
from emgraph.engine.plan import require_memory
from emgraph.engine.search.lengths import with_lengths
from emgraph.problems.congestion.questions import Question
from emgraph.problems.congestion.refinement import MOST_ROWS
from emgraph.problems.congestion.sampled_routes import Routing
from emgraph.problems.congestion.sampling import REPEATS, Effort, congestion_need, find_congestion
from emgraph.problems.congestion.verify import congestion_check_need, verify_congestion
from emgraph.problems.traffic.zero_links import for_routing
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId

_EVERY_ROW = 2**63 - 1


class _Asked(NamedTuple):
    top: Annotated[int | None, Option("Report the T busiest. Default: 10.", "T", least=1)] = None
    all: Annotated[bool, Option("Report every edge or vertex.")] = False
    edge: Annotated[Sequence[VertexId] | None, Option("Report this edge.", "U V", values="two")] = (
        None
    )
    vertex: Annotated[VertexId | None, Option("Report this vertex.", "V")] = None
    at_least: Annotated[float | None, Option("Ask if any congestion reaches C.", "C")] = None
    above: Annotated[float | None, Option("Report all whose congestion reaches C.", "C")] = None
    of: Annotated[
        Literal["edges", "vertices"] | None,
        Option("What to count; edges, unless a vertex is named.", "WHAT"),
    ] = None
    ties: Annotated[
        Literal["lexicographic", "split"],
        Option("One route for each pair, or betweenness.", "RULE"),
    ] = "lexicographic"
    hops: Hops = False
    method: Annotated[
        Literal["auto", "pairs", "trees", "exact", "coupon", "refine"],
        Option("What to sample.", "NAME"),
    ] = "auto"
    epsilon: Annotated[
        float, Option("Allowed error, as a share of the largest estimate or of C.", "E")
    ] = 0.1
    delta: Annotated[float, Option("Allowed chance that any bound is wrong.", "D")] = 0.01
    samples: Annotated[int | None, Option("Take exactly K pairs or trees.", "K", 1, 2**53)] = None
    max_samples: Annotated[
        int | None,
        Option("Give up after K. Default: 4,000,000 pairs or 250,000 trees.", "K", 1, 2**53),
    ] = None
    repeats: Annotated[
        int | None, Option("The crossings at which coupon stops. Default: 32.", "N", 1, 2**53)
    ] = None


def _understood(given: _Asked) -> tuple[Question, Effort]:
    top, all, edge, vertex, at_least, above, of, _, _, method, epsilon, delta, *counts = given
    asked = _the_question(
        top=top, all=all or None, edge=edge, vertex=vertex, at_least=at_least, above=above
    )
    of = ("edges" if vertex is None else "vertices") if of is None else of
    if asked == ("--vertex" if of == "edges" else "--edge"):
        raise UsageError(f"{asked} contradicts --of {of}. Leave one out.")
    check_two_ends("--edge", edge)
    question = Question(
        of == "vertices",
        _EVERY_ROW if all or above is not None else 1 if at_least is not None else int(top or 10),
        _positive("--epsilon", epsilon, below=1),
        _positive("--delta", delta, below=1),
        above=None if above is None else _positive("--above", above),
        at_least=None if at_least is None else _positive("--at-least", at_least),
    )
    effort = _effort(method, asked, *counts)
    if method == "refine" and question.by_vertex:
        raise UsageError("--method refine counts edges. Use another method for --of vertices.")
    if method == "refine" and question.rows > MOST_ROWS:
        raise UsageError(f"--method refine finds at most {MOST_ROWS} edges. Use another method.")
    return question, effort


@command("network", example={"graph": "datasets/islands.csv", "top": 3}, check=_understood)
def congestion(graph: Graph, run: Run, given: _Asked) -> Answer:
    """Find the links or vertices that the most routes cross.

    Ask for the `top` rows, `all` rows, one `edge` or `vertex`, the rows `above` a threshold, or
    whether any congestion is `at_least` one. A pair's route is its lexicographically least shortest
    path from the smaller end (from the source, if directed); `ties="split"` shares the pair equally
    among its shortest paths instead.

    All rows' `low` and `high` hold together with probability 1 - `delta`. Sampling stops when each
    half-width is within `epsilon` of the largest estimate, or after exactly `samples`, or
    unconverged after `max_samples`. The summary's `unreported_high` bounds all that has no row.
    The `refine` method screens all edges, and then counts the likeliest on fresh pairs. The
    `coupon` method stops at `repeats` crossings of one edge, and guarantees nothing.
    """
    question, effort = _understood(given)
    graph = with_lengths(graph, given.hops, "congestion", run)
    for_routing(graph, run)
    if graph.weighted and given.method == "refine":
        raise UsageError("--method refine counts hops. Give --hops, or use another method.")
    routing = Routing(graph.weighted, given.ties == "split", question.by_vertex)
    if given.vertex is not None:
        question = question._replace(only=graph.index(given.vertex, run))
    if given.edge is not None:
        tail, head = named_edge(graph, given.edge, run)
        question = question._replace(only=tail << 32 | head)
    need = congestion_need(graph, routing, given.method, run)
    check = congestion_check_need(graph, given.method, run)
    require_memory(f"congestion on {graph.vertices:,} vertices", need, run, check)
    answer, evidence, sampler = find_congestion(graph, question, routing, effort, run)
    return answer.checked_by(verify_congestion, graph, question, routing, evidence, sampler, run)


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
    for option, value, methods in (
        ("--samples", samples, ("auto", "pairs", "trees")),
        ("--max-samples", most, ("auto", "pairs", "trees", "coupon", "refine")),
        ("--repeats", repeats, ("coupon",)),
    ):
        if value is not None and method not in methods:
            raise UsageError(f"{option} is not for --method {method}. Leave one out.")
    if samples and most:
        raise UsageError("--samples is an exact count, and --max-samples a limit. Give one.")
    if method in ("coupon", "refine") and asked != "--top":
        raise UsageError(f"--method {method} only looks for the top. Use another for {asked}.")
    return Effort(method, samples and int(samples), most and int(most), int(repeats or REPEATS))
