"""Lasting identities for quantities, errors and rules, so that history survives the edits of a model."""
