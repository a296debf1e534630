"""Formulas and alternatives: how a variable follows from other averages (Molin 2008, 3.2 and chapter 5)."""
