"""Breadth-first search that holds nothing for each vertex (Ajwani and Meyer, 2009, section 6)."""
