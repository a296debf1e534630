"""Figures and durations as the messages of alarms write them."""

from streamavg.core.times import DAY, HOUR, MINUTE, SECOND


def in_words(duration: int) -> str:
    """Returns a duration such as "90 minutes", in the largest unit that divides it."""
    sizes = {"day": DAY, "hour": HOUR, "minute": MINUTE}
    unit, size = next((one for one in sizes.items() if duration % one[1] == 0), ("second", SECOND))
    return f"{duration / size:.12g} {unit}{'' if duration == size else 's'}"


def with_unit(figure: str | float, unit: str | None) -> str:
    """Returns a number, or the text of one, followed by its unit."""
    text = figure if isinstance(figure, str) else f"{figure:.10g}"
    return f"{text} {unit}" if unit else text
