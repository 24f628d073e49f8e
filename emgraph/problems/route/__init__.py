"""One shortest path between two vertices."""
