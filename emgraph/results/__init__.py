"""What commands give back: the result type, output files and SQL."""
