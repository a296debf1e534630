"""The mathematics of water and steam, differential-pressure meters and oil volumes. It has no I/O."""
