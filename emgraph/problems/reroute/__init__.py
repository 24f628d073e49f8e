"""Steering one flow through a link or a vertex (Bhandari, The Sliding Shortest Path Algorithm)."""
