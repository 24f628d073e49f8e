"""Seeded synthetic graphs, as streams of edge batches."""
