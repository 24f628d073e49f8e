"""Harmonic closeness, and the mean distance."""
