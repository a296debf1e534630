"""Decides what new readings make stale in the store, and computes that again."""
