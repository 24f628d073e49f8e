"""The sizes of components, from their rows. Memory: 4 bytes a vertex, or else a sort."""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.plan import Need, fits
from emgraph.engine.sums import Sums, collapsed
from emgraph.external.columns import to_numpy
from emgraph.external.records import records_of, sort
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans


def largest_component_of(rows: Spool, run: Run) -> tuple[int, int, int]:
    """How many there are, and the name and size of the largest; of equals, the smallest name."""
    count = name = size = 0
    for names, sizes in component_sizes(rows, run):
        count += int(np.count_nonzero(sizes))
        if sizes.max(initial=0) > size:
            name, size = int(names[sizes.argmax()]), int(sizes.max())
    return count, name, size


def members_of(name: int, rows: Spool, run: Run) -> Vector:
    """Whether each vertex is in a component."""
    inside = Vector(run, rows.rows, np.bool_)
    inside.rewrite(to_numpy(batch["component"]) == name for batch in rows)
    return inside


def component_sizes(rows: Spool, run: Run) -> Iterator[tuple[Array, Array]]:
    """Ascending names, and how many vertices have each."""
    named = (to_numpy(batch["component"]) for batch in rows)
    if fits(Need(4 * rows.rows), run):
        sizes = run.budget.zeros(rows.rows, np.uint32, "the components")
        for names in named:
            np.add.at(sizes, names, np.uint32(1))
        for start, stop in spans(len(sizes), run.batch_rows(16)):
            yield np.arange(start, stop), sizes[start:stop]
        return
    ones = (
        Sums(keys[:, 0], *np.ones((2, len(keys)))) for keys in sort(map(records_of, named), run)
    )
    yield from ((part.keys, part.sums) for part in collapsed(ones))
