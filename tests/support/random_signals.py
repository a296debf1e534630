"""Gives a random plant's tags conditions on several tags, transforms, spans, delays and values held backwards."""

import random
import re
from dataclasses import replace

from streamavg.core.times import HOUR, MINUTE, format_instant

CONDITIONS = [
    "on > 0.5 and s > 25",
    "on > 0.5 or t >= 50",
    "not (on < 0.5 and s < t)",
    "s > 20 and (on == 1 or not t > 60) and a > -1",
    "40 < t",
]
TRANSFORMS = [
    "12.5 * sqrt(x - 20)",
    "curve(x)",
    "if(x > 30, x, 2 * x) + 1",
    "max(curve(x / 2 + 10), 30) - log(x)",
]
DELAYS = ["90s", "7min", "30min", "100min"]
TABLE = "[tables.curve]\npoints = [[14, 10], [50, 70], [85, 95]]\n"
OF_SPAN = (
    '{ name = "cell", percent_of_span = 0.4, k = 2 }, '
    '{ name = "range", bands = [{ below = 45, percent_of_span = 1 }, { percent = 1 }], correlation = "random" }, '
)


def with_signal_keys(plant, seed, has_changes):
    """Of the plant's variables, only one formula is left."""
    rng, changes = random.Random(seed), ""
    text = plant.text[: plant.text.index("[variables.v1]")] + TABLE
    for name in ("on", *"abstc"):
        table = re.search(rf"\[tags\.{name}\]\n.*?(?=^\[)", text, re.DOTALL | re.MULTILINE)[0]
        keys, is_signal = re.sub("active_when.*\n", "", table), name in "abst"
        if is_signal:
            keys = keys.replace("uncertainty = [", f"span = [-10, 120]\nuncertainty = [{OF_SPAN}")
            keys = keys.replace('"mean"', rng.choice(['"mean"', '"step"']))
        choices = [("delay", DELAYS)]
        choices += [("transform", TRANSFORMS), ("active_when", CONDITIONS)] * is_signal
        choices += [("transform", ["0.9 * x"])] * (name == "c") + [("stamp", ["end"])] * ('"step"' in keys)
        keys += "".join(f'{key} = "{rng.choice(values)}"\n' for key, values in choices if rng.random() < 0.55)
        text = text.replace(table, keys)
        for hour in sorted(rng.sample(range(5), rng.randint(0, 2) * has_changes)):
            key, values = rng.choice(choices)
            time = format_instant(plant.start + hour * HOUR - rng.choice([0, 7]) * MINUTE)
            changes += f"[[tags.{name}.changes]]\nfrom = {time}\n"
            changes += rng.choice([f'{key} = "{rng.choice(values)}"\n'] * 2 + [f'remove = ["{key}"]\n'])
            changes += "replaced = true\n" * (rng.random() < 0.3)
    return replace(plant, text=text + changes)
