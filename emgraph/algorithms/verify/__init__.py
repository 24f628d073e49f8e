"""Verifiers. Each checks a result's defining properties with code of its own.

They read the edge table, where the algorithms read the index.
"""
