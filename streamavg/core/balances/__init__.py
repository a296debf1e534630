"""The reconciliation of balances: joint errors, the adjustment, its tests, and the search for drift."""
