"""Some arguments for every command that gives a result from a graph, new commands included."""

from emgraph import catalog


def calls(ids, others):
    """`ids` are some of the graph's, in order. `others` replace a command's arguments here."""
    first, middle, last = ids[0], ids[len(ids) // 2], ids[-1]
    known = {
        "assign": {"demands": [(first, last, 3), (middle, first, 1)], "capacity": "weight"},
        "balance": {"demands": [(first, last, 3), (middle, first, 1)], "whole": True},
        "bfs": {"source": first, "parents": True},
        "cluster": {"size": 3},
        "flow": {"source": first, "target": last, "cost": "1"},
        "info": {"diameter": True},
        "pagerank": {"iterations": 3},
        "reroute": {"source": first, "target": last, "via": middle},
        "route": {"source": first, "target": last},
        "sql": {"query": "FROM edges ORDER BY ALL"},
        "sssp": {"source": last, "parents": True},
        "steiner": {"terminals": [first, middle, last]},
        "tradeoff": {"second": "weight"},
    } | others
    declared = (catalog.declaration(command) for command in catalog.functions())
    names = (it.function_name for it in declared if it.view)
    makers = {"export", "quotient", "report", "subgraph"}
    return {name: known.get(name, {}) for name in names if name not in makers}
