"""The kinds of position that a store keeps. The words belong to the store's format."""

# By tag: the start of the time that is the daemon's to read.
BEGINNING = "beginning"
# By tag: the earliest `plant.start` that the daemon has acted on.
START = "start"
# By tag: the digest of the rules and the address that the daemon last read it with.
RULES = "rules"
# By such a digest: the time from which late data may have been missed since a tag left those rules.
LEFT = "left"
# By output: the sequence number of the last row that it has delivered.
OUTPUT = "output"


def pass_kind(index: int) -> str:
    """Returns the kind that says, by tag, how far a read pass has come. Pass 0 is the first reading."""
    return f"read {index}"


def owed_kind(source: str) -> str:
    """Returns the kind that says, by tag, from when a source must be read again after a restart."""
    return f"owed {source}"


def checksum_kind(source: str) -> str:
    """Returns the kind that holds, by the start of each day, the checksum of a source's samples."""
    return f"checksum {source}"


def is_by_tag(kind: str) -> bool:
    """Tells whether the positions of a kind are named by tags, and so must follow a rename."""
    return kind not in (OUTPUT, LEFT) and not kind.startswith("checksum ")
