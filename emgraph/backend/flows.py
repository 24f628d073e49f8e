"""NetworkX's maximum flows."""

from typing import Any

import networkx as nx

import emgraph as eg
from emgraph.backend.networks import Network, Node, decline_if, has_floats, least_weight
from emgraph.results.result import Result


def maximum_flow(
    flowG: Network, _s: Node, _t: Node, capacity: Any = "capacity", flow_func: Any = None
) -> tuple[int, dict[Node, dict[Node, int]]]:
    found = _flow(flowG, _s, _t, capacity, flow_func)
    flows: dict[Node, dict[Node, int]] = {node: {} for node in flowG.nodes()}
    for tail, head in flowG.edges():
        flows[tail][head] = 0
        if not flowG.is_directed():
            flows[head][tail] = 0
    for tail, head, amount in flowG.rows(found, "src", "dst", "flow"):
        flows[tail][head] = amount
    return found.summary["value"], flows


def maximum_flow_value(
    flowG: Network, _s: Node, _t: Node, capacity: Any = "capacity", flow_func: Any = None
) -> int:
    return _flow(flowG, _s, _t, capacity, flow_func).summary["value"]


minimum_cut_value = maximum_flow_value


def _flow(G: Network, source: Node, target: Node, capacity: Any, flow_func: Any) -> Result:
    decline_if(flow_func is not None, "a flow_func")
    if G.is_multigraph():
        raise nx.NetworkXError("MultiGraph and MultiDiGraph not supported (yet).")
    for node in (node for node in (source, target) if node not in G):
        raise nx.NetworkXError(f"node {node} not in graph")
    if source == target:
        raise nx.NetworkXError("source and sink are the same node")
    decline_if(not G.has_everywhere(capacity), "edges of unlimited capacity")
    graph = G.weighed(capacity)
    decline_if(has_floats(graph) or least_weight(graph) < 0, "fractional or negative capacities")
    column = "weight" if G.has(capacity) else None
    ends: Any = {"source": G.id_of(source), "target": G.id_of(target)}
    return eg.flow(graph, **ends, capacity=column, zones="false")
