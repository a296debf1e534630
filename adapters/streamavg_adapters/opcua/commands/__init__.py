"""`streamavg browse` and `streamavg trust`."""
