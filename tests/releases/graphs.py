"""Seeded graphs that are the same on every machine and with every version of every library."""

import functools
import zlib
from collections.abc import Callable
from typing import NamedTuple

import pyarrow as pa


class Draws:
    """SplitMix64, seeded by a name."""

    def __init__(self, name):
        self._state = zlib.crc32(name.encode())

    def below(self, limit):
        self._state = word = (self._state + 0x9E3779B97F4A7C15) % 2**64
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        return (word ^ word >> 31) % limit

    def shuffled(self, items):
        return sorted(items, key=lambda _: self.below(2**64))


def tangle(count, draws):
    """A ring with chords, hubs and spurs; a triangle and a pair apart; and isolated vertices.

    Some edges are self-loops, and some are repeated in either direction.
    """
    ring, spurs = count * 3 // 4, count - 8
    edges = [(v, (v + 1) % ring) for v in range(ring)]
    edges += [(draws.below(ring), draws.below(ring)) for _ in range(ring)]
    edges += [(draws.below(1 + draws.below(8)), draws.below(ring)) for _ in range(ring // 4)]
    edges += [(draws.below(v), v) for v in range(ring, spurs)]
    edges += [(spurs + a, spurs + b) for a, b in [(0, 1), (1, 2), (2, 0), (3, 4), (4, 4)]]
    return [*edges, (2, 2), *edges[3:9], *((b, a) for a, b in edges[10:14])]


def dense(count, draws):
    """Enough edges for a breadth-first search to turn bottom-up."""
    extra = [(draws.below(count - 8), draws.below(count - 8)) for _ in range(4 * count)]
    return tangle(count, draws) + extra


def grid(count, draws):
    side = round(count**0.5)
    across = [(v, v + 1) for v in range(count) if (v + 1) % side]
    return across + [(v, v + side) for v in range(count - side)]


def forest(count, draws):
    order = draws.shuffled(range(count))
    parents = {i: draws.below(i) for i in range(1, count) if i % (count // 3)}
    return [(order[parent], order[child]) for child, parent in parents.items()]


def lists(count, draws):
    order = draws.shuffled(range(count))
    return [(order[i - 1], order[i]) for i in range(2, count) if i % (count // 3)]


def acyclic(count, draws):
    order = draws.shuffled(range(count))
    return [(order[draws.below(i)], order[i]) for i in range(1, count - 2) for _ in range(3)]


IDS = {
    "dense": lambda v: v + 1,
    "sparse": lambda v: (v * 7919 % 100_003 - 50_000) * 1_000_000_007,
    "text": lambda v: f"{'nZé'[v % 3]}{v}",
}
WEIGHTS = {
    "int": lambda draws: 1 + draws.below(6),
    "wide": lambda draws: 1 + draws.below(10**12),
    "float": lambda draws: (1 + draws.below(30)) / 10,  # sums such as 0.1 + 0.2 and 0.3 tie
    "signed": lambda draws: draws.below(9) - 4,
}


class Recipe(NamedTuple):
    shape: Callable
    count: int
    ids: str = "dense"
    weights: str | None = None
    directed: bool = False


GRAPHS = {
    "plain": Recipe(tangle, 60),
    "int": Recipe(tangle, 70, "text", "int"),
    "float": Recipe(tangle, 80, "sparse", "float"),
    "arcs": Recipe(tangle, 64, "text", None, True),
    "int_arcs": Recipe(tangle, 72, "sparse", "wide", True),
    "float_arcs": Recipe(tangle, 56, "dense", "float", True),
    "signed": Recipe(tangle, 50, "dense", "signed"),
    "grid": Recipe(grid, 900, "dense", "int"),
    "forest": Recipe(forest, 90, "text"),
    "directed_forest": Recipe(forest, 50, "sparse", "int", True),
    "lists": Recipe(lists, 80, "text", None, True),
    "float_lists": Recipe(lists, 50, "sparse", "float", True),
    "dag": Recipe(acyclic, 70, "text", "int", True),
    "big": Recipe(dense, 40_000, "dense", "int"),
    "big_arcs": Recipe(dense, 20_000, "text", "float", True),
    "big_grid": Recipe(grid, 40_000, "sparse", "int"),
    "big_forest": Recipe(forest, 40_000),
    "big_lists": Recipe(lists, 60_000, "dense", "int", True),
    "big_dag": Recipe(acyclic, 30_000, "dense", None, True),
}


def vertex(graph, number):
    return IDS[GRAPHS[graph].ids](number)


@functools.cache
def tables(graph):
    """The edges, with the attribute `gbps`; and the vertices, with `x`, `y` and `delay`."""
    recipe, draws = GRAPHS[graph], Draws(graph)
    ids = [vertex(graph, number) for number in range(recipe.count)]
    ends = draws.shuffled(recipe.shape(recipe.count, draws))
    edges = {"src": [ids[a] for a, _ in ends], "dst": [ids[b] for _, b in ends]}
    if recipe.weights:
        edges["weight"] = [WEIGHTS[recipe.weights](draws) for _ in ends]
    edges["gbps"] = [10 * (1 + draws.below(4)) for _ in ends]
    side = round(recipe.count**0.5)
    vertices = {
        "id": ids,
        "x": [float(number % side) for number in range(recipe.count)],
        "y": [float(number // side) for number in range(recipe.count)],
        "delay": [draws.below(9) for _ in ids],
    }
    return pa.table(edges), pa.table(vertices)
