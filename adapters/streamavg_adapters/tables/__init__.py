"""Reads samples from a table, for the `file` and `sql` sources alike."""
