"""Saying why a check's condition failed: the values that it compared."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

from emgraph.results.query import plain_values
from emgraph.results.sources import tokens_of
from emgraph.runtime.errors import EmgraphError

_SEPARATORS = {
    "AND",
    "OR",
    "NOT",
    "BETWEEN",
    "IN",
    "IS",
    "=",
    "==",
    "<",
    "<=",
    ">",
    ">=",
    "<>",
    "!=",
}


def one_line(text: str) -> str:
    return " ".join(text.split())


def _operands(condition: str) -> Iterator[str]:
    """The sides of its comparisons, but for plain constants."""
    tokens = tokens_of(condition)
    groups = itertools.groupby(tokens, lambda it: not it.depth and it.text.upper() in _SEPARATORS)
    for group in (list(group) for separates, group in groups if not separates):
        words = [it for it in group if re.match(r'["A-Za-z_]', it.text)]
        if any(it.text.upper() not in ("NULL", "TRUE", "FALSE") for it in words):
            after = next((it.start for it in tokens if it.start > group[-1].start), len(condition))
            yield condition[group[0].start : after]


def compared_values(
    condition: str, summaries: dict[str, dict[str, Any]], evaluate: Callable[[str], Any]
) -> str:
    """Such as `parts.largest = 5, links.vertices = 9, 0.9 * links.vertices = 8.1`."""
    words = [token.value.casefold() for token in tokens_of(condition)]
    named = set(zip(words, words[2:], strict=False))
    seen = {
        f"{step}.{key}": value
        for step, summary in summaries.items()
        for key, value in plain_values(summary).items()
        if (step.casefold(), key) in named
    }
    for operand in _operands(condition):
        if one_line(operand) not in seen:
            with contextlib.suppress(EmgraphError):
                seen[one_line(operand)] = evaluate(operand)
    return ", ".join(f"{name} = {'NULL' if it is None else it}" for name, it in seen.items())
