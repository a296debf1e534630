"""Keeps results, their revisions and what is needed to roll them up. `store.py` is the way in."""
