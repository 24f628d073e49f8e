"""Distances between many sources and many targets."""
