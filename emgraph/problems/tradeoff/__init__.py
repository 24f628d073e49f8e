"""Spanning trees under two costs."""
