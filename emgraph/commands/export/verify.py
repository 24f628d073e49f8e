"""Checking an exported file by reading it back. The readers share no code with the writers."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.commands.export.tables import read_back
from emgraph.engine.edge_files import import_to_scratch
from emgraph.engine.options import Reading, View
from emgraph.engine.verify.streams import require, same
from emgraph.external.columns import side_by_side
from emgraph.external.records import pairs
from emgraph.external.spool import Spool
from emgraph.formats.export import NUMBERED
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import BudgetError, EmgraphError, VerificationError
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs
from emgraph.store.check import table_digests
from emgraph.store.ids import labelled_edges
from emgraph.store.store import Store

_OTHER_EDGES = "the file has other edges than the graph"


def verify_export(summary: dict[str, Any], store: Store, file: str, format: str, run: Run) -> None:
    """The file has the ends and weights of all the edges that its format can hold."""
    verify = _verify_numbered if format in NUMBERED.values() else _verify_table
    try:
        written = verify(store, file, format, run)
    except (BudgetError, VerificationError):
        raise
    except (EmgraphError, pa.ArrowInvalid, pa.ArrowKeyError) as error:
        raise VerificationError(f"the file cannot be read back ({error})") from error
    require(summary["edges"] == written, f"the summary's edges should be {written}")
    parallel, loops = (
        summary.get(f"{kind}_omitted", 0) for kind in ("parallel_edges", "self_loops")
    )
    counted = written + parallel + loops == store.manifest.edges
    require(counted, "the summary does not count the edges that are left out")


def _verify_numbered(store: Store, file: str, format: str, run: Run) -> int:
    """A vertex's number is its index plus one, so the two graphs have the same indices."""
    reading = Reading(format=format, duplicates="keep")
    copy = import_to_scratch(file, View(), reading, run, announced=False)[0].store
    require(copy.vertices == store.vertices, "the file has other vertices than the graph")
    as_arcs = format == "dimacs"
    require(copy.directed == (store.directed or as_arcs), "the file has another direction")

    def expected() -> Iterator[Arcs]:
        for edges in (store.edges if as_arcs else store.distinct_edges)(run, weights=True):
            yield edges.select(edges.tails != edges.heads) if format == "metis" else edges

    def found() -> Iterator[Arcs]:
        for edges in copy.edges(run, weights=True):
            yield edges if store.directed else edges.select(edges.tails <= edges.heads)

    require(same(_ends(expected()), _ends(found())), _OTHER_EDGES)
    require(same(_weights(expected()), _weights(found())), _OTHER_EDGES)
    if as_arcs and not store.directed:
        forward, backward = table_digests(copy, run)
        require(forward == backward, "an arc of the file lacks its opposite")
    return sum(len(edges.tails) for edges in expected())


def _verify_table(store: Store, file: str, format: str, run: Run) -> int:
    schema, edges = labelled_edges(store, run, attributes=False)
    # One at a time, because looking up ids takes all the free memory.
    found = Spool(run, read_back(file, format, schema, run))
    require(found.rows == store.manifest.edges, _OTHER_EDGES)
    if run.spreadsheet_safe:  # that changes ids
        return found.rows
    for own, other in side_by_side(Spool(run, edges), found):
        require(own.cast(other.schema).equals(other), _OTHER_EDGES)
    return found.rows


def _ends(rows: Iterable[Arcs]) -> Iterator[Array]:
    return (pairs(edges.tails, edges.heads) for edges in rows)


def _weights(rows: Iterable[Arcs]) -> Iterator[Array]:
    for edges in rows:
        yield np.ones(len(edges.tails)) if edges.weights is None else edges.weights
