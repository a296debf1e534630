"""The `webhook` output."""
