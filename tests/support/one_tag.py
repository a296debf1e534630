"""The rows of a model with the one tag x, for tests of the rules that turn samples into averages."""

from streamavg.core.samples import GOOD
from tests.support.plants import at, computed, model_of


def raw(samples):
    """Samples for a MemorySource from (time, value) or (time, value, quality). A time is text or an instant."""
    return [(at(t) if isinstance(t, str) else t, value, *(rest or [GOOD])) for t, value, *rest in samples]


def spaced(step, values, start="00:00"):
    return [(at(start) + index * step, value) for index, value in enumerate(values)]


def rows_of_x(folder, keys, samples, start, end, period="all", plant="", name="x", **options):
    model = model_of(folder, f"[plant]\n{plant}\n[tags.x]\n{keys}")
    rows = computed(model, {"x": raw(samples)}, period, at(start), at(end), **options)
    return [row for row in rows if row["variable"] == name]


def column(rows, field):
    return [row[field] for row in rows]


def fields(row, *names):
    return tuple(row[name] for name in names)
