"""Minimum spanning forests. Edges are ordered by (weight, src, dst), so there is just one."""
