"""Budget, scratch, threads, progress, I/O counters and errors: one `Run`, passed down."""
