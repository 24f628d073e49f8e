"""Small networks with capacities and demands, for the commands that route traffic."""

import numpy as np
import pyarrow as pa
import topohub

import emgraph as eg


def network(folder, links, directed=True, vertices=None, name="g.emg"):
    """`links` and `vertices` are columns by name. Parallel links stay apart."""
    kept = [column for column in links if column not in ("src", "dst", "weight")]
    weight = {"weight": "weight"} if "weight" in links else {"weight": "none"}
    return eg.import_edges(
        pa.table(links),
        folder / name,
        directed=directed,
        keep=kept,
        duplicates="keep",
        vertices=vertices and pa.table(vertices),
        **weight,
    )


def random_links(seed, n, m):
    """With parallel links and self-loops."""
    rng = np.random.default_rng(seed)
    return rng, {"src": rng.integers(0, n, m), "dst": rng.integers(0, n, m)}


def random_demands(rng, n, count):
    pairs = np.unique(rng.integers(0, n, (count, 2)), axis=0).tolist()
    return [(source, target, float(rng.integers(1, 9))) for source, target in pairs]


def grid_links(side, rng):
    """Both ways between neighbours."""
    cells = np.arange(side * side).reshape(side, side)
    first = np.concatenate([cells[:, :-1].ravel(), cells[:-1].ravel()])
    second = np.concatenate([cells[:, 1:].ravel(), cells[1:].ravel()])
    src, dst = np.append(first, second), np.append(second, first)
    weight, capacity = rng.integers(1, 9, len(src)), rng.integers(20, 90, len(src))
    return {"src": src, "dst": dst, "weight": weight, "capacity": capacity}


def backbone(name):
    """An SNDlib network's links, with seeded capacities, and its demands."""
    found = topohub.get(f"sndlib/{name}")
    edges, rng = found["edges"], np.random.default_rng(0)
    links = {
        "src": [edge["source"] for edge in edges],
        "dst": [edge["target"] for edge in edges],
        "capacity": rng.choice([100, 400, 1000], len(edges)),
    }
    matrix = found["graph"]["demands"]
    return links, [(int(s), int(t), float(x)) for s, row in matrix.items() for t, x in row.items()]
