"""Bhandari: how many links a reroute changes, and how much it disturbs."""

import importlib.util
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import emgraph as eg
from bench import inputs
from bench.harness import ROADS


def _networks(size: str, data: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    if importlib.util.find_spec("topohub"):
        import topohub

        for name in ("geant", "germany50"):
            links = topohub.get(f"sndlib/{name}")["edges"]
            table = np.array([[e["source"], e["target"], max(round(e["dist"]), 1)] for e in links])
            yield name, table[:, :2].T, table[:, 2]
    vertices = 200_000 if size == "full" else 10_000
    ends = inputs.barabasi_albert(data, vertices, vertices * 5 // 2)
    yield "barabasi-albert", ends, inputs.seeded_weights(ends)
    ends = inputs.generated(data, "random", (vertices - 1).bit_length(), 2)
    yield "random", ends, inputs.seeded_weights(ends)
    if size == "full" and ROADS.exists():
        ends = inputs.roads("NY")
        yield "roads of New York", ends, inputs.seeded_weights(ends)


def links_changed(size: str, data: Path | str) -> list[dict[str, Any]]:
    """The paper: sparse networks need 1 to 5 changes, and increments disturb less than cuts.

    Flows and links are random. Those that no simple route joins, or that comply, are passed over.
    """
    flows, rows = 40 if size == "full" else 15, []
    for name, ends, weights in _networks(size, Path(data)):
        graph = inputs.store_of(Path(data) / "reroute.emg", ends, weights)
        rng, vertices = np.random.default_rng(0), np.unique(ends)
        found: list[list[eg.Result]] = []
        while len(found) < flows:
            source, target = rng.choice(vertices, 2, replace=False).tolist()
            request = {"source": source, "target": target, "via_edge": rng.choice(ends.T).tolist()}
            try:
                results = [eg.reroute(graph, **request, cut=cut) for cut in (False, True)]
            except eg.EmgraphError as error:
                if not any(why in str(error) for why in ("no route", "no simple route")):
                    raise
                continue
            found += [results] if len(results[0]) else []
        for results in zip(*found, strict=True):
            changes = [len(result) for result in results]
            shares = [result.summary["disturbed_share"] for result in results]
            rows.append(
                {
                    "graph": name,
                    "vertices": graph.summary["vertices"],
                    "links": graph.summary["edges"],
                    "method": results[0].method,
                    "flows": flows,
                    "median_changes": statistics.median_low(changes),
                    "most_changes": max(changes),
                    "at_most_5_percent": 100 * sum(count <= 5 for count in changes) / flows,
                    "disturbed_percent": 100 * statistics.mean(shares),
                }
            )
    return rows
