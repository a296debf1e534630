"""The word that is shown in place of a value that a row does not have."""


def absence_label(active_time: float, is_complete: bool, otherwise: str) -> str:
    """Returns "inactive" or "missing", or `otherwise` if the row is active and complete.

    A complete row has no value when, for example, its weight was zero all the time.
    """
    if not active_time:
        return "inactive"
    return otherwise if is_complete else "missing"
