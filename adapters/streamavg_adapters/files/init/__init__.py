"""`streamavg init`: writes a first model for an export."""
