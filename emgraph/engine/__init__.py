"""What the problems share. It knows graphs, but no problem."""
