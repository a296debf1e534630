"""Reads a server's history."""
