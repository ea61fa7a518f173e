"""Linear models of the lifted system, fitted on samples of a domain."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short, to_float
from certify.lifting.basis import Affine
from certify.lifting.domain import Domain, Part
from certify.problem.errors import InputError
from certify.problem.graph import ZERO
from certify.sets.climb import climb
from certify.sets.frame import dense
from certify.sets.lp import Polyhedron, SolverFailed

FITS = ("least-squares", "minimax")
RIDGES = tuple(10.0**exponent for exponent in range(-12, -1))  # larger ones fit worse, and give tamer models
STRESS_ROUNDS = 3  # of reweighting, which bring the largest residual most of the way to its least
RESOLUTION = 1e-10  # of a written coefficient, in the frame
SMALLEST_MISMATCH = 1e-7  # in the frame; it leaves room for that rounding


def require_fit(fit: str) -> None:
    if fit not in FITS:
        raise InputError(f"the fit must be one of {', '.join(FITS)}, not {fit!r}")


class Model(NamedTuple):
    """z⁺ = matrix·z + effects·v + offset + d, with |d| <= mismatch. z is in the frame, and W is scaled to |v| <= 1."""

    matrix: Array
    effects: Array
    offset: Array
    mismatch: Array


class Fitter:
    """Fits the components that are not exact. Those that only shift are exact, which gives the companion form."""

    def __init__(self, domain: Domain, samples: Sequence[Array]) -> None:
        self.domain, self.basis, self.frame = domain, domain.basis, domain.frame
        simulator = domain.simulator
        self._centre = (simulator.disturbance_low + simulator.disturbance_high) / 2
        self._radius = (simulator.disturbance_high - simulator.disturbance_low) / 2
        self._exact = self._in_frame([each or Affine({}, {}, ZERO) for each in self.basis.exact])
        self.samples = list(samples)
        self._data = [self._regression(part, points) for part, points in zip(domain.parts, samples, strict=True)]
        self._moments = [_moments(inputs, outputs, np.ones_like(outputs)) for inputs, outputs in self._data]

    def _in_frame(self, forms: Sequence[Affine]) -> Model:
        centre, scale = self.frame
        matrix = dense([form.terms for form in forms], len(scale))
        effects = dense([form.effects for form in forms], len(self._centre))
        offset = np.array([to_float(form.offset) for form in forms]) + matrix @ centre + effects @ self._centre - centre
        return Model(
            matrix * scale / scale[:, None], effects * self._radius / scale[:, None], offset / scale, 0 * scale
        )

    def _regression(self, part: Part, points: Array) -> tuple[Array, Array]:
        """Inputs (features, disturbances, 1) and outputs, one sample in each column."""
        pushes = points[len(self.domain.root) :] - self._centre[:, None]
        pushes = pushes / np.where(self._radius > 0, self._radius, 1)[:, None]
        features, outputs = self.domain.features(part, points), self.domain.outputs(part, points)
        return np.vstack([features, pushes, np.ones(points.shape[1])]), outputs

    @property
    def defined(self) -> bool:
        return all(outputs.size and (abs(outputs) < 1e30).all() for _, outputs in self._data)

    def fit(self, ridge: float, method: str = FITS[0]) -> Model:
        """The regularised least-squares fit or the minimax one, with the mismatch on the samples."""
        model = Model(*(each.copy() for each in self._exact))
        for part, (inputs, outputs), moments in zip(self.domain.parts, self._data, self._moments, strict=True):
            size = len(part.features)
            weights = _ridge_fit(moments, size, ridge)
            if method == "minimax":
                weights = np.array(
                    [_minimax_fit(inputs, *each, size, ridge) for each in zip(outputs, weights, strict=True)]
                )
            model.matrix[np.ix_(part.components, part.features)] = weights[:, :size]
            model.effects[part.components] = weights[:, size:-1]
        return self.measured(model)

    def stress_the_worst(self, ridge: float) -> None:
        """Weigh the samples towards those that are fitted worst, since the largest residual is what a set pays for."""
        for number, (part, (inputs, outputs)) in enumerate(zip(self.domain.parts, self._data, strict=True)):
            stress = np.ones_like(outputs)
            for _ in range(STRESS_ROUNDS):
                stress *= abs(outputs - _ridge_fit(self._moments[number], len(part.features), ridge) @ inputs) + 1e-30
                stress = stress / stress.mean(1, keepdims=True) + 1e-3
                self._moments[number] = _moments(inputs, outputs, stress)

    def _residuals(self, model: Model, part: Part, inputs: Array, outputs: Array) -> Array:
        weights = np.hstack([model.matrix[part.components][:, part.features], model.effects[part.components]])
        return outputs - weights @ inputs[:-1]

    def measured(self, model: Model) -> Model:
        """The model with its offset in the middle of the residuals on the samples, and its mismatch their spread."""
        offset, mismatch = model.offset.copy(), model.mismatch.copy()
        noise = SMALLEST_MISMATCH + 1e-13 * abs(self.frame.centre / self.frame.scale).max() * abs(model.matrix).sum(1)
        for part, data in zip(self.domain.parts, self._data, strict=True):
            residuals = self._residuals(model, part, *data)
            offset[part.components] = (residuals.max(1) + residuals.min(1)) / 2
            mismatch[part.components] = np.ptp(residuals, axis=1) / 2 + noise[part.components]
        return model._replace(offset=offset, mismatch=mismatch)

    def climb(self, model: Model, rounds: int, rng: np.random.Generator) -> None:
        """Add samples at which this model is locally worst."""
        for number, part in enumerate(self.domain.parts):

            def heights(points: Array, part: Part = part) -> Array:
                residuals = self._residuals(model, part, *self._regression(part, points))
                return np.vstack([residuals, -residuals])

            tops = climb(self.domain.body(part), self.samples[number], heights, rounds, rng)
            self.samples[number] = np.hstack([self.samples[number], tops])
            (inputs, outputs), (more_inputs, more_outputs) = self._data[number], self._regression(part, tops)
            self._data[number] = np.hstack([inputs, more_inputs]), np.hstack([outputs, more_outputs])

    def written(self, model: Model) -> list[Affine]:
        """The model in the problem's own coordinates, in short decimals."""
        centre, scale = self.frame
        forms = []
        for index, exact in enumerate(self.basis.exact):
            if exact:
                forms.append(exact)
                continue
            terms = _decimals(model.matrix[index], scale[index], scale)
            effects = _decimals(model.effects[index], scale[index], self._radius)
            offset = Fraction(centre[index]) + Fraction(scale[index] * model.offset[index])
            offset -= sum(weight * Fraction(centre[place]) for place, weight in terms.items())
            offset -= sum(weight * Fraction(self._centre[place]) for place, weight in effects.items())
            forms.append(Affine(terms, effects, short(offset, RESOLUTION * scale[index])))
        return forms


def _decimals(weights: Array, output_scale: float, input_scales: Array) -> dict[int, Fraction]:
    units = {int(place): output_scale / input_scales[place] for place in np.flatnonzero(abs(weights) > RESOLUTION)}
    return {place: short(weights[place] * unit, RESOLUTION * unit) for place, unit in units.items()}


def _moments(inputs: Array, outputs: Array, stress: Array) -> tuple[Array, Array]:
    """The weighted normal equations of each output."""
    weighted = inputs * (stress / max(inputs.shape[1], 1))[:, None, :]
    return weighted @ inputs.T, weighted @ outputs[:, :, None]


def _ridge_fit(moments: tuple[Array, Array], penalised: int, ridge: float) -> Array:
    grams, products = moments
    penalty = np.diag(np.where(np.arange(grams.shape[1]) < penalised, ridge, 1e-13))
    return np.linalg.solve(grams + penalty, products)[:, :, 0]


def _minimax_fit(inputs: Array, outputs: Array, start: Array, penalised: int, ridge: float) -> Array:
    """Minimise the largest residual plus a 1-norm penalty, by an LP that takes in the worst samples in turn."""
    size = len(inputs)
    residuals = outputs - start @ inputs
    unit = abs(residuals).max() + 1e-300
    # The variables are the change of the weights, the weights' magnitudes and the error, all in this unit.
    program = Polyhedron(size + penalised + 1)
    picks, sizes = np.eye(penalised, size), np.eye(penalised)
    for sign in (1, -1):
        program.add(np.hstack([sign * picks, -sizes, np.zeros((penalised, 1))]), -sign * start[:penalised] / unit)
    cost = -np.concatenate([np.zeros(size), np.full(penalised, 0.1 * np.sqrt(ridge)), [1.0]])
    change, error = np.zeros(size), 0.0
    for _ in range(30):
        misses = abs(residuals / unit - change @ inputs)
        worst = np.argsort(-misses)[: 4 * size]
        if misses[worst[0]] <= 1.001 * error:
            break
        for sign in (1, -1):
            rows = np.hstack([sign * inputs[:, worst].T, np.zeros((len(worst), penalised)), -np.ones((len(worst), 1))])
            program.add(rows, sign * residuals[worst] / unit)
        try:
            optimum = program.maximise(cost)
        except SolverFailed:  # least squares will serve
            return start
        if optimum is None or not np.isfinite(optimum.value):
            return start
        change, error = optimum.point[:size], optimum.point[-1]
    return start + unit * change
