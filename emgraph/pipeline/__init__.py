"""Scheduled runs: named steps in a TOML file."""
