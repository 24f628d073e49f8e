"""Multicast groups, each of which sends its amount over a Steiner tree of its members.

As in Baltz and Srivastav (2009), a link has no direction here: both share its capacity. The solver
sees a group as a demand from its number to its number, and a tree as a route.
"""

import os
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.engine.answer import VERTEX
from emgraph.engine.chains import EdgeList
from emgraph.engine.disjoint_sets import find, unite
from emgraph.engine.given import as_listing
from emgraph.engine.graphs import Graph
from emgraph.engine.links import LinkLists, Links
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.sums import Sums, Totals
from emgraph.engine.verify.streams import require
from emgraph.external.columns import batch_of, is_valid, to_arrow, to_numpy
from emgraph.external.records import pairs
from emgraph.ingest import values
from emgraph.ingest.listed import read_labelled
from emgraph.problems.assign.answers import route_links
from emgraph.problems.assign.pricing import DONE, Roads
from emgraph.problems.assign.routes import Routes, are_routed, in_pieces
from emgraph.problems.steiner.dual_ascent import dual_ascent
from emgraph.problems.steiner.growing import Growth, grow_tree, new_growth
from emgraph.results.output import write_rows
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel, u32
from emgraph.runtime.options import PathLike
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run
from emgraph.store.ids import labelled_schema, with_ids

_ASCENT_WORK = 1 << 22  # for each group


class Groups(NamedTuple):
    names: pa.Array  # ascending
    first_members: Array  # by group, and one more
    members: Array
    amounts: Array

    def demands(self, run: Run) -> Totals:
        numbers = np.flatnonzero(self.amounts)
        return Totals(
            run, [Sums(pairs(numbers, numbers), self.amounts[numbers], np.zeros(len(numbers)))]
        )

    def members_of(self, group: int) -> Array:
        return self.members[self.first_members[group] : self.first_members[group + 1]]


def read_groups(graph: Graph, listed: Any, run: Run) -> Groups:
    """Rows of `vertex`, `group` and perhaps `amount`, of which a group has its greatest."""
    name = os.fspath(listed) if isinstance(listed, str | os.PathLike) else "the groups"
    rows, seen = read_labelled(graph.store, as_listing(listed), "group", "amount", run, third=True)
    if not rows.rows:
        raise EmgraphError(f"{name}: there is no group. Give rows of vertex and group.")
    require_memory(f"{rows.rows:,} members of groups", Need(held := 6 * rows.nbytes), run)
    run.until_end.enter_context(run.budget.reserve(held, "the groups"))
    labels = pa.concat_arrays([values.settled_ids(batch["group"], seen.type) for batch in rows])
    vertices = pa.concat_arrays([batch["vertex"] for batch in rows])
    each = [
        to_numpy(it["amount"]) if "amount" in it.schema.names else np.ones(len(it)) for it in rows
    ]
    for row in np.flatnonzero(~is_valid(vertices) | (np.concatenate(each) < 0))[:1]:
        raise EmgraphError(
            f"{name}, row {row + 1:,}: its vertex is not in the graph, or its amount is negative. "
            "Correct it."
        )
    names = pc.unique(labels).sort()
    numbers, amounts = to_numpy(pc.index_in(labels, names)), np.zeros(len(names))
    np.maximum.at(amounts, numbers, np.concatenate(each))
    keys = np.unique(pairs(numbers, to_numpy(vertices)))
    return Groups(
        names, (keys >> 32).searchsorted(np.arange(len(names) + 1)), keys.astype(np.uint32), amounts
    )


@policy
class GroupTrees(NamedTuple):
    """Finds a group's tree by the shortest-path heuristic, where others find a shortest route."""

    edges: EdgeList
    lists: LinkLists
    first_members: Array
    members: Array
    growth: Growth

    def begin_origin(self, roads: Roads, routes: Routes, first: int, costs: Array) -> int:
        return DONE

    def least_cost(self, roads: Roads, origin: int, vertex: int, costs: Array) -> float:
        members = self.members[self.first_members[origin] : self.first_members[origin + 1]]
        return grow_tree(self.edges, self.lists, costs, members, self.growth)

    def write_route(self, roads: Roads, origin: int, vertex: int, links: Array) -> int:
        for at in range(min(self.growth.size[0], len(links))):
            links[at] = self.growth.tree[at]
        return self.growth.size[0]

    def with_more_room(self, run: Run) -> "GroupTrees":
        return self


def edges_of(links: Links) -> EdgeList:
    return EdgeList(links.tails, links.heads, np.empty(0), links.graph.vertices)


def group_trees(edges: EdgeList, lists: LinkLists, groups: Groups, run: Run) -> GroupTrees:
    return GroupTrees(
        edges, lists, groups.first_members, groups.members, new_growth(edges.vertices, run)
    )


def least_length(finder: GroupTrees, groups: Groups, lengths: Array, run: Run) -> float:
    """No trees for the groups are shorter: by dual ascent, or by the heuristic's guarantee."""
    arcs, total = finder.edges.lists(), 0.0
    for group in np.flatnonzero(groups.amounts).tolist():
        members = groups.members_of(group)
        length = grow_tree(finder.edges, finder.lists, lengths, members, finder.growth)
        if 0 < length < np.inf:
            ascent = dual_ascent(arcs, finder.edges.vertices, lengths, members, _ASCENT_WORK, run)[
                0
            ]
            total += groups.amounts[group] * max(ascent, length / (2 - 2 / len(members)))
    return float(total)


def delivery(groups: Groups, blocks: Iterable[Routes], run: Run) -> dict[str, float]:
    apart = np.concatenate([[], *(block.origins[~are_routed(block)] for block in blocks)]).astype(
        int
    )
    if len(apart):
        first = groups.names[apart[0]].as_py()
        run.progress.note(f"No tree joins {len(apart):,} of the groups, such as {first!r}.")
    lost = float(groups.amounts[apart].sum())
    return {"routed": float(groups.amounts.sum()) - lost, "unroutable": lost}


def write_trees(
    links: Links, groups: Groups, blocks: Iterable[Routes], path: PathLike, run: Run
) -> None:
    def rows() -> Iterator[pa.RecordBatch]:
        for block in in_pieces(blocks):
            demands, columns = route_links(links, block)
            yield batch_of(group=groups.names.take(to_arrow(block.origins[demands])), **columns)

    store, ends = links.graph.store, ("src", "dst")
    fields = [("group", groups.names.type), ("route", pa.int64()), ("amount", pa.float64())]
    schema = labelled_schema(store, pa.schema([*fields, *((end, VERTEX) for end in ends)]), ends)
    write_rows(schema, with_ids(store, rows(), ends, run), path, run)


def check_trees(edges: EdgeList, groups: Groups, blocks: Iterable[Routes]) -> None:
    parent = np.arange(edges.vertices, dtype=np.uint32)
    for block in blocks:
        sound = _are_trees(edges, groups.first_members, groups.members, block, parent)
        require(sound, "a group's tree does not join its members, or has a cycle")


@kernel
def _are_trees(
    edges: EdgeList, first_members: Array, members: Array, block: Routes, parent: Array
) -> bool:
    for demand, group in enumerate(block.origins):
        own = members[first_members[group] : first_members[group + 1]]
        for route in range(block.first_routes[demand], block.first_routes[demand + 1]):
            tree = block.links[block.first_links[route] : block.first_links[route + 1]]
            for link in tree:
                if not unite(parent, edges.tails[link], edges.heads[link]):
                    return False
            for member in own:
                if find(parent, member, u32(0)) != find(parent, own[0], u32(0)):
                    return False
            for link in tree:
                parent[edges.tails[link]], parent[edges.heads[link]] = (
                    edges.tails[link],
                    edges.heads[link],
                )
    return True
