"""Records the nodes that have no history."""
