"""Bases of the cycle space."""
