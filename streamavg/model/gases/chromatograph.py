"""Reads a gas's standards and calibrations, which turn peak areas into raw fractions."""

from collections.abc import Mapping, Sequence

from streamavg.errors import InputError, did_you_mean
from streamavg.gas.calibration import MOST_DEVIATION, Fit, Point, analysis_function, fitted
from streamavg.model.gases.names import GasScope, require_library
from streamavg.model.gases.schema import CalibrationTable, GasTable
from streamavg.model.parse_time import instant_of
from streamavg.model.schema import ConstantTable, EffectTable

# One component's fits by the time from which each holds, with the standards of its points.
Fits = dict[int, tuple[Sequence[str], Fit]]


def fits_of(scope: GasScope, table: GasTable) -> dict[str, Fits]:
    """Fits the calibrations, and returns the fits of each component that has any."""
    mistakes, calendar = scope.draft.mistakes, scope.draft.calendar
    if table.calibrations and table.normalised:
        mistakes.add((*scope.place, "normalised"), "peak areas are not normalised; remove `normalised`")
    if table.standards and not table.calibrations:
        mistakes.add(
            (*scope.place, "standards"), f"no calibration uses them; add [[gases.{scope.gas}.calibrations]]"
        )
    found: dict[str, Fits] = {}
    for index, calibration in enumerate(table.calibrations):
        place, start = (*scope.place, "calibrations", index), index
        with mistakes.at(*place, "date"):
            # Averages cannot be split, so an interval has the calibration that holds for most of it.
            start = calendar.ceiling(instant_of(calibration.date, calendar) - calendar.unit_time // 2)
        with mistakes.at(*place, "responses"):
            for component, points in _points(table, calibration).items():
                if start in found.setdefault(component, {}):
                    raise InputError(
                        f"{component} has another calibration in the same unit interval; remove one"
                    )
                found[component][start] = (
                    list(points),
                    _fit(component, list(points.values()), calibration.degree),
                )
    return found


def calibrated(scope: GasScope, table: GasTable, component: str, fits: Fits) -> str:
    """Declares the errors of a component's calibrations, and returns the formula for its raw fraction."""
    standards = {name: table.standards[name] for used, _ in fits.values() for name in used}
    fractions, errors, area = [], [], table.composition[component]
    for name, standard in standards.items():
        value, size = standard.fractions[component]
        fractions.append(f"standard.{name}.{component}")
        certificate = EffectTable(name="certificate", absolute=size, k=standard.k)
        scope.constants[fractions[-1]] = ConstantTable(value=value, unit="%", uncertainty=[certificate])
        errors.append(f"response.{name}.{component}")
        repeatability = EffectTable(name="calibration", absolute=1, correlation="calibration")
        scope.constants[errors[-1]] = ConstantTable(value=0, uncertainty=[repeatability])
        scope.draft.renewals[scope.full(errors[-1])] = sorted(fits)
    certified = {name: standard.fractions[component][0] for name, standard in standards.items()}
    function = analysis_function(
        certified, fits, scope.reason("the analysis is before the first calibration")
    )
    units = [scope.draft.unit_of(area), *["%"] * len(fractions), *[None] * len(errors)]
    scope.function(f"analysis.{component}", function, units, "%")
    operands = [area, *map(scope.full, fractions + errors)]
    return f"analysis.{component}({', '.join(f'`{name}`' for name in operands)})"


def _points(table: GasTable, calibration: CalibrationTable) -> Mapping[str, Mapping[str, Point]]:
    """Returns the points of one calibration, by component and then by standard."""
    points: dict[str, dict[str, Point]] = {}
    for name, responses in calibration.responses.items():
        if name not in table.standards:
            raise InputError(f"unknown standard {name!r}; {did_you_mean(name, table.standards)}")
        standard = table.standards[name]
        for component, (response, spread) in responses.items():
            for known, owner in (
                (table.composition, "`composition`"),
                (standard.fractions, f"standard {name}"),
            ):
                if component not in known:
                    raise InputError(f"{component!r} is not in {owner}; {did_you_mean(component, known)}")
            fraction, size = standard.fractions[component]
            points.setdefault(component, {})[name] = Point(fraction, size / standard.k, response, spread)
    return points


def _fit(component: str, points: Sequence[Point], degree: int) -> Fit:
    """Fits one component's points. Raises InputError if they are too few or too far from the fit."""
    if len(points) == 1 and degree == 1:
        if not points[0].fraction or not points[0].response:
            raise InputError(f"the one point of {component} needs a fraction and a response above 0")
        return fitted(points, degree)
    if min(len({p.response for p in points}), len({p.fraction for p in points})) <= degree:
        raise InputError(
            f"{component} needs {degree + 1} different points for degree {degree}; add standards"
        )
    if not all(p.fraction_uncertainty and p.response_uncertainty for p in points):
        raise InputError(f"the regression of {component} weighs by the uncertainties, so none can be 0")
    require_library("odrpack")
    fit = fitted(points, degree)
    if fit.deviation > MOST_DEVIATION:
        raise InputError(
            f"a point of {component} is {fit.deviation:.2f} standard uncertainties off the fitted function, and "
            f"ISO 6143 allows {MOST_DEVIATION:g}; check the points and their uncertainties, or raise `degree`"
        )
    return fit
