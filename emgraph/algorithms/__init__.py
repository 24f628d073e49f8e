"""Graph algorithms. They see vertex indices and array blocks, never ids or Parquet."""
