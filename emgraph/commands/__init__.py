"""The commands that make, query, check and write out stores."""
