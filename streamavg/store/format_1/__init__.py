"""Reads a store of format 1, which version 0.1.0 wrote, and brings it to format 2."""
