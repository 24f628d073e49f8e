"""Manifest, tables, ids, adjacency index and results. Only this package knows the layout."""
