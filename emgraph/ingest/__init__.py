"""From tables of rows to a store."""
