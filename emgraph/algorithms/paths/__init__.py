"""Shortest paths: from one source, between two vertices, and between many."""
