"""Seeded damage to what users write. Each input gives a result or a short InputError, and nothing else.

Set FUZZ_ROUNDS for a longer search. Time and memory are bounded by the limits that the last tests reach.
"""

import os
import random
import re
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from streamavg.core.calendar import Calendar
from streamavg.core.times import LONGEST_DURATION, MINUTE, parse_duration
from streamavg.errors import InputError
from streamavg.model.formulas.parser import parse_formula
from streamavg.model.loader import load_model
from streamavg.model.parse_time import instant_of
from streamavg.model.toml_file import LARGEST_FILE
from streamavg.model.units import parse_unit, standard_unit
from tests.support.bounds import bounded_memory, bounded_time
from tests.support.plants import at, computed, model_of

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
ODD = [
    *"\0\1\n\t\\\"'`[](){}.,:;=#%^*/+-_ ",
    *"²³¹⁻°µ٣½ßİ\u00a0\ufeff😀",
    "9" * 30,
    "1e308",
    "1e-320",
    "0",
    "nan",
    "inf",
]
LONGEST_MESSAGE = 1500


def damaged(rng, text):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3])
        text = text[:start] + rng.choice([*ODD, "", "", text[start:end] * 2]) + text[end:]
    return text


def accepted(read, texts):
    """Returns what was read. Any other failure than a short InputError fails the test, with the text."""
    results, refused = [], 0
    for text in texts:
        try:
            with bounded_time(10):
                results.append(read(text))
        except InputError as error:
            assert 0 < max(map(len, str(error).splitlines())) < LONGEST_MESSAGE, text
            refused += 1
        except Exception as error:
            raise AssertionError(repr(text)) from error
    assert results and refused
    return results


def test_units():
    rng = random.Random(1)
    names = "m3 Nm3 kWh degC barg % ppm rpm scfm tph KW h s kg 1000 1e99 0 dB pi _ fm3 mol% delta_degC kdegC".split()  # noqa: SIM905
    signs = ["/", "*", " ", "^2/", "^-9*", "^0.5 ", "/(", ")", "-1 ", "9 "]

    def random_unit():
        return "".join(rng.choice(names) + rng.choice(signs) for _ in range(rng.randrange(5))) + rng.choice(
            names
        )

    texts = [random_unit() for _ in range(300 * ROUNDS)]
    texts += [damaged(rng, text) for text in texts]
    assert all(1e-100 < unit.scale < 1e100 for unit in accepted(parse_unit, texts))
    for text, standard in accepted(lambda text: (text, standard_unit(text)), texts):
        assert "[" in text or parse_unit(standard) == parse_unit(text)


def test_durations():
    rng = random.Random(2)
    texts = [damaged(rng, rng.choice(["250ms", "15min", "1.5h", "36500d"])) for _ in range(2000 * ROUNDS)]
    assert all(0 <= duration <= LONGEST_DURATION for duration in accepted(parse_duration, texts))


def test_times():
    rng = random.Random(3)
    calendar = Calendar(15 * MINUTE, ZoneInfo("Europe/Berlin"), timedelta(hours=6))
    forms = [
        "2026-10-25T02:30:00.5+02:00", "1970-01-01T00:00+23:59", "2150-12-31T24:00Z", "31.01.2026 7:30",
        "1/31/2026 12:15 am", "Jan 31, 2026", "2026-W05-6", "2026", "9999-12-31 24:00",
    ]  # fmt: skip
    texts = [damaged(rng, rng.choice(forms)) for _ in range(3000 * ROUNDS)]
    instants = accepted(lambda text: instant_of(text, calendar), texts)
    assert at("1969-12-30T00:00") < min(instants) and max(instants) < at("2151-01-02T00:00")


QUANTITIES = """
[plant]
atmosphere = "baro"
[tags]
baro = { unit = "hPa" }
p = { unit = "barg" }
t = { unit = "degC" }
o2 = { unit = "%" }
n = { unit = "rpm" }
m = { unit = "kg/h" }
[constants]
k = { value = 3600 }
zero = { value = 0 }
"""
# Each group has the leaves of one dimension, and the units that a result may have.
LEAVES = [
    (["p", "baro", "1.013 [bar]", "0 [barg]"], ["barg", "kPa"]),
    (["t", "273.15 [K]", "-5 [degC]"], ["degC", "K"]),
    (["n", "2 [Hz]"], ["rpm", "1/s"]),
    (["m", "0 [t/h]", "n * 2 [kg]"], ["t/h"]),
    (["o2", "k", "zero", "0", "21", "100", "pi", "1e308", "1e-320", "21 [%]", "5 [ppm]"], ["%", ""]),
]
FORMS = [
    "A + A",
    "A - A",
    "(A)",
    "-A",
    "(A) * N",
    "N * A",
    "(A) / (N)",
    "max(A, A)",
    "abs(A)",
    "sqrt((A) ** 2)",
]
FORMS += ["(A) * (N) ** (N)", "(A) * (X) / (X)"]


def random_formula(rng, leaves, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(leaves)
    groups = {"A": leaves, "N": LEAVES[-1][0], "X": rng.choice(LEAVES)[0]}
    return re.sub("[ANX]", lambda hole: random_formula(rng, groups[hole[0]], depth - 1), rng.choice(FORMS))


def test_the_text_of_formulas():
    rng = random.Random(4)
    texts = [damaged(rng, random_formula(rng, rng.choice(LEAVES)[0], 2)) for _ in range(1500 * ROUNDS)]
    for nodes in accepted(parse_formula, texts):
        assert sum(1 - node.arity for node in nodes) == 1


def test_formulas_through_the_checks_of_units(tmp_path):
    rng = random.Random(5)

    def random_model():
        leaves, units = rng.choice(LEAVES)
        text = QUANTITIES
        for name, usable in (("w", leaves), ("v", [*leaves, "w", "w"])):
            formula = random_formula(rng, usable, rng.randrange(4))
            text += f"[variables.{name}]\nformula = '{formula}'\nunit = '{rng.choice(units)}'\n"
        return text

    models = accepted(lambda text: model_of(tmp_path, text), [random_model() for _ in range(60 * ROUNDS)])
    samples = {name: [(at("00:00"), 2.0, 0)] for name in models[0].tags}
    for model in models[: 10 * ROUNDS]:
        assert computed(model, samples, "unit", at("00:00"), at("00:15"))[-1]["variable"] == "v"


VALUES = [
    "0",
    "-1",
    "1e308",
    "9" * 400,
    "nan",
    "true",
    '""',
    '"x"',
    "[]",
    "[[]]",
    "{}",
    "[{}]",
    "0001-01-01",
    "07:30:00",
]


def test_whole_model_files(tmp_path):
    rng = random.Random(6)
    examples = sorted((Path(__file__).parents[2] / "examples").glob("*/*.toml"))
    originals = [path.read_text(encoding="utf-8") for path in examples]

    def random_file():
        text = rng.choice(originals)
        if rng.random() < 0.3:
            return damaged(rng, text)
        value = rng.choice(list(re.finditer(r'(?<== )("[^"\n]*"|[-\d.e]+|\[[^][]*\])', text)))
        return text[: value.start()] + rng.choice([*VALUES, damaged(rng, value[0])]) + text[value.end() :]

    def load(text):
        path = tmp_path / "model.toml"
        path.write_text(text, encoding="utf-8")
        return load_model(path)

    assert all(model.quantities for model in accepted(load, [random_file() for _ in range(25 * ROUNDS)]))


def doubling_chain(operation, unit):
    """Each variable uses the one before it twice, so that writing them all out would take 2 ** 60 terms."""
    text = f"[tags.v0]\nunit = '{unit}'\n"
    for level in range(1, 61):
        text += (
            f"[variables.v{level}]\nunit = '{unit}'\nformula = '{operation.replace('x', f'v{level - 1}')}'\n"
        )
    return text


@pytest.mark.parametrize(
    "text",
    [
        doubling_chain("(x + x) / 2", "K"),
        doubling_chain("7 * x + 7 * x", "kg"),
        doubling_chain("3 * x * x", ""),
        f"[tags.x]\nunit = 'degC'\n[variables.v]\nunit = 'degC'\nformula = '({' + '.join('x' * 1000)}) / 1000'",
        f"[tags.x]\n[variables.v]\nformula = '{' * '.join(['x', '7'] * 500)}'",
        f"[tags.x]\n[variables.v]\nformula = '{'abs(' * 99}x{')' * 99}'",
    ],
    ids=["mean", "sum", "product", "long sum", "long product", "deep"],
)
def test_a_large_model_takes_little_memory(tmp_path, text):
    parse_unit("K")
    # Reading reserves the size of the largest file.
    with bounded_memory(LARGEST_FILE + 4 * 2**20), bounded_time(30):
        assert model_of(tmp_path, text + "\n").variables


@pytest.mark.parametrize(
    "read", [parse_unit, parse_duration, parse_formula, lambda text: instant_of(text, None)]
)
@pytest.mark.parametrize("piece", ["(", "1", " x", "[", "`"])
def test_a_huge_text_is_refused_in_a_few_words(read, piece):
    with bounded_time(10), bounded_memory(50_000_000), pytest.raises(InputError) as caught:
        read(piece * 1_000_000)
    assert len(str(caught.value)) < 300
