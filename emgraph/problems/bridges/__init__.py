"""Bridges, articulation points and ear decompositions."""
