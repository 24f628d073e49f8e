"""Batched lowest common ancestors.

Between two vertices in preorder, leaving out the first, the shallowest is a child of their lowest
common ancestor, or a root if they have none. I/O: O(sort(n + queries)).
"""

from collections.abc import Iterator

import numpy as np

from emgraph.external.joins import relabel
from emgraph.external.ranges import range_minima
from emgraph.external.records import Records, Stream, halves, pairs, records_of, sort
from emgraph.problems.tree.numbering import Rooted
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def common_ancestors(queries: Stream, forest: Rooted, run: Run) -> Records:
    """For ((a, b), tag) with a != b, in any order: (preorder range, tag, (depth + 1, ancestor)).

    The range leaves out the earlier of the two. The ancestor is NONE across trees.
    """
    preorder = Records(run, 1, (records_of(pairs(n.vertex, n.preorder)) for n in forest))
    placed = (records_of(n.preorder, pairs(n.depth, n.parent)) for n in forest)
    above = Records(run, 1, (batch[:, 1:] for batch in sort(placed, run, 1)))

    def ranges() -> Iterator[Array]:
        for batch in relabel(queries, preorder, forest.count, run):
            ends = halves(batch)
            yield records_of(pairs(np.minimum(*ends) + 1, np.maximum(*ends)), batch[:, 1])

    return range_minima(ranges(), above, run)
