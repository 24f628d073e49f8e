"""The graph of groups."""
