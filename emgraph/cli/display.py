"""Showing an outcome to a person, or to a program."""

import json
import math
from typing import Any

from emgraph.runtime.errors import printable
from emgraph.runtime.sizes import format_size

_SHOWN_ROWS = 10
_SHOWN_WHOLE = 50  # a result this short is shown in full


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show_json(command: str, outcome: Any) -> None:
    fields = {
        "command": command,
        "method": getattr(outcome, "method", None),
        "summary": outcome.summary,
        "cost": outcome.cost,
    }
    print(json.dumps(_finite(fields)))


def show_json_failure(command: str, fields: dict[str, Any], exit_code: int) -> None:
    print(json.dumps(_finite({"command": command, **fields, "exit_code": exit_code}), default=str))


def _text(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, dict):
        return ", ".join(f"{printable(name)}: {_text(item)}" for name, item in value.items())
    return ", ".join(map(_text, value)) if isinstance(value, list) else printable(value)


def show(outcome: Any, with_rows: bool) -> None:
    cost = outcome.cost
    facts = {"method": getattr(outcome, "method", None)} | outcome.summary
    facts["cost"] = f"{cost['seconds']:.2f} s, peak memory {format_size(cost['peak_rss_bytes'])}"
    width = max(map(len, facts))
    for name, value in facts.items():
        if value not in (None, [], {}):
            print(f"{name:<{width}}  {_text(value)}")
    if with_rows and hasattr(outcome, "head") and len(outcome):
        from emgraph.results.values import shown_values  # imports Arrow

        head = outcome.head(len(outcome) if len(outcome) <= _SHOWN_WHOLE else _SHOWN_ROWS)
        columns = [
            [printable(name), *map(_text, shown_values(column))]
            for name, column in zip(head.column_names, head.columns, strict=True)
        ]
        widths = [max(map(len, column)) for column in columns]
        print()
        for row in zip(*columns, strict=True):
            print("  ".join(map(str.rjust, row, widths)))
        if len(outcome) > len(head):
            print(f"... {len(outcome):,} rows in all; --out FILE writes them")
