"""What users ask beside the links' flows: who uses a link, the pairs' times, and the routes."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX
from emgraph.engine.graphs import Graph
from emgraph.engine.links import Links
from emgraph.external.columns import batch_of, to_arrow
from emgraph.problems.assign.routes import Routes, are_routed, demand_costs, in_pieces
from emgraph.problems.traffic.flows import STRANDED_EXAMPLES
from emgraph.problems.traffic.rows import named_demands
from emgraph.results.output import write_rows
from emgraph.runtime.budget import Array
from emgraph.runtime.options import PathLike
from emgraph.runtime.run import Run
from emgraph.store.ids import labelled_schema, with_ids

PAIR = ("source", "target")


def pair_schema(*numbers: str) -> pa.Schema:
    return pa.schema([*((end, VERTEX) for end in PAIR), *((it, pa.float64()) for it in numbers)])


def delivery(graph: Graph, blocks: Iterable[Routes], run: Run) -> dict[str, Any]:
    """For the summary: how much demand has a route, and how much has none."""
    routed = unroutable = 0.0
    examples: list[list[float]] = []
    for block in blocks:
        served = are_routed(block)
        routed += float(block.amounts[served].sum())
        unroutable += float(block.amounts[~served].sum())
        lost = np.flatnonzero(~served)[: STRANDED_EXAMPLES - len(examples)]
        examples += np.column_stack([block.origins[lost], block.destinations[lost]]).tolist()
    if not examples:
        return {"routed": routed, "unroutable": unroutable}
    run.progress.note(f"Demand of {unroutable:.10g} has no route, and loads no link.")
    named = named_demands(graph, examples, run)
    return {"routed": routed, "unroutable": unroutable, "unroutable_examples": named}


def demands_on(chosen: Array, blocks: Iterable[Routes]) -> Iterator[pa.RecordBatch]:
    """What each demand sends over the `chosen` links, if anything."""
    counted = chosen.astype(np.float64)
    for block in blocks:
        some = np.flatnonzero(amounts := demand_costs(block, counted))
        ends = block.origins[some], block.destinations[some]
        yield batch_of(source=ends[0], target=ends[1], amount=amounts[some])


def write_skims(
    graph: Graph, blocks: Iterable[Routes], times: Array, costs: Array, path: PathLike, run: Run
) -> None:
    """Each pair's mean time and cost over its routes; null if it has none."""

    def rows() -> Iterator[pa.RecordBatch]:
        for block in blocks:
            means = (demand_costs(block, by_link) / block.amounts for by_link in (times, costs))
            time, cost = (to_arrow(mean, are_routed(block)) for mean in means)
            yield batch_of(source=block.origins, target=block.destinations, time=time, cost=cost)

    schema = labelled_schema(graph.store, pair_schema("time", "cost"), PAIR)
    write_rows(schema, with_ids(graph.store, rows(), PAIR, run), path, run)


def route_links(links: Links, block: Routes) -> tuple[Array, dict[str, Array]]:
    """For each link of each route that carries anything, as travelled: its demand, and columns."""
    demand = np.repeat(np.arange(len(block.amounts)), np.diff(block.first_routes))
    before: Array = np.pad(np.cumsum(block.flows > 0), (1, 0))
    number = before[1:] - before[block.first_routes[demand]]
    route = np.repeat(np.arange(len(block.flows)), np.diff(block.first_links))
    turned, used = (
        block.first_links[route] + block.first_links[route + 1] - 1,
        block.flows[route] > 0,
    )
    link, route = block.links[turned - np.arange(len(route))][used], route[used]
    ends = {"src": links.tails[link], "dst": links.heads[link]}
    return demand[route], {"route": number[route], "amount": block.flows[route]} | ends


def write_routes(links: Links, blocks: Iterable[Routes], path: PathLike, run: Run) -> None:
    def rows() -> Iterator[pa.RecordBatch]:
        for block in in_pieces(blocks):
            demand, columns = route_links(links, block)
            yield batch_of(
                source=block.origins[demand], target=block.destinations[demand], **columns
            )

    store, vertices = links.graph.store, (*PAIR, "src", "dst")
    fields = [("route", pa.int64()), ("amount", pa.float64()), ("src", VERTEX), ("dst", VERTEX)]
    schema = labelled_schema(store, pa.schema([*pair_schema(), *fields]), vertices)
    write_rows(schema, with_ids(store, rows(), vertices, run), path, run)
