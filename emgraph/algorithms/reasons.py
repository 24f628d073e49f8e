"""How `auto` explains its choice."""

from typing import Any

from emgraph.runtime.run import Run
from emgraph.runtime.sizes import format_size
from emgraph.store.store import Store

FITS = "a word for each vertex fits in memory"


def too_many_vertices(store: Store, needed: int, run: Run) -> str:
    return (
        f"{store.vertices:,} vertices need {format_size(needed)} of work memory "
        f"and there is {format_size(run.budget.available)}"
    )


def with_reason(summary: dict[str, Any], reason: str | None) -> dict[str, Any]:
    return summary | {"reason": reason} if reason else summary
