"""A cheaper tree, in a graph that is in memory: reduce it, grow other trees, and search locally."""

from typing import NamedTuple

import numpy as np

from emgraph.engine.chains import STRIPPED, EdgeList, contract_chains
from emgraph.problems.steiner.dual_ascent import dual_ascent
from emgraph.problems.steiner.growing import grow_tree, new_growth
from emgraph.problems.steiner.local_search import anneal
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

# Effort is counted in arcs, and not in seconds, so that it gives the same tree on any machine.
_ASCENT_WORK = 1 << 28
_SEARCH_WORK, _SEARCH_WORK_AN_EDGE = 1 << 28, 1 << 15
_ROOTS = 4
_DISCOURAGED = 100  # times the weight, for an edge that the dual ascent has not paid for


class Improved(NamedTuple):
    tree: Array  # by edge
    lower_bound: float  # for this graph


def improve(graph: EdgeList, is_terminal: Array, tree: Array, whole: bool, run: Run) -> Improved:
    """`tree` marks edges, and has only terminals as leaves. `whole` says that all weights are."""
    edges, old_vertices, chain_of = contract_chains(graph, is_terminal)
    is_terminal, weights = is_terminal[old_vertices], edges.weights
    terminals = np.flatnonzero(is_terminal).astype(np.uint32)
    bound, reduced = dual_ascent(
        edges.lists(), edges.vertices, weights, terminals, _ASCENT_WORK, run
    )

    def marking(chosen: Array) -> Array:
        return np.bincount(chosen, minlength=len(weights)) > 0

    trees, lists, growth = (
        [marking(chain_of[tree])],
        edges.edge_lists(),
        new_growth(edges.vertices, run),
    )
    for costs in weights, np.where(reduced <= 0, weights, _DISCOURAGED * weights):
        for root in np.unique(np.arange(_ROOTS) * len(terminals) // _ROOTS):
            if grow_tree(edges, lists, costs, np.roll(terminals, -root), growth) < np.inf:
                trees.append(marking(growth.tree[: growth.size[0]]))
    del lists, growth
    best = min(trees, key=lambda marks: weights[marks].sum())
    work, enough = min(_SEARCH_WORK, _SEARCH_WORK_AN_EDGE * len(weights)), bound * (1 + 1e-12)
    best = anneal(edges, is_terminal, best, work, np.ceil(bound) if whole else enough, run)
    return Improved(best[chain_of] & (chain_of != STRIPPED), bound)
