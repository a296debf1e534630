"""How many values one reply may be asked to hold."""

MOST_VALUES = 200_000
# Never 0, for "no limit": some servers answer that with empty pages without end.
SMALLEST_PAGE = 100


class ReplySize:
    """A server's limit on replies, as far as it is known. It outlives a session, as a large reply may end one."""

    def __init__(self) -> None:
        self.values = MOST_VALUES
        # The most values that the reply now awaited may hold; 0 if none is awaited.
        self.awaited = 0

    def halve(self, refused: int) -> bool:
        """Notes that a reply of this many values was too large. Returns False if it was already the smallest."""
        if refused <= SMALLEST_PAGE:
            return False
        self.values = min(self.values, max(refused // 2, SMALLEST_PAGE))
        return True
