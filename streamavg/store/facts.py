"""The names of a store's facts. The words belong to the store's format."""

FORMAT = "format"
CALENDAR = "calendar"
# The sequence number of the last row that was written. It may be raised, as gaps do no harm.
SEQUENCE = "sequence"
LOCKED_TO = "locked_to"
PRUNED_TO = "pruned_to"
# After a restore, a row that starts before `RESTORED_AT` is written with at least this revision.
REVISION_FLOOR = "revision_floor"
RESTORED_AT = "restored_at"
