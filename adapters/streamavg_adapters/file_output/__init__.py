"""The `file` output."""
