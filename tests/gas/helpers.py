"""Gases as model text, and their averages and covariances."""

from dataclasses import replace

import numpy as np

from streamavg.core.times import MINUTE
from streamavg.core.uncertainty.propagation import Errors
from streamavg.engine.evaluation import evaluate
from tests.support.plants import at, computed, model_of

START, QUARTER = at("00:00"), 15 * MINUTE
EDGES = np.array([START, START + QUARTER])


def gas(components, extra="", name="g", combustion=15, metering=15):
    composition = ", ".join(f'{component} = "{component}"' for component in components)
    return (
        f"[gases.{name}]\ncomposition = {{ {composition} }}\ncombustion_temperature = {combustion}\n"
        f"metering_temperature = {metering}\n{extra}\n"
    )


def constant(name, value, unit, uncertainty=0):
    effects = f'uncertainty = [{{ name = "u", absolute = {uncertainty} }}]\n' * bool(uncertainty)
    return f'[constants.{name}]\nvalue = {value}\nunit = "{unit}"\n{effects}'


def constants(fractions, unit="mol%"):
    return "".join(constant(name, value, unit, size) for name, (value, size) in fractions.items())


def tag(name, unit, effects="", extra=""):
    return f'[tags.{name}]\nunit = "{unit}"\nmethod = "step"\nuncertainty = [{effects}]\n{extra}\n'


def variable(name, formula, unit, extra=""):
    return f'[variables.{name}]\nformula = "{formula}"\nunit = "{unit}"\n{extra}\n'


def evaluated(model):
    """Of a model without tags."""
    return evaluate(model, model.variables, {}, EDGES)


def fixed_gas(folder, fractions, extra="", unit="mol%", more="", **conditions):
    return evaluated(
        model_of(folder, constants(fractions, unit) + more + gas(fractions, extra, **conditions))
    )


def without_normalisation(model):
    """The standard's own examples take the fractions as they come, with no correlation."""
    kept = {name: v for name, v in model.variables.items() if not name.startswith("g.fraction.")}
    fractions = {
        name: model.constants[name.removeprefix("g.fraction.")] for name in model.variables.keys() - kept
    }
    return replace(model, variables=kept, constants={**model.constants, **fractions})


def covariance(*averages):
    """Of quantities on one interval."""
    errors = Errors.of_intervals([[(each, 1.0)] for each in averages], np.diff(EDGES))
    mixes = np.eye(len(averages))[:, :, None]
    return np.array([[errors.covariance(a, b).total[0] for b in mixes] for a in mixes])


def correlation(*averages):
    matrix = covariance(*averages)
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def figures(averages):
    return averages.attributes.value[0], np.sqrt(covariance(averages)[0, 0])


def rows(model, period="unit", **series):
    """By variable, from one sample for each quarter of an hour; None is a bad one."""
    tags = {
        name: [(START + i * QUARTER, x or 0, 2 * (x is None)) for i, x in enumerate(values)]
        for name, values in series.items()
    }
    found = {}
    for row in computed(model, tags, period, START, START + QUARTER * max(map(len, series.values()))):
        found.setdefault(row["variable"], []).append(row)
    return found


def column(found, field):
    return [row[field] for row in found]
