"""Orders of a directed graph: depth first, topological, and by strong component."""
