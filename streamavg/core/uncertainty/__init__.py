"""The law of propagation of uncertainty (JCGM 100), with errors that are correlated over time."""
