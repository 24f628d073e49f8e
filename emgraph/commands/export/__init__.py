"""Writing a graph to a file, and reading it back to verify it."""
