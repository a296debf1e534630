"""Turns water and steam, `[dp_meters]` and `[oils]` into ordinary functions and variables."""
