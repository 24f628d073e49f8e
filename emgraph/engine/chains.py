"""An undirected graph in memory, and the smaller one left when trees and chains are taken out."""

from typing import NamedTuple

import numpy as np

from emgraph.engine.links import LinkLists, link_lists
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step
from emgraph.store.adjacency import arcs_of

STRIPPED, _UNSEEN = -1, -2


class EdgeList(NamedTuple):
    """It may have parallel edges and self-loops."""

    tails: Array  # uint32
    heads: Array
    weights: Array
    vertices: int

    def lists(self) -> LinkLists:
        """Their links are arcs: an edge's number from its tail, and that plus the count back."""
        ends = self.tails, self.heads
        return link_lists(np.concatenate(ends), np.concatenate(ends[::-1]), self.vertices)

    def edge_lists(self) -> LinkLists:
        """Their links are the edges' numbers."""
        lists = self.lists()
        return lists._replace(links=lists.links % np.uint32(max(len(self.tails), 1)))


@step
def other_end(edges: EdgeList, edge: int, vertex: int) -> int:
    return i64(edges.tails[edge]) + i64(edges.heads[edge]) - vertex


class Chains(NamedTuple):
    edges: EdgeList  # one for each chain, between the vertices that are left
    old_vertices: Array  # by new number
    chain_of: Array  # by old edge; STRIPPED if it led only to vertices that need not stay


def contract_chains(edges: EdgeList, staying: Array) -> Chains:
    """Vertices of degree 1 and 2 go, unless they are `staying`. So does a ring of nothing else."""
    lists, count = edges.edge_lists(), len(edges.tails)
    degree = np.bincount(lists.ends, minlength=edges.vertices)
    chain_of, ends = np.full(count, _UNSEEN), np.empty((2, count), np.uint32)
    _strip_trees(lists, staying, degree, chain_of)
    left = staying | (degree > 2)
    chains = _follow_chains(lists, left, chain_of, ends)
    chain_of[chain_of == _UNSEEN] = STRIPPED
    weights, inside = np.zeros(chains, edges.weights.dtype), chain_of != STRIPPED
    np.add.at(weights, chain_of[inside], edges.weights[inside])
    number, old = (np.cumsum(left) - 1).astype(np.uint32), np.flatnonzero(left)
    tails, heads = (number[side[:chains]] for side in ends)
    return Chains(EdgeList(tails, heads, weights, len(old)), old, chain_of)


@step
def _take_edge(lists: LinkLists, vertex: int, chain_of: Array, chain: int) -> int:
    """The first that is free. Returns its other end, or -1."""
    for at in range(*arcs_of(lists.spans, vertex)):
        if chain_of[lists.links[at]] == _UNSEEN:
            chain_of[lists.links[at]] = chain
            return i64(lists.ends[at])
    return -1


@kernel
def _strip_trees(lists: LinkLists, staying: Array, degree: Array, chain_of: Array) -> None:
    for start in range(len(degree)):
        leaf = start
        while degree[leaf] == 1 and not staying[leaf]:
            degree[leaf], leaf = 0, _take_edge(lists, leaf, chain_of, STRIPPED)
            degree[leaf] -= 1


@kernel
def _follow_chains(lists: LinkLists, left: Array, chain_of: Array, ends: Array) -> int:
    chains = 0
    for start in range(len(left)):
        first, stop = arcs_of(lists.spans, start)
        for at in range(first, stop if left[start] else first):
            if chain_of[lists.links[at]] == _UNSEEN:
                chain_of[lists.links[at]], vertex = chains, i64(lists.ends[at])
                while not left[vertex]:
                    vertex = _take_edge(lists, vertex, chain_of, chains)
                ends[0, chains], ends[1, chains], chains = start, vertex, chains + 1
    return chains
