"""The degrees that `info` reports, counted again from the edge table."""

from typing import Any

import numpy as np

from emgraph.algorithms.sweep import Ends, sweep_arcs
from emgraph.algorithms.verify.streams import require
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.store import Store


def verify_degrees(store: Store, summary: dict[str, Any], run: Run) -> None:
    prefixes = ["out_", "in_"] if store.directed else [""]
    fields = [(f"{prefix}degree", np.uint32) for prefix in prefixes]
    state = Vector(run, store.vertices, fields, run.budget.available)

    def count(tails: Ends, heads: Ends, weights: Array) -> None:
        for ends, (field, _) in zip((tails, heads), fields, strict=False):
            ends.update(np.add, field, np.ones(len(ends.vertices), np.uint32))

    sweep_arcs(store, state, count, run, "Verifying")
    for field, _ in fields:
        left = dict(summary[f"{field}s"])
        least, greatest = store.vertices, 0
        for _, piece in state.pieces():
            degrees = piece[field]
            least, greatest = min(least, degrees.min()), max(greatest, degrees.max())
            for name in left:
                low, high = int(name.split("-")[0]), int(name.split("-")[-1])
                left[name] -= np.count_nonzero((degrees >= low) & (degrees <= high))
        counted = sum(summary[f"{field}s"].values()) == store.vertices and not any(left.values())
        extremes = (least, greatest) == (summary[f"least_{field}"], summary[f"greatest_{field}"])
        require(counted and extremes, "the degrees differ from those of the edge table")
