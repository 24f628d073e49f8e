"""Questions about routed traffic."""
