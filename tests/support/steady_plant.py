"""One interval of 15 minutes in which each tag has a steady value, and stops after some minutes."""

from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import MINUTE
from tests.support.plants import at, computed, model_of

START, END = at("00:00"), at("00:15")


def steady_row(folder, variable, tags, keys='unit = "t/h"', more=""):
    """Returns the row of a variable, which is given by its keys.

    `tags` has (value, minutes) for each tag, and a value of None is missing. Each tag has u = 1 and the given keys.
    """
    text, samples = f"{more}\n[variables.result]\n{variable}\n", {}
    for name, (value, minutes) in tags.items():
        text += f'[tags.{name}_on]\nmethod = "step"\n[tags.{name}]\n{keys}\nmethod = "step"\n'
        text += f'active_when = "{name}_on > 0"\nuncertainty = [{{ absolute = 1 }}]\n'
        samples[name] = [(START, value or 0, BAD if value is None else GOOD)]
        samples[f"{name}_on"] = [(START - MINUTE, 1, GOOD), (START + minutes * MINUTE, 0, GOOD)]
    rows = computed(model_of(folder, text), samples, "unit", START, END)
    return next(row for row in rows if row["variable"] == "result")
