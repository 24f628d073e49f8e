"""Searches: breadth first, depth first and by distance; from one end or from both."""
