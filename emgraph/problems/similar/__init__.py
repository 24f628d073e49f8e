"""The vertices that share the most neighbours with each vertex."""
