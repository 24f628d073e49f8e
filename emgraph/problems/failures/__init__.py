"""What the failure of each link or vertex would do."""
