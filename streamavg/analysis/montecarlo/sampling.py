"""Draws the elementary errors, each kind with its own correlation over time.

A *lasting* error is systematic, or belongs to one calibration. It is drawn once for the whole range. Every
other error is *passing*, and is drawn block by block. The *inner* errors of an interval are those that no
other interval shares. Only the size of their sum is known, so that sum is drawn as one normal error.

A batch of draws goes through the range one block after another. Between blocks it keeps only the lasting
errors and the latest state of each exponential or ARMA effect. So memory does not grow with the range.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from streamavg.analysis.montecarlo import distributions
from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Input
from streamavg.core.effects import Component, Correlation, Effect

Method = Literal["mc", "qmc"]
# These give, for a slice of a batch, the error of each input or of each component of one effect.
# The arrays are indexed by (draw, interval).
InputErrors = Callable[[slice], dict[str, Floats]]
ComponentErrors = Callable[[slice], list[Floats]]

_SOBOL_BITS = 30


class Inventory:
    """A list of the errors of a whole range. Each lasting error has a row in the arrays of draws."""

    def __init__(self) -> None:
        self.intervals = 0
        self.effects: dict[Hashable, Effect] = {}
        # The effects that have passing errors, and those that have inner errors.
        self.passing: set[Effect] = set()
        self.with_inner_errors: set[Effect] = set()
        self._lasting: dict[tuple[Hashable, int], Effect] = {}

    def add(self, inputs: Iterable[Input], intervals: int) -> None:
        """Notes the errors of one block."""
        self.intervals += intervals
        for component in (component for source in inputs for component in source.components):
            effect = self.effects.setdefault(component.effect.key, component.effect)
            if effect.correlation == "systematic":
                self._lasting[effect.key, 0] = effect
            elif effect.correlation == "calibration":
                self._lasting |= {(effect.key, name): effect for name in _named(component)[0].tolist()}
            else:
                self.passing.add(effect)
            if component.edge_sizes is not None and component.size.any():
                self.passing.add(effect)
                self.with_inner_errors.add(effect)

    @cached_property
    def rows(self) -> dict[tuple[Hashable, int], int]:
        """Returns the row of each lasting error by (effect's key, calibration). Correlated ones come first."""
        ordered = sorted(self._lasting, key=lambda key: not self._lasting[key].correlated)
        return {key: row for row, key in enumerate(ordered)}

    @cached_property
    def correlated(self) -> list[Effect]:
        """Returns the effects that have a stated correlation, in the order of their rows."""
        return [self._lasting[key] for key in self.rows if self._lasting[key].correlated]

    @cached_property
    def copula(self) -> tuple[csr_array, float]:
        """Returns the copula's matrix, and the most by which it misses a stated r.

        The matrix is sparse, as most effects are correlated with few others. That also keeps the work on one
        core.
        """
        root, missed = distributions.copula(self.correlated)
        return csr_array(root), missed

    def lasting_errors(self, method: Method, rng: np.random.Generator, draws: int) -> Floats:
        """Draws the lasting errors, indexed by (row, draw).

        For `qmc` each call scrambles the points anew, so that batches are independent.
        """
        errors, by_sobol = np.empty((len(self.rows), draws)), 0
        if method == "qmc" and self.rows:
            from scipy.stats.qmc import Sobol

            by_sobol = min(len(errors), Sobol.MAXDIM)
            sobol = Sobol(by_sobol, bits=_SOBOL_BITS, rng=rng)
            points = sobol.random_base2(math.ceil(math.log2(draws)))[:draws]
            ndtri(points.T + 0.5 / 2**_SOBOL_BITS, out=errors[:by_sobol])
        rng.standard_normal(out=errors[by_sobol:])
        errors[: len(self.correlated)] = self.copula[0] @ errors[: len(self.correlated)]
        for key, row in self.rows.items():
            errors[row] = distributions.from_normal(self._lasting[key].distribution, errors[row])
        return errors

    def unit_errors(self) -> Floats:
        """Returns a matrix whose columns are the lasting errors that independent errors of size 1 cause."""
        errors, count = np.eye(len(self.rows)), len(self.correlated)
        errors[:count, :count] = distributions.square_root(distributions.stated_correlations(self.correlated))
        return errors

    def approximations(self) -> list[str]:
        """Returns a note for each way in which the draws differ from what the model states."""

        def not_normal(effects: Iterable[Effect]) -> str:
            return ", ".join(sorted(effect.name for effect in effects if effect.distribution != "normal"))

        notes = []
        if names := not_normal(self.with_inner_errors):
            notes.append(
                f"{names}: the sum of an interval's errors, but its first and last, is drawn as normal"
            )
        if self.intervals > 2 and (
            names := not_normal(e for e in self.passing if e.correlation == "exponential")
        ):
            notes.append(f"{names}: the correlation over time is matched over the range, not at every lag")
        if (missed := self.copula[1]) > 1e-3:
            notes.append(
                f"the distributions cannot have the stated correlations; r is off by up to {missed:.2g}"
            )
        return notes


class Sampler:
    """One batch of draws. Give it the blocks in order of time, and ask each block for every draw once."""

    def __init__(
        self, inventory: Inventory, seed: Sequence[int], draws: int, lasting: Method | Floats = "mc"
    ) -> None:
        """`lasting` is the method for drawing the lasting errors, or the lasting errors themselves."""
        self.draws, self._inventory, self._seed = draws, inventory, seed
        self._rng = self._generator()
        self._lasting = (
            inventory.lasting_errors(lasting, self._rng, draws) if isinstance(lasting, str) else lasting
        )
        self._numbers = {key: number for number, key in enumerate(inventory.effects, 1)}
        # An exponential effect keeps the start of its latest interval, and its normals there.
        # An ARMA effect keeps the end of its latest interval, and its filter's state there.
        self._states: dict[Hashable, tuple[int, Floats]] = {}

    def block(self, inputs: Iterable[Input], edges: Ints) -> InputErrors:
        """Moves on to the next block, and returns the function that draws its errors."""
        by_effect: dict[Hashable, dict[str, Component]] = {}
        for source in inputs:
            for component in source.components:
                by_effect.setdefault(component.effect.key, {})[source.name] = component
        drawers = []
        for key, components in by_effect.items():
            effect = self._inventory.effects[key]
            prepare = _KINDS[effect.correlation].prepare
            drawers.append((list(components), prepare(self, effect, list(components.values()), edges)))

        def errors(draws: slice) -> dict[str, Floats]:
            found: dict[str, Floats] = {}
            for names, draw in drawers:
                for name, error in zip(names, draw(draws), strict=True):
                    found[name] = np.add(found[name], error, out=found[name]) if name in found else error
            return found

        return errors

    def _systematic(self, effect: Effect, components: list[Component], edges: Ints) -> ComponentErrors:
        errors = self._lasting[self._inventory.rows[effect.key, 0], :, None]
        return lambda draws: [errors[draws] * component.size for component in components]

    def _calibration(self, effect: Effect, components: list[Component], edges: Ints) -> ComponentErrors:
        """Draws the errors of a tag, and of a yearly substitute that shares them."""

        def prepared(component: Component) -> ComponentErrors:
            names, sizes = _named(component)
            rows = [self._inventory.rows[effect.key, name] for name in names.tolist()]
            return self._with_inner_errors(component, sizes, lambda draws: self._lasting[rows, draws])

        each = [prepared(component) for component in components]
        return lambda draws: [errors for draw in each for errors in draw(draws)]

    def _random(self, effect: Effect, components: list[Component], edges: Ints) -> ComponentErrors:
        (component,) = components
        names, sizes = _named(component)
        # Another block may share the two earliest and the two latest samples, so their errors follow from their names.
        outer = sorted({*range(len(names))[:2], *range(len(names))[-2:]})
        shared = np.empty((len(outer), self.draws))
        for row, name in zip(shared, names[outer].tolist(), strict=True):
            rng = self._generator(self._numbers[effect.key], name % 2**64)
            row[:] = distributions.independent(effect.distribution, rng, row.shape)

        def named(draws: slice) -> Floats:
            shape = len(names) - len(outer), draws.stop - draws.start
            inner = distributions.independent(effect.distribution, self._rng, shape)
            return np.concatenate((shared[:2, draws], inner, shared[2:, draws]))

        return self._with_inner_errors(component, sizes, named)

    def _with_inner_errors(
        self, component: Component, sizes: csr_array, named: Callable[[slice], Floats]
    ) -> ComponentErrors:
        has_inner_errors = component.size.any()

        def draw(draws: slice) -> list[Floats]:
            errors = np.ascontiguousarray((sizes @ named(draws)).T)
            if has_inner_errors:
                errors += self._rng.standard_normal(errors.shape) * component.size
            return [errors]

        return draw

    def _exponential(self, effect: Effect, components: list[Component], edges: Ints) -> ComponentErrors:
        """Draws a first-order autoregression, which is stationary from its first interval."""
        from scipy.signal import lfilter

        length = int(edges[1] - edges[0])
        decay = length / effect.correlation_time
        decay = distributions.normal_decay(effect.distribution, decay, self._inventory.intervals)
        since, latest = self._states.get(effect.key, (-math.inf, np.zeros(self.draws)))
        self._states[effect.key] = int(edges[-2]), latest
        steps = np.append((edges[0] - since) / length, np.ones(len(edges) - 2))
        fresh = np.sqrt(-np.expm1(-2 * decay * steps))

        def draw(draws: slice) -> list[Floats]:
            normals = self._rng.standard_normal((draws.stop - draws.start, len(fresh))) * fresh
            normals[:, 0] += math.exp(-decay * steps[0]) * latest[draws]
            if len(fresh) > 1:
                normals = lfilter([1.0], [1.0, -math.exp(-decay)], normals)
            latest[draws] = normals[:, -1]
            errors = distributions.from_normal(effect.distribution, normals)
            return [errors * component.size for component in components]

        return draw

    def _arma(self, effect: Effect, components: list[Component], edges: Ints) -> ComponentErrors:
        """Sends white noise through the model's filter, whose state is stationary from the first interval."""
        from scipy.linalg import solve_discrete_lyapunov
        from scipy.signal import lfilter

        order = max(len(effect.ar), len(effect.ma), 1)
        ar, ma = (np.pad(np.array(part, float), (0, order - len(part))) for part in (effect.ar, effect.ma))
        # The state of lfilter moves by z ← onward z + (ar + ma) e, and its output is z[0] + e.
        onward = np.eye(order, k=1)
        onward[:, 0] = ar
        steady = solve_discrete_lyapunov(onward, np.outer(ar + ma, ar + ma))
        since, state = self._states.get(effect.key, (None, np.zeros((self.draws, order))))
        self._states[effect.key] = int(edges[-1]), state
        if since != edges[0]:
            skipped = 0 if since is None else int(edges[0] - since) // effect.correlation_time
            kept = np.linalg.matrix_power(onward, skipped) * bool(skipped)
            fresh = steady - kept @ steady @ kept.T
            state[:] = state @ kept.T
            state += self._rng.multivariate_normal(np.zeros(order), fresh, self.draws, "ignore")

        def draw(draws: slice) -> list[Floats]:
            noise = self._rng.standard_normal((draws.stop - draws.start, len(edges) - 1))
            errors, state[draws] = lfilter(np.append(1.0, ma), np.append(1.0, -ar), noise, zi=state[draws])
            return [errors * (component.size / math.sqrt(1 + steady[0, 0])) for component in components]

        return draw

    def _generator(self, *key: int) -> np.random.Generator:
        first, *rest = self._seed
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(first, spawn_key=(*rest, *key))))


class _Kind(NamedTuple):
    """A way to draw the errors of one kind of correlation, with its cost."""

    prepare: Callable[[Sampler, Effect, list[Component], Ints], ComponentErrors]
    # The rough cost of one error in one interval, counted in additions.
    work: int


_KINDS: dict[Correlation, _Kind] = {
    "systematic": _Kind(Sampler._systematic, 3),
    "calibration": _Kind(Sampler._calibration, 6),
    "random": _Kind(Sampler._random, 40),
    "totalisation": _Kind(Sampler._random, 25),
    "exponential": _Kind(Sampler._exponential, 25),
    "arma": _Kind(Sampler._arma, 30),
}


def work_per_draw(inventory: Inventory) -> int:
    """Returns the rough cost of drawing all errors once, counted in additions."""
    per_interval = sum(_KINDS[effect.correlation].work for effect in inventory.effects.values())
    return per_interval * inventory.intervals + 15 * len(inventory.rows) + int(inventory.copula[0].nnz)


def _named(component: Component) -> tuple[Ints, csr_array]:
    """Returns the names of the errors that intervals can share, and their sizes by (interval, error)."""
    assert component.edge_names is not None and component.edge_sizes is not None
    slot, interval = np.nonzero(component.edge_sizes)
    names, column = np.unique(component.edge_names[slot, interval], return_inverse=True)
    shape = len(component.size), len(names)
    return names, csr_array((component.edge_sizes[slot, interval], (interval, column)), shape)
