"""What `streamavg reconcile` and the dashboard show of a network."""
