"""Medya, Bogdanov and Singh: sampling against exact greedy, and both against the baselines."""

import math
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import emgraph as eg
from bench import inputs

BUDGET = 5
BASELINES = ("iterated-path-centrality", "path-centrality", "degree", "highest-delay", "random")


def _with_both_delays(
    ends: np.ndarray, vertices: int, data: Path
) -> Iterator[tuple[str, eg.Graph]]:
    varied = np.random.default_rng(0).integers(500, 1000, vertices, endpoint=True)
    for name, delays in [("equal", np.ones(vertices, np.int64)), ("500 to 1000", varied)]:
        yield name, inputs.store_of(data / "upgrade.emg", ends, delays=delays)


def _reductions(graph: eg.Graph, seeds: int, **options: Any) -> tuple[list[float], float]:
    """The exact relative reduction with each seed, and the median time, evaluation included."""
    results = [
        eg.upgrade(graph, budget=BUDGET, delay="delay", seed=seed, **options)
        for seed in range(seeds)
    ]
    assert all(result.summary["exact"] for result in results)
    seconds = statistics.median(result.cost["seconds"] for result in results)
    return [result.summary["relative_reduction"] for result in results], seconds


def sampling_quality(size: str, data: Path | str) -> list[dict[str, Any]]:
    """The paper: on this graph, with 3.5 log n pairs, PCS is within 1% of GR and GS within 3%."""
    n, seeds, rows = 2000, 3 if size == "full" else 2, []
    counts = [round(3.5 * math.log2(n)), 1000, *([10_000] if size == "full" else [])]
    ends = inputs.barabasi_albert(Path(data), n, None)
    for delays, graph in _with_both_delays(ends, n, Path(data)):
        [greedy], _ = _reductions(graph, 1, method="greedy")
        method = "path-count" if delays == "equal" else "sampled"
        for samples in counts:
            found, _ = _reductions(graph, seeds, method=method, samples=samples)
            rows.append(
                {
                    "delays": delays,
                    "method": method,
                    "samples": samples,
                    "seeds": seeds,
                    "greedy_reduction_percent": 100 * greedy,
                    "reduction_percent": 100 * statistics.mean(found),
                    "mean_shortfall_percent": 100 * (1 - statistics.mean(found) / greedy),
                    "worst_shortfall_percent": 100 * (1 - min(found) / greedy),
                }
            )
    return rows


def against_baselines(size: str, data: Path | str) -> list[dict[str, Any]]:
    """The paper: GR, GS and PCS beat every baseline, most clearly on road-like graphs."""
    data, scale, rows = Path(data), 11 if size == "full" else 9, []

    def graphs() -> Iterator[tuple[str, str, eg.Graph]]:
        for kind in ("barabasi-albert", "watts-strogatz", "geometric"):
            ends = inputs.generated(data, kind, scale, 5)
            for delays, graph in _with_both_delays(ends, 1 << scale, data):
                yield kind, delays, graph
        if inputs.FLIGHTS.exists():
            yield "flights", "minutes late", inputs.flights(data)

    for name, delays, graph in graphs():
        for method in ("greedy", "path-count" if delays == "equal" else "sampled", *BASELINES):
            seeded = method in ("path-count", "sampled", "random")
            samples = 1000 if method in ("path-count", "sampled") else None
            found, seconds = _reductions(graph, 3 if seeded else 1, method=method, samples=samples)
            rows.append(
                {
                    "graph": name,
                    "vertices": graph.summary["vertices"],
                    "delays": delays,
                    "method": method,
                    "samples": samples,
                    "reduction_percent": 100 * statistics.mean(found),
                    "seconds": seconds,
                }
            )
    return rows
