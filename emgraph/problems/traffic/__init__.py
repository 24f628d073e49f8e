"""What each link carries when demands follow shortest paths."""
