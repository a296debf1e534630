"""A made-up plant with the counts of Molin 2008's model M2 (Table 4), whose own formula was not published.

python -m benchmarks.m2 FOLDER [HOURS]

102 inputs occur 302 times in 249 sums, 10 differences, 240 products and 41 quotients. A tree of 540 operations
has 541 leaves, so the other 239 are numbers, where the table counts 184. Every input has a normal error of
1 %, correlated by 0.5 with its neighbours' (Figure 7).
"""

import sys
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

INPUTS = [f"x{number:03}" for number in range(102)]
VARIABLE = "emission"
START = datetime(2026, 1, 1, tzinfo=UTC)


def formula(seed: int = 0) -> str:
    """Returns a sum of 260 terms. In their shapes below, c is a number and x is an input."""
    rng = np.random.default_rng(seed)
    names = iter(rng.permutation((INPUTS * 3)[:302]))
    numbers = iter(rng.uniform(0.5, 2, 239).round(3))
    shapes = ["c * x / x"] * 41 + ["c * x * x"] + ["c * x"] * 197 + ["x"] * 21
    terms = [
        " ".join(
            str(next(numbers if part == "c" else names)) if part in "cx" else part for part in shape.split()
        )
        for shape in rng.permutation(shapes)
    ]
    signs = rng.permutation([" + "] * 249 + [" - "] * 10)
    return terms[0] + "".join(sign + term for sign, term in zip(signs, terms[1:], strict=True))


def readings(hours: int = 1, seed: int = 0) -> np.ndarray:
    """Returns the inputs' values, indexed by (hour, input)."""
    rng = np.random.default_rng(seed)
    return (rng.uniform(0.5, 2, len(INPUTS)) * rng.normal(1, 0.05, (hours, len(INPUTS)))).round(6)


def write_plant(folder: Path, hours: int = 1, seed: int = 0) -> Path:
    """Writes the model and a sample an hour of each input, and gives the model's path."""
    lines = [",".join(["time", *INPUTS])]
    for hour, row in enumerate(readings(hours, seed)):
        lines.append(",".join([(START + timedelta(hours=hour)).isoformat(), *map(str, row)]))
    (folder / "samples.csv").write_text("\n".join(lines) + "\n")
    tables = [
        '[plant]\nname = "M2"\nunit_time = "1h"',
        '[sources.export]\nkind = "file"\npath = "samples.csv"',
        *(
            f'[tags.{name}]\nmethod = "step"\nuncertainty = [{{ name = "meter", percent = 1 }}]'
            for name in INPUTS
        ),
        f'[variables.{VARIABLE}]\nformula = "{formula(seed)}"',
        *(f'[[correlations]]\nbetween = ["{a}.meter", "{b}.meter"]\nr = 0.5' for a, b in pairwise(INPUTS)),
    ]
    (model := folder / "m2.toml").write_text("\n\n".join(tables) + "\n")
    return model


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    print(write_plant(Path(sys.argv[1]), *map(int, sys.argv[2:3])))
