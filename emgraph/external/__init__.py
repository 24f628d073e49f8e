"""Streams, the sorter, spools and the block pool. Nothing here knows of graphs."""
