"""What verifiers share. They read the edge table, where the methods read the index."""
