"""Answers questions about any range of time, from the records."""
