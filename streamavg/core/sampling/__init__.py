"""The uncertainty that comes from sampling itself (Met4H2 D7 clause 13; Spazzini and Bich 2024)."""
