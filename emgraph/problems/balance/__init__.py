"""The routing that makes the highest utilization least."""
