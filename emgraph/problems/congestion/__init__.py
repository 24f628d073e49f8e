"""The edges and vertices that the most routes cross."""
