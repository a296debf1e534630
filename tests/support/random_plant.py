"""A seeded random plant with every method and kind of effect, and samples with every kind of fault."""

import math
import random
from dataclasses import dataclass, replace

from streamavg.core.samples import BAD, GOOD, UNCERTAIN
from streamavg.core.times import HOUR, MINUTE, SECOND, format_instant
from tests.support.plants import at

FORMULAS = [
    "a + b",
    "a - 2 * b + k",
    "a * s",
    "s * b / k",
    "a / b",
    "b / s + a * t",
    "s / a",
    "s - t",
    "-s + 3",
    "k / t",
    "a * b",
    "sqrt(abs(s * t)) + exp(s / 100) * log(k)",
    "max(s, t + 0.001) ** 1.5",
    "(a + b) * s - a * s",
    "c / 7 + a",
    "s + a",
    "k + b + a",
    "s + t - a",
    "(k + b) - (s + t) + a",
    "c - (k + 1) - -(a - 3)",
    "(s + t) * a",
    "max(a, b, k)",
    "max(a - 50, s - 50) + min(a, b)",
    "min(a - 50, b)",
    "max(s, s, t)",
]
CHOICES = [
    "if(a > 50, a, 0)",
    "if(a > 45 and s < 55, a + b, b)",
    "if(not s >= 50 or b == 0, s, t) * a",
    "if(a != 0 and (s > t or b <= 40), k, 2 * k)",
    "if(s > 50, if(b > 50, a, s - t), sqrt(t)) + b",
    "if(if(a > b, a, b) > 55, max(s, t), s + t)",
    "if(a > 60 or b > 60 and not c > 40, c, a / b)",
]
RATIOS = [("a", "b"), ("c", "a"), ("b", "b"), ("gated", "b"), ("c", "gated"), ("a", "surplus")]
# These two effects are correlated.
_METER_DOF = {"a": ", dof = 12", "s": ", dof = 7"}


@dataclass
class RandomPlant:
    text: str
    samples: dict
    start: int
    end: int


def random_plant(seed):
    rng = random.Random(seed)
    unit = rng.choice([10, 15, 30, 60])
    # Across midnight at the end of a month.
    start = at("2026-01-31T22:00")
    end = start + 4 * HOUR
    text = f'[plant]\nunit_time = "{unit}min"\n' + "confidence_factor = 2\n" * (rng.random() < 0.3)
    text += f'[tags.on]\nmethod = "step"\nmax_gap = "{rng.choice([40, 600])}min"\n'
    samples = {"on": [(t, float(rng.random() < 0.6), q) for t, _, q in _samples(rng, start, end, 35)]}
    for name in "abst":
        text += _tag(rng, name)
        samples[name] = _samples(rng, start, end, rng.choice([3, 8, 25, 70]))
    text += '[tags.c]\nmethod = "counter"\ntotal = "h"\nunit = "h"\nmax_rate = 100\nmax_gap = "20min"\n'
    text += "rollover = 1100\n" * (rng.random() < 0.5)
    text += (
        'uncertainty = [{ name = "m", percent = 1 }, { name = "r", percent = 2, correlation = "random" }]\n'
    )
    samples["c"] = _counter(rng, start, end, 1100 if "rollover" in text else math.inf)
    text += '[constants.k]\nvalue = 2.5\nuncertainty = [{ name = "book", percent = 1, dof = 9 }]\n'
    for index, formula in enumerate(rng.sample(FORMULAS, 6)):
        text += f'[variables.v{index}]\nformula = "{formula}"\n' + 'total = "h"\n' * (rng.random() < 0.5)
        text += 'weight = "b"\n' * (rng.random() < 0.25)
    text += '[variables.nested]\nformula = "v0 * v1 + v2"\n'
    text += '[variables.voted]\nalternatives = ["a", "s", "b", "k"]\ntotal = "h"\n'
    text += f'combine = "{rng.choice(["first", "mean", "optimal"])}"\n'
    text += '[variables.net]\nformula = "a - b"\n[variables.by_net]\nformula = "s"\nweight = "net"\n'
    text += f'[[correlations]]\nbetween = ["a.meter", "s.meter"]\nr = {rng.uniform(-0.9, 0.9):.2f}\n'
    return RandomPlant(text, samples, start, end)


def with_choices_and_ratios(plant, seed):
    """Returns the plant with other variables in place of its own, and with stops of `a` or `b`."""
    rng = random.Random(seed)
    text = plant.text[: plant.text.index("[variables.")] + plant.text[plant.text.index("[[correlations]]") :]
    stopping = f"[tags.{rng.choice('ab')}]\n"
    if "active_when" not in text.partition(stopping)[2].partition("[tags.")[0]:
        text = text.replace(stopping, stopping + 'active_when = "on > 0.5"\n')
    for index, formula in enumerate(CHOICES):
        text += f'[variables.w{index}]\nformula = "{formula}"\n' + 'total = "h"\n' * (rng.random() < 0.5)
    text += '[variables.gated]\nformula = "if(s > 45, a, 0)"\ntotal = "h"\n'
    text += '[variables.surplus]\nformula = "a - b"\ntotal = "h"\n'
    for first, second in RATIOS:
        text += f'[variables.{first}_per_{second}]\nratio = ["{first}", "{second}"]\n'
        text += 'unit = "%"\n' * (rng.random() < 0.5)
    return replace(plant, text=text)


def with_changes(plant, seed):
    """Returns the plant with changes of its tags, its constant and its variables. Its samples are then by address."""
    rng = random.Random(seed)
    text, samples = plant.text, dict(plant.samples)

    def times():
        # They are an hour apart, so that no two fall into one interval. Some are before or after the range.
        hours = sorted(rng.sample(range(-1, 5), rng.choice([0, 1, 1, 2, 3])))
        return [plant.start + hour * HOUR - rng.choice([0, 0, 7, 30]) * MINUTE for hour in hours]

    def add(section, name, time, keys):
        nonlocal text
        text += f"[[{section}.{name}.changes]]\nfrom = {format_instant(time)}\n" + "\n".join(keys) + "\n"

    for name in ("on", *"abstc"):
        in_service, scale = True, 1
        for time in times():
            keys = [key for key in _changed_keys(rng, name) if rng.random() < 0.35]
            if rng.random() < 0.15 or (not in_service and rng.random() < 0.7):
                in_service = not in_service
            keys.append(f"in_service = {str(in_service).lower()}")
            if rng.random() < 0.45:
                if name in "abst" and rng.random() < 0.5:
                    scale = 100 if scale == 1 else 1
                    keys = [
                        key for key in keys if not key.startswith(("uncertainty", "remove", "valid_range"))
                    ]
                    keys += [f'unit = "{"%" if scale == 100 else "1"}"', 'remove = ["cutoff", "valid_range"]']
                    keys.append(_changed_effects(rng, name))
                address = f"{name}{len(samples)}"
                keys.append(f'address = "{address}"')
                other = _samples(rng, plant.start, plant.end, rng.choice([8, 25]))
                samples[address] = {
                    "on": [(t, float(value > 40), quality) for t, value, quality in other],
                    "c": [sample for sample in samples["c"] if rng.random() < 0.8],
                }.get(name, [(t, value * scale, quality) for t, value, quality in other])
            add("tags", name, time, keys)
    for time in times():
        keys = [f"value = {rng.uniform(2, 3):.2f}", f"replaced = {rng.choice(['true', 'false'])}"]
        add(
            "constants",
            "k",
            time,
            keys + ['uncertainty = [{ name = "book", percent = 3, dof = 9 }]'] * rng.randint(0, 1),
        )
    for name in ("v0", "v1", "v2", "v3"):
        for time in times():
            add(
                "variables",
                name,
                time,
                [f'formula = "{rng.choice([*FORMULAS, "2 * k"] if name == "v0" else FORMULAS)}"'],
            )
    for time in times():
        add("variables", "voted", time, [rng.choice(['alternatives = ["b", "a", "k"]', 'formula = "a + b"'])])
    return replace(plant, text=text, samples=samples)


def _changed_keys(rng, name):
    keys = ["replaced = true", f'max_gap = "{rng.choice([10, 45, 180])}min"']
    if name == "c":
        effects = '{ name = "m", percent = 3 }, { name = "r", percent = 1, correlation = "random" }'
        return [*keys, f"uncertainty = [{effects}]", f"max_rate = {rng.choice([60, 200])}"]
    if name == "on":
        return keys
    return [
        *keys,
        f'method = "{rng.choice(["linear", "step", "mean"])}"',
        rng.choice(['active_when = "on > 0.5"', 'remove = ["active_when"]']),
        "accept_uncertain = true",
        "calibrations = [2026-01-31T23:40:00Z]",
        _changed_effects(rng, name),
    ]


def _changed_effects(rng, name):
    """Returns other effects, of which some have the names of earlier ones and all have other sizes."""
    line = _tag(rng, name).splitlines()[-1]
    return (
        line.replace("percent = 1,", "percent = 2,")
        .replace("percent = 3,", "percent = 5,")
        .replace("absolute = 0.", "absolute = 1.")
    )


def _tag(rng, name):
    keys = [
        f'method = "{rng.choice(["linear", "step", "mean"])}"',
        f'max_gap = "{rng.choice([10, 45, 180])}min"',
    ]
    keys += ['total = "h"'] * (name in "ab") + ['weight = "a"'] * (name == "t")
    optional = [
        'active_when = "on > 0.5"',
        "cutoff = 32",
        "valid_range = [15, 85]",
        "accept_uncertain = true",
    ]
    keys += [key for key in [*optional, 'sample_interval = "4min"'] if rng.random() < 0.35]
    keys.append("calibrations = [2026-01-31T22:50:00Z, 2026-01-31T22:55:00Z, 2026-02-01T00:30:00Z]")
    effects = [
        'name = "noise", percent = 3, correlation = "random", dof = 6',
        'name = "bits", absolute = 0.5, distribution = "triangular", correlation = "random"',
        'name = "cal", bands = [{ below = 50, absolute = 1 }, { percent = 1 }], k = 2, correlation = "calibration"',
        'name = "drift", percent = 2, per = "3h", correlation = "calibration", dof = 3',
        'name = "ageing", absolute = 1, per = "1h"',
        'name = "wander", absolute = 0.7, correlation = "50min"',
        f'name = "weather", percent = {rng.uniform(0.5, 2):.2f}, correlation = "2h", shared = "weather", dof = 20',
        f'name = "rig", percent = {rng.uniform(0.5, 2):.2f}, shared = "rig"',
    ]
    chosen = [
        'name = "meter", percent = 1, distribution = "rectangular"' + _METER_DOF.get(name, ""),
        *rng.sample(effects, 4),
    ]
    keys.append("uncertainty = [" + ", ".join(f"{{ {effect} }}" for effect in chosen) + "]")
    return f"[tags.{name}]\n" + "\n".join(keys) + "\n"


def _stamps(rng, start, end, minutes):
    time = start - 3 * HOUR
    while time < end + 3 * HOUR:
        step = rng.expovariate(1 / minutes) * (12 if rng.random() < 0.03 else 1)
        time += round(step * 60) * SECOND + SECOND
        # Some fall on the bounds of intervals.
        time += -time % (30 * MINUTE) if rng.random() < 0.1 else 0
        yield time


def _samples(rng, start, end, minutes):
    def value():
        return math.nan if rng.random() < 0.03 else round(rng.uniform(10, 90), 6)

    return [
        (t, value(), rng.choices([GOOD, UNCERTAIN, BAD], [20, 1, 1])[0])
        for t in _stamps(rng, start, end, minutes)
    ]


def _counter(rng, start, end, rollover):
    samples, reading, last, zeros = [], 900.0, start - 3 * HOUR, 0
    for time in _stamps(rng, start, end, 6):
        reading, last = (reading + rng.uniform(0, 90) * (time - last) / HOUR) % rollover, time
        fault = rng.random()
        zeros = rng.randint(1, 3) if fault < 0.04 else max(zeros - 1, 0)
        if 0.04 < fault < 0.055:
            reading = rng.uniform(0, 300)
        shown = 0.0 if zeros else 99999.0 if fault > 0.97 else reading * 0.992 if fault > 0.93 else reading
        samples.append((time, shown, BAD if rng.random() < 0.05 else GOOD))
    return samples
