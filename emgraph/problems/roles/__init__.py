"""Roles: vertices with the same, or alike, patterns of ties (Baur and others, 2009)."""
