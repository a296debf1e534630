"""The section `[alarms]` of a model."""
