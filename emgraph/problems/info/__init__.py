"""A graph's sizes, degrees and diameter."""
