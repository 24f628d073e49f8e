"""Clusters of nearby vertices, and the layout that keeps each together on disk."""
