"""The failures that users are meant to see. Each message names the place and the mend."""

import difflib
from collections.abc import Iterable


class StreamavgError(Exception):
    """Something failed at run time."""

    exit_status = 1


class InputError(StreamavgError, ValueError):
    """A call, a model or an input file is wrong."""

    exit_status = 2


class ArgumentError(InputError, TypeError):
    """A function of the Python interface got an unknown argument, or one of the wrong type."""


class SourceError(StreamavgError):
    """Samples could not be read. This never means that there are none."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Returns the end of a message about an unknown name: the nearest known name, or else a list of them."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold()[:200], by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    if not by_folded:
        return "none is defined"
    names = sorted(by_folded.values())
    return "choose from " + ", ".join(names[:12]) + (", …" if len(names) > 12 else "")
