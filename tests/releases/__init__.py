"""What release 1 offered and answered, pinned through the public interface alone."""
