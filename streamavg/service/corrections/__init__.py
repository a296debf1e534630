"""Appends corrections to their file, and brings them into the store."""
