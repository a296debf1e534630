"""Each kind of thing that the store keeps, and how it is written and read."""
