"""Push-relabel (Goldberg and Tarjan, 1988), highest label first, with gaps and global relabelling.

It moves as much excess as it can to the vertices that lack some, along arcs of reduced cost 0.
A label is at most a vertex's distance from one of those; n says that there is no way.

Memory: `LABEL_BYTES` a vertex. I/O, if the arcs do not fit: at worst a page for each push.
"""

from typing import NamedTuple

import numpy as np

from emgraph.external.paging import to_read
from emgraph.external.records import NONE
from emgraph.problems.flow.residual import ROOM, Residual, head_of, push, reduced_cost
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run

LABEL_BYTES = 36
WORK = 1 << 24  # arcs that a kernel reads before it returns

_RELABEL_COST = 12  # in arcs
_WIDE_LEVEL = 32  # one with this share of the vertices is read in the order of the lists
# The counters: of a search, and then of discharging.
_FRONT, _LEVEL_END, _BACK, _HIGHEST_ACTIVE, _HIGHEST, _UNTIL_SEARCH = range(6)
_DONE, _PAUSED, _STALE = range(3)


class Labels(NamedTuple):
    """A vertex with a label below n is in one of its label's lists: `active` if it has excess."""

    label: Array
    current: Array  # how many of its arcs are known to be of no use at this label
    after: Array
    before: Array  # only in the idle lists
    active: Array  # by label: the first
    idle: Array
    queue: Array
    owed: Array  # while excess is given back: what is to be added to it afterwards
    counters: Array


def new_labels(vertices: int, run: Run) -> Labels:
    lists = [run.budget.zeros(vertices, np.uint32, "the labels") for _ in range(7)]
    return Labels(*lists, run.budget.zeros(vertices, np.int64, "the labels"), np.zeros(6, np.int64))  # type: ignore[call-arg]


def send(graph: Residual, labels: Labels, task: Task) -> None:
    """What cannot be delivered ends up where it started."""
    labels.owed[:] = graph.excess
    _move_excess(graph, labels, task)
    if _turn_back(graph.excess, labels.owed):
        _move_excess(graph, labels, task)
    graph.excess[:] += labels.owed


def _move_excess(graph: Residual, labels: Labels, task: Task) -> None:
    status = _STALE
    while status != _DONE:
        if status == _STALE:
            _search(graph, labels, True)
            _file_by_label(graph, labels)
        status = _discharge(graph, labels)
        task.advance(1)


def reached_from_excess(graph: Residual, labels: Labels) -> Array:
    """By vertex. After `send`, that is the smallest source side of a minimum cut."""
    _search(graph, labels, False)
    return labels.label < len(labels.label)


def _search(graph: Residual, labels: Labels, backward: bool) -> None:
    _begin_search(graph.excess, labels, backward)
    while _go_on_searching(graph, labels, backward):
        pass


@kernel
def _turn_back(excess: Array, owed: Array) -> bool:
    """Make the senders the only ones that lack anything. Says whether any excess is left."""
    stranded = False
    for vertex in range(len(excess)):
        if owed[vertex] <= 0:
            owed[vertex] = min(excess[vertex], 0)
        excess[vertex] -= owed[vertex]
        stranded |= excess[vertex] > 0
    return stranded


@kernel
def _begin_search(excess: Array, labels: Labels, backward: bool) -> None:
    count = 0
    for vertex in range(len(excess)):
        starts = excess[vertex] < 0 if backward else excess[vertex] > 0
        labels.label[vertex] = 0 if starts else len(excess)
        if starts:
            labels.queue[count], count = vertex, count + 1
    labels.counters[_FRONT], labels.counters[_LEVEL_END], labels.counters[_BACK] = 0, count, count


@kernel
def _go_on_searching(graph: Residual, labels: Labels, backward: bool) -> bool:
    label, queue, counters, cells = labels.label, labels.queue, labels.counters, graph.arcs.cells
    n, work = len(label), WORK
    front, level_end, back = counters[_FRONT], counters[_LEVEL_END], counters[_BACK]
    while front < back < n and work > 0:
        if front == level_end:
            level_end = back
            if _WIDE_LEVEL * (back - front) > n:
                _list_in_order(label, label[queue[front]], queue, front)
        vertex, front = i64(queue[u64(front)]), front + 1
        start, stop = graph.offsets[u64(vertex)], graph.offsets[u64(vertex + 1)]
        level, work = label[u64(vertex)] + 1, work - _RELABEL_COST - (stop - start)
        for arc in range(start, stop):
            place = to_read(graph.arcs, arc)
            head = head_of(cells[place])
            is_open = cells[place] & 1 if backward else cells[place + ROOM]
            if is_open and label[u64(head)] == n and not reduced_cost(graph, vertex, head, place):
                label[u64(head)], queue[u64(back)], back = level, head, back + 1
    counters[_FRONT], counters[_LEVEL_END], counters[_BACK] = front, level_end, back
    return front < back < n


@step
def _list_in_order(label: Array, level: int, queue: Array, place: int) -> None:
    for vertex in range(len(label)):
        if label[vertex] == level:
            queue[u64(place)], place = vertex, place + 1


@kernel
def _file_by_label(graph: Residual, labels: Labels) -> None:
    n, counters = len(labels.label), labels.counters
    labels.active[:], labels.idle[:], labels.current[:] = NONE, NONE, 0
    counters[_HIGHEST_ACTIVE] = counters[_HIGHEST] = -1
    for vertex in range(n):
        level = i64(labels.label[vertex])
        if level < n:
            counters[_HIGHEST] = max(counters[_HIGHEST], level)
            if graph.excess[vertex] > 0:
                _activate(labels, vertex, level)
            else:
                _rest(labels, vertex, level)
    counters[_UNTIL_SEARCH] = 12 * n + graph.offsets[n]


@step
def _activate(labels: Labels, vertex: int, level: int) -> None:
    labels.after[u64(vertex)], labels.active[u64(level)] = labels.active[u64(level)], vertex
    labels.counters[_HIGHEST_ACTIVE] = max(labels.counters[_HIGHEST_ACTIVE], level)


@step
def _rest(labels: Labels, vertex: int, level: int) -> None:
    first = labels.idle[u64(level)]
    labels.after[u64(vertex)], labels.idle[u64(level)] = first, vertex
    if first != NONE:
        labels.before[first] = vertex


@step
def _wake(labels: Labels, vertex: int, level: int) -> None:
    before, after = labels.before[u64(vertex)], labels.after[u64(vertex)]
    if labels.idle[u64(level)] == vertex:
        labels.idle[u64(level)] = after
    else:
        labels.after[before] = after
        if after != NONE:
            labels.before[after] = before
    _activate(labels, vertex, level)


@step
def _push_all(graph: Residual, labels: Labels, vertex: int, level: int) -> int:
    """Down every arc that it can, until its excess is gone. Returns the arcs read."""
    cells, excess, start = graph.arcs.cells, graph.excess, graph.offsets[u64(vertex)]
    first, stop = start + i64(labels.current[u64(vertex)]), graph.offsets[u64(vertex + 1)]
    for arc in range(first, stop):
        place = to_read(graph.arcs, arc)
        room, head = cells[place + ROOM], head_of(cells[place])
        if room and labels.label[u64(head)] == level - 1:
            if reduced_cost(graph, vertex, head, place):
                continue
            amount = min(room, excess[u64(vertex)])
            if -amount < excess[u64(head)] <= 0:
                _wake(labels, head, level - 1)
            push(graph, vertex, arc, amount)
            if not excess[u64(vertex)]:
                labels.current[u64(vertex)] = arc - start
                return arc - first
    return stop - first


@step
def _relabel(graph: Residual, labels: Labels, vertex: int) -> int:
    cells, start, n = graph.arcs.cells, graph.offsets[u64(vertex)], len(labels.label)
    lowest, best = n, start
    for arc in range(start, graph.offsets[u64(vertex + 1)]):
        place = to_read(graph.arcs, arc)
        head = head_of(cells[place])
        if cells[place + ROOM] and labels.label[u64(head)] < lowest:  # noqa: SIM102
            if not reduced_cost(graph, vertex, head, place):
                lowest, best = i64(labels.label[u64(head)]), arc
    labels.label[u64(vertex)], labels.current[u64(vertex)] = min(lowest + 1, n), best - start
    return min(lowest + 1, n)


@step
def _give_up_above(labels: Labels, gap: int) -> None:
    """No vertex has the label `gap`, so no higher one has a way down. None of those is active."""
    for level in range(gap + 1, labels.counters[_HIGHEST] + 1):
        vertex, labels.idle[level] = labels.idle[level], NONE
        while vertex != NONE:
            labels.label[vertex], vertex = len(labels.label), labels.after[vertex]
    labels.counters[_HIGHEST] = gap - 1


@kernel
def _discharge(graph: Residual, labels: Labels) -> int:
    counters, n, work = labels.counters, len(labels.label), WORK
    while counters[_HIGHEST_ACTIVE] >= 0:
        level = counters[_HIGHEST_ACTIVE]
        if work <= 0 or counters[_UNTIL_SEARCH] <= 0:
            return _PAUSED if work <= 0 else _STALE
        vertex = i64(labels.active[u64(level)])
        if vertex == NONE:
            counters[_HIGHEST_ACTIVE] -= 1
            continue
        labels.active[u64(level)] = labels.after[u64(vertex)]
        work -= _RELABEL_COST + _push_all(graph, labels, vertex, level)
        if not graph.excess[u64(vertex)]:
            _rest(labels, vertex, level)
        elif labels.active[u64(level)] == NONE and labels.idle[u64(level)] == NONE:
            labels.label[u64(vertex)] = n
            _give_up_above(labels, level)
        else:
            degree = graph.offsets[u64(vertex + 1)] - graph.offsets[u64(vertex)]
            counters[_UNTIL_SEARCH] -= _RELABEL_COST + degree
            level = _relabel(graph, labels, vertex)
            if level < n:
                counters[_HIGHEST] = max(counters[_HIGHEST], level)
                _activate(labels, vertex, level)
    return _DONE
