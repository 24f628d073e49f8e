"""The public functions. Each validates its arguments, then runs an algorithm on a store."""
