"""Which method runs in the memory at hand, and what a refusal says. Both are decided only here.

A method declares its state: the bytes that depend on the graph, and never on the budget. Buffers,
which do depend on the budget, come out of an allowance that the budget sets aside. So whatever fits
in one budget fits in every larger one.
"""

import gc
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

from emgraph.engine.graphs import Graph
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import format_size

Out = TypeVar("Out")


class Need(NamedTuple):
    """Bytes of work memory, beside what the run already holds."""

    least: int = 0  # without which it does not start
    worst: int = 0  # if more, what an unlucky graph can make it ask for later
    lists: int = 0  # more for the lists that it reads at random, without which it is slow

    @property
    def sure(self) -> int:
        return max(self.least, self.worst)

    @property
    def fast(self) -> int:
        return self.sure + self.lists

    def then(self, other: "Need") -> "Need":
        """For two stages, of which the first has given its memory back when the second starts."""
        sure = max(self.sure, other.sure)
        return Need(max(self.least, other.least), sure, max(self.fast, other.fast) - sure)

    def beside(self, held: int) -> "Need":
        return Need(self.least + held, self.sure + held, self.lists)


NOTHING = Need()


class Method(NamedTuple, Generic[Out]):
    name: str
    work: Callable[[], Out | None]
    need: Need = NOTHING
    reason: str = ""  # why `auto` takes it, beyond the methods before it not fitting
    may_give_up: bool = False  # `work` then returns None, and the next method has its turn


class Solved(NamedTuple, Generic[Out]):
    method: str
    outcome: Out
    reason: dict[str, str]  # for the summary; empty if the choice needs no explaining


def fits(need: Need, run: Run) -> bool:
    if need.least > max(run.budget.state_room, 0):
        gc.collect()  # compiling leaves cycles that hold its callers' finished arrays
    return need.least <= max(run.budget.state_room, 0)


def require_memory(job: str, need: Need, run: Run, verify: Need = NOTHING) -> None:
    """Refuse a job now if it, or its `--verify`, cannot start.

    This refusal, and any later one in the run, names enough for both.
    """
    need = need.then(verify) if run.verify else need
    run.budget.declare(need.sure, need.fast)
    if not fits(need, run):
        raise run.budget.refusal(f"{job} with --verify" if run.verify and verify.least else job)


def solve(
    command: str,
    graph: Graph,
    methods: Iterable[Method[Out]],
    asked: str,
    run: Run,
    after: Need = NOTHING,
    verify: Need = NOTHING,
) -> Solved[Out]:
    """Run the first of `methods` that fits and does not give up; if not `auto`, of that name.

    `methods` may be a generator, which then looks at the graph only when a choice is needed.
    `after` is for what the command goes on to do with any method's outcome.
    """
    job = f"{asked} {command} on {graph.vertices:,} vertices".removeprefix("auto ")
    passed_over: list[Method[Out]] = []
    rest_fits = fits(after.then(verify) if run.verify else after, run)
    for method in methods:
        if asked not in ("auto", method.name):
            continue
        if not (rest_fits and fits(method.need, run)):
            passed_over.append(method)
            continue
        require_memory(job, method.need.then(after), run, verify)
        reason = _reason(method, asked, passed_over, graph, run)
        if (outcome := method.work()) is not None:
            return Solved(method.name, outcome, reason)
    dependable = (method.need for method in passed_over if not method.may_give_up)
    require_memory(job, min(dependable, key=lambda need: need.fast).then(after), run, verify)
    raise run.budget.refusal(job)


def _reason(
    method: Method, asked: str, passed_over: list[Method], graph: Graph, run: Run
) -> dict[str, str]:
    parts = [method.reason] if method.reason and (asked == "auto" or passed_over) else []
    if passed_over:
        nearest = min(passed_over, key=lambda other: other.need.least)
        needed, room = map(format_size, (nearest.need.least, max(run.budget.state_room, 0)))
        lack = f"{graph.vertices:,} vertices need {needed} of work memory and there is {room}"
        parts.insert(0, f"for {nearest.name}, {lack}")
    return {"reason": "; ".join(parts)} if parts else {}
