"""The tables `[networks.NAME]`: balances between totals, and relations between period values."""
