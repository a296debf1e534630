"""From one tag's samples to its unit-time averages (Molin 2008, 3.1)."""
