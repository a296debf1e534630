"""From unit intervals to hours, days and years (Molin 2008, 3.3)."""
