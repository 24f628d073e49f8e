"""Breadth-first levels. The external methods are those of Ajwani and Meyer (2009, section 6)."""
