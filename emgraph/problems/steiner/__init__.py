"""Cheap trees that join given vertices."""
