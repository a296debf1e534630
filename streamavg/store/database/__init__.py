"""The tables, the views and the connection: all that is about SQL and not about a model."""
