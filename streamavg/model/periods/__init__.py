"""The section `[periods]`: shifts, and batches from a tag or a table."""
