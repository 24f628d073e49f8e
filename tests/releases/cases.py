"""The calls whose answers are pinned: every command, with each of its methods and modes."""

from typing import NamedTuple

from tests.releases.graphs import GRAPHS, vertex

UNDIRECTED = ["plain", "int", "float"]
SMALL = [*UNDIRECTED, "arcs", "int_arcs", "float_arcs"]
BIG = ["big", "big_arcs", "big_grid"]
TINY = {"work_memory": "1MiB"}


class Case(NamedTuple):
    command: str
    graph: str | None
    arguments: dict


CASES: dict[str, Case] = {}


def _ids(graph, numbers):
    if isinstance(numbers, int):
        return vertex(graph, numbers)
    return type(numbers)(_ids(graph, number) for number in numbers)


def _demands(graph):
    count = GRAPHS[graph].count
    return [
        (vertex(graph, 7 * i % count), vertex(graph, (i % 5) * 11), 0.5 + i % 4) for i in range(40)
    ]


def prefer_last(vertex, amount, next_hops):
    return {next_hops[-1]: amount}


def _word(name, value):
    if value is True or isinstance(value, list | tuple):
        return name
    return f"{name}={getattr(value, '__name__', value)}".replace(" ", "_")


def pin(command, graphs, **arguments):
    """Add a case for each graph. Vertices are given by their number in the graph's recipe."""
    named = {"source", "target", "via", "root", "vertex"}
    named |= {"edge", "via_edge", "sources", "targets", "evaluate", "lca"}
    for graph in graphs:
        given = {
            name: _ids(graph, value) if name in named else value
            for name, value in arguments.items()
        }
        if "demands" in given:
            given["demands"] = _demands(graph)
        words = (_word(name, value) for name, value in arguments.items() if name != "query")
        name = "-".join(filter(None, [command, graph, *words]))
        assert name not in CASES, name
        CASES[name] = Case(command, graph, given)


def _stores():
    pin("import_edges", [*SMALL, "signed"])
    pin("import_edges", ["big", "big_arcs"], **TINY)
    pin("import_edges", ["plain"], text_ids=True)
    pin("import_edges", ["int"], weight="none")
    for rule in "min", "max", "sum", "mean":
        pin("import_edges", ["int", "float_arcs"], duplicates=rule)
        pin("import_edges", ["int"], duplicates=rule, append=True)
    kinds = "kronecker random grid path geometric barabasi-albert watts-strogatz"
    for kind in kinds.split():
        pin("generate", [None], kind=kind, scale=8)
        pin("generate", [None], kind=kind, scale=7, weights=9, shuffle=True, directed=True, seed=3)
    pin("generate", [None], kind="watts-strogatz", scale=8, edge_factor=4, rewire=0.5)
    pin("generate", [None], kind="kronecker", scale=13, **TINY)
    pin("generate", [None], kind="random", scale=6, weights=5, dest="edges.csv")
    pin("check", ["plain", "int_arcs"])
    pin("info", [*SMALL, "big"])
    pin("info", [*SMALL, "grid", "big_arcs"], diameter=True)
    pin("sql", SMALL, query="SELECT * FROM edges JOIN vertices ON src = id ORDER BY src, dst")
    for suffix in "csv", "tsv", "parquet", "mtx", "gr":
        pin("export", ["plain", "int", "int_arcs"], file=f"edges.{suffix}")
    pin("export", ["int"], file="edges.txt", format="metis")
    pin("report", ["int"], out="report.html", top=3)
    pin("run", ["int"])
    pin("run", ["int"], dry_run=True)


def _structure():
    pin("bfs", [*SMALL, *BIG], source=5)
    for options in {}, TINY:
        pin("bfs", BIG, source=5, parents=True, **options)
        pin("components", BIG, **options)
        pin("components", ["big_arcs", "big_dag"], strong=True, **options)
        pin("mst", BIG, **options)
        pin("dfs", ["big", "big_arcs"], **options)
        pin("toposort", ["big_dag"], **options)
        pin("pagerank", ["big", "big_arcs"], iterations=5, **options)
    for method in "auto", "semi-external", "paged":
        pin("bfs", SMALL, source=5, parents=True, method=method)
    for method in "munagala-ranade", "mehlhorn-meyer", "mehlhorn-meyer-random":
        pin("bfs", UNDIRECTED, source=5, parents=True, method=method)
        pin("bfs", ["big", "big_grid"], source=5, method=method, **TINY)
    pin("bfs", ["big"], source=5, method="paged", **TINY)
    pin("bfs", ["plain"], source=59, parents=True)
    for method in "auto", "semi-external", "boruvka", "sweep":
        pin("components", SMALL, method=method)
    for method in "boruvka", "sweep":
        pin("components", ["big"], method=method, **TINY)
    pin("components", [*SMALL, "dag"], strong=True)
    for method in "auto", "boruvka", "kruskal", "sweep", "prim":
        pin("mst", [*SMALL, "signed"], method=method)
        if method != "auto":
            pin("mst", ["big"], method=method, **TINY)
    pin("dfs", SMALL)
    pin("dfs", SMALL, source=5)
    pin("toposort", ["dag", "lists", "directed_forest"])
    pin("pagerank", SMALL)
    pin("pagerank", ["int", "float_arcs"], hops=True, damping=0.5, tolerance=1e-4)


def _paths():
    for method in "auto", "semi-external", "bellman-ford":
        pin("sssp", SMALL, source=5, parents=True, method=method)
    pin("sssp", UNDIRECTED, source=5, parents=True, method="meyer-osipov")
    pin("sssp", SMALL, source=5)
    pin("sssp", ["int", "float_arcs", "signed"], source=5, parents=True, hops=True)
    for options in {}, TINY:
        pin("sssp", BIG, source=5, parents=True, **options)
        pin("route", BIG, source=5, target=12_345, **options)
        pin("distances", BIG, sources=[5, 900, 77], targets=[1, 9_000, 15_000], **options)
    for method in "bellman-ford", "meyer-osipov":
        pin("sssp", ["big"], source=5, method=method, **TINY)
    for hops in {}, {"hops": True}:
        for method in "auto", "bidirectional", "landmarks":
            pin("route", [*SMALL, "grid"], source=5, target=33, method=method, **hops)
        pin("route", ["grid", "float_arcs"], source=5, target=33, coordinates="x,y", **hops)
        pin("distances", SMALL, **hops)
    pin("route", ["big_grid"], source=5, target=31_234, method="astar", coordinates=["x", "y"])
    pin("route", ["big_grid"], source=5, target=31_234, method="landmarks")
    pin("route", ["int"], source=5, target=5)
    pin("distances", SMALL, sources=[5, 1, 55, 5])
    pin("distances", SMALL, targets=[7, 30])
    pin("distances", ["big"], sources=list(range(70)), targets=[1, 9_000], hops=True)


def _trees():
    for method in "auto", "independent-set", "sibeyn":
        pin("rank_list", ["lists", "float_lists"], method=method)
        pin("rank_list", ["big_lists"], method=method, **TINY)
    pairs = [(7 * i % 50, 11 * i % 50) for i in range(30)]
    for mode in {}, {"root": 9}, {"euler_tour": True}, {"lca": pairs}, {"root": 9, "lca": pairs}:
        pin("tree", ["forest", "directed_forest"], **mode)
    for mode in {}, {"euler_tour": True}, {"lca": pairs}:
        pin("tree", ["big_forest"], **mode, **TINY)
    for mode in {}, {"ears": True}:
        pin("bridges", [*SMALL, "forest"], **mode)
        pin("bridges", ["big_arcs"], **mode, **TINY)
    for method in "euler", "random":
        pin("cluster", [*UNDIRECTED, "grid"], method=method, size=6)
        pin("cluster", ["big_grid"], method=method, seed=4, **TINY)


def _congestion():
    for ties in "lexicographic", "split":
        for of in "edges", "vertices":
            pin("congestion", SMALL, all=True, method="exact", ties=ties, of=of)
            for method, samples in ("pairs", 300), ("trees", 20):
                sampling = {"method": method, "samples": samples}
                pin("congestion", SMALL, all=True, ties=ties, of=of, **sampling)
        pin("congestion", ["grid"], ties=ties, method="exact", hops=True)
        pin("congestion", ["big", "big_arcs"], ties=ties, method="pairs", samples=200)
        pin("congestion", ["big"], ties=ties, method="trees", samples=3, hops=True)
    some = ["plain", "int", "float_arcs"]
    pin("congestion", [*some, "grid"])
    for method in "auto", "pairs", "trees":
        pin("congestion", some, method=method, top=3, epsilon=0.3, delta=0.1, seed=7)
    pin("congestion", some, method="pairs", max_samples=100)
    pin("congestion", some, method="coupon")
    pin("congestion", some, method="coupon", repeats=5, of="vertices")
    for question in {"edge": (4, 5)}, {"vertex": 1}, {"above": 90}, {"at_least": 90}:
        pin("congestion", some, **question)
        pin("congestion", some, method="pairs", samples=500, **question)
    pin("congestion", ["big"], method="pairs", samples=200, hops=True, **TINY)
    pin("congestion", ["big_arcs"], method="trees", samples=3, hops=True, **TINY)


def _traffic():
    for split in "even", "paths", "gbps", prefer_last:
        pin("traffic", SMALL, demands=True, split=split, capacity="gbps")
        pin("traffic", ["plain", "int", "float_arcs"], all_pairs=True, split=split)
    pin("traffic", [*SMALL, "grid"], source=5, target=33, amount=12)
    pin("traffic", ["int"], all_pairs=True, split="weight", hops=True)
    pin("traffic", BIG, demands=True)
    pin("traffic", ["big_arcs"], demands=True, hops=True, **TINY)


def _reroute():
    for way in {"via": 20}, {"via_edge": (21, 20)}:
        for mode in {}, {"cut": True}, {"hops": True}, {"max_weight": 1000, "samples": 9}:
            pin("reroute", [*UNDIRECTED, "grid"], source=5, target=33, **way, **mode)
    pin("reroute", ["big"], source=5, target=33, via=2_000, samples=2)


def _upgrade():
    some = ["plain", "int", "float_arcs"]
    methods = "auto greedy sampled path-centrality iterated-path-centrality degree highest-delay"
    for method in [*methods.split(), "random"]:
        pin("upgrade", some, budget=3, delay="delay", method=method)
    for method in "auto", "sampled", "path-count":
        pin("upgrade", some, budget=3, method=method, samples=150, seed=2)
    pin("upgrade", some, budget=3)
    pin("upgrade", some, budget=2, delay="x", long_paths=6)
    pin("upgrade", some, evaluate=[3, 0, 17], delay="delay")
    pin("upgrade", some, budget=2, delay="delay", evaluation_samples=200)
    pin("upgrade", ["big"], budget=2, samples=50, evaluation_samples=50)
    pin("upgrade", ["big_arcs"], budget=2, delay="delay", samples=50, evaluation_samples=50)


for _add in _stores, _structure, _paths, _trees, _congestion, _traffic, _reroute, _upgrade:
    _add()
