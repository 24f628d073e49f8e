"""The NetworkX backend. Every `import networkx` imports this file, so it imports nothing."""

from typing import Any

# NetworkX's functions, by the module here that answers them.
_NAMES = {
    "centrality": "betweenness_centrality edge_betweenness_centrality harmonic_centrality pagerank",
    "cohesion": """
        average_clustering clustering core_number k_core k_crust k_shell transitivity triangles""",
    "communities": "leiden_communities louvain_communities",
    "connectivity": """
        articulation_points bridges connected_components has_bridges is_biconnected is_connected
        is_directed_acyclic_graph is_forest is_strongly_connected is_tree is_weakly_connected
        node_connected_component number_connected_components number_strongly_connected_components
        number_weakly_connected_components strongly_connected_components topological_sort
        weakly_connected_components""",
    "flows": "maximum_flow maximum_flow_value minimum_cut_value",
    "forests": """
        maximum_spanning_edges maximum_spanning_tree minimum_cycle_basis minimum_spanning_edges
        minimum_spanning_tree""",
    "paths": """
        all_pairs_dijkstra_path_length all_pairs_shortest_path_length ancestors
        average_shortest_path_length bfs_layers bidirectional_dijkstra bidirectional_shortest_path
        descendants descendants_at_distance dijkstra_path dijkstra_path_length has_path
        multi_source_dijkstra multi_source_dijkstra_path multi_source_dijkstra_path_length
        shortest_path shortest_path_length single_source_dijkstra single_source_dijkstra_path
        single_source_dijkstra_path_length single_source_shortest_path
        single_source_shortest_path_length single_target_shortest_path
        single_target_shortest_path_length""",
}
HOMES = {function: module for module, names in _NAMES.items() for function in names.split()}


def backend_info() -> dict[str, Any]:
    return {
        "backend_name": "emgraph",
        "project": "emgraph",
        "package": "emgraph",
        "short_summary": "Graph algorithms on edge tables far larger than memory.",
        "functions": {function: {} for function in HOMES},
    }
