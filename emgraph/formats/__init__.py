"""Outside files as tables of rows. What the columns mean is decided by `ingest`."""
