"""Time-forward processing (Chiang et al., 1995): values travel along arcs in a priority queue."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from emgraph.external.ports import Reader, Recorder, advance, drive, more, put, word
from emgraph.external.priority import PriorityQueue, pop, push, size, top
from emgraph.external.records import Records, Stream, checked, high, low, pair
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run

_WORD = numba.types.int64


def time_forward(
    values: Stream, arcs: Stream, combine: Callable[[int, int, int], int], run: Run
) -> Records:
    """Evaluate a directed acyclic graph whose nodes are numbered in topological order.

    `values` has a one-word record for each node, and `arcs` has (tail, head, weight) records in
    order of tail. For each arc into a node, in order of tail, the node's value becomes
    `combine(value, final value of the tail, weight)`. numba compiles `combine` for int64.

    Returns the final values. I/O: O(sort(nodes + arcs)).
    """
    try:
        compiled = numba.cfunc(_WORD(_WORD, _WORD, _WORD), error_model="numpy")(combine)
    except (NumbaError, TypeError, AttributeError) as error:
        raise UsageError(
            "combine must be a function of three integers that numba can compile."
        ) from error
    nodes = Reader(checked(batch, 1) for batch in values)
    links = Reader(checked(batch, 3) for batch in arcs)
    out = Recorder(1, run)
    if not drive(_evaluate, nodes, links, np.int64(compiled.address), PriorityQueue(run, 3), out):
        raise UsageError(
            "arcs must be sorted by tail, and each must lead to a later node that has a value. "
            f"Check those near node {out.records.rows}."
        )
    return out.records


@intrinsic
def _call(typing: Any, address: Any, first: Any, second: Any, third: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 3)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return _WORD(_WORD, _WORD, _WORD, _WORD), emit


@kernel
def _evaluate(values: Array, arcs: Array, combine: int, messages: Array, out: Array) -> bool:
    node = 0
    while more(values):
        value = i64(word(values, 0))
        advance(values)
        while size(messages) and high(top(messages)[0]) == node:
            _, sent, weight = pop(messages)
            value = _call(combine, value, i64(sent), i64(weight))
        while more(arcs) and i64(word(arcs, 0)) <= node:
            head = low(word(arcs, 1))
            if i64(word(arcs, 0)) != node or head <= node or high(word(arcs, 1)):
                return False
            push(messages, pair(head, node), value, word(arcs, 2))
            advance(arcs)
        put(out, value)
        node += 1
    return not more(arcs) and not size(messages)
