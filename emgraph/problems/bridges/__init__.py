"""Bridges and ear decompositions."""
