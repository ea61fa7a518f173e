"""An ellipsoid of many states, by its norm: a linear model contracts it by more than the model's mismatch undoes.

Each state's mismatch needs a cover of only its own variables, and the rest is exact algebra.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.arithmetic.rounding import below
from certify.checker.enclosing.algebra import never_positive
from certify.checker.rules.norm import at_model
from certify.covers.adaptive import NotCovered, find_cover
from certify.covers.budget import Budget
from certify.covers.tree import Tree
from certify.problem.errors import TooLarge
from certify.problem.polynomials import Expander
from certify.proving.direct import DirectProof
from certify.proving.evidence import Component, CoveredResidual, ExactResidual, Invariance, Norm
from certify.sets.frame import dense
from certify.sets.points import as_columns, as_vector

HEADROOMS = (4.0, 1.2)  # over the mismatch that was met; the looser bound takes far fewer leaves
DIGITS = 1e-9  # of the set's size, to which the model is written
NOISE = 1e-8  # of that size: no bound on a mismatch is smaller
SHARE = 1e-4  # of a row's size, that is added to each part of its bound, so that rounding the weights spoils nothing
LOOSE = 1e6  # times its sampled size: the bound on an observable that is no state, which nothing uses


def prove_by_norm(direct: DirectProof, budget: Budget) -> Invariance | None:
    """None unless some row is an ellipsoid on which the map is nearly linear."""
    subject, size = direct.subject, len(direct.subject.system.states)
    ellipsoids = (number for number, each in subject.box.quadratics.items() if len(each.squares) == size)
    for number in ellipsoids:
        try:
            with np.errstate(all="ignore"):
                if evidence := _Ellipsoid(direct, number).prove(budget):
                    return evidence
        except (NotCovered, TooLarge, np.linalg.LinAlgError):
            continue
    return None


class _Ellipsoid:
    """The row `number` is x = centre + axes·z with ‖z‖ <= 1."""

    def __init__(self, direct: DirectProof, number: int) -> None:
        self.direct, self.number, self.subject = direct, number, direct.subject
        self.graph, self.size = self.subject.graph, len(self.subject.system.states)
        self.centre = as_vector(self.subject.box.quadratics[number].centre())
        self.level, _, form = self._taylor(self.subject.rows[number])
        self.axes = np.linalg.inv(np.linalg.cholesky(form / -self.level)).T

    def _taylor(self, node: int) -> tuple[float, Array, Array]:
        """A quadratic as value + slope·e + eᵀ·form·e, where e is x - centre."""
        floats, steps = Floats.of(self.graph, [node]), self.direct.region.scale[: self.size]
        points = self.centre[:, None] + np.hstack([np.zeros((self.size, 1)), np.diag(steps)])
        slopes = floats.jacobian(points)[:, 0, : self.size]
        return float(floats(points)[0, 0]), slopes[0], (slopes[1:] - slopes[0]) / steps[:, None] / 2

    def prove(self, budget: Budget) -> Invariance | None:
        subject, region, first = self.subject, self.direct.region, len(self.subject.system.limits)
        own = first + self.number
        # Covers see the whole box about the set, since few variables at a time cannot tell what lies outside it.
        points = np.hstack([region.points, region.draws(region.points.shape[1])])
        model = self._fitted()
        residuals = [subject.lift.residual(index, *form) for index, form in enumerate(model)]
        met = abs(Floats.of(self.graph, residuals)(points)).max(1)
        if own not in self.direct.open or not np.isfinite(met).all():
            return None
        for headroom in HEADROOMS:
            bounds = np.maximum(headroom * met[: self.size], NOISE * region.scale[: self.size])
            bounds = np.append(bounds, LOOSE * (1 + met[self.size :]))
            components = [
                Component(*form, -rounded_up(bound), rounded_up(bound), ExactResidual())
                for form, bound in zip(model, bounds, strict=True)
            ]
            if self._row_proof(self.number, components):
                break
        else:
            return None
        trees = [self._cover(node, each.high, budget) for node, each in zip(residuals, components, strict=True)]
        proofs = {
            number: proof
            for number in self.direct.open
            if number >= first and (proof := self._row_proof(number - first, components))
        }
        rest = self.direct.without(proofs).prove(budget, region.points[:, :0])
        covered = [replace(each, proof=CoveredResidual(at)) for at, each in enumerate(components, len(rest.covers))]
        return replace(rest, model=covered, covers=[*rest.covers, *trees])

    def _fitted(self) -> list[tuple[dict[int, Fraction], dict[int, Fraction], Fraction]]:
        """Each state's successor, by least squares on the variables that it uses. Other observables get no model."""
        region, size = self.direct.region, self.size
        values = Floats.of(self.graph, self.subject.lift.next[:size])(region.points)
        scaled = (region.points - region.centre[:, None]) / region.scale[:, None]
        if not np.isfinite(values).all():
            raise np.linalg.LinAlgError
        model = []
        for state, node in enumerate(self.subject.lift.next[:size]):
            used, unit = self.graph.variables(node), DIGITS * region.scale[state]
            features = np.vstack([scaled[used], np.ones(scaled.shape[1])])
            *slopes, middle = np.linalg.lstsq(features.T, values[state], rcond=None)[0]
            weights = {
                index: short(slope / region.scale[index], unit / region.scale[index])
                for index, slope in zip(used, slopes, strict=True)
            }
            offset = middle - sum(to_float(weight) * region.centre[index] for index, weight in weights.items())
            terms = {index: weight for index, weight in weights.items() if index < size}
            effects = {index - size: weight for index, weight in weights.items() if index >= size}
            model.append((terms, effects, short(offset, unit)))
        return model + [({}, {}, Fraction(0))] * (len(self.subject.lift.now) - size)

    def _cover(self, residual: int, bound: Fraction, budget: Budget) -> Tree:
        limit = np.array([below(bound)])
        root, share = self.direct.region.box, budget.share(1 / self.size)
        return find_cover(self.graph, root, [], [residual], (-limit, limit), share, self.subject.work).tree

    def _row_proof(self, number: int, model: list[Component]) -> Norm | None:
        """For an affine or convex quadratic row, if the checker's exact test passes."""
        subject, size = self.subject, self.size
        row, polynomial = subject.rows[number], subject.forms.polynomial(subject.rows[number])
        if not polynomial or not (subject.forms.affine(row) or number in subject.box.quadratics):
            return None
        states = model[:size]
        ranges = [
            *self.direct.region.box[size:],
            *((each.offset + each.low, each.offset + each.high) for each in states),
        ]
        low, high = as_columns(ranges)
        radius = np.maximum(high / 2 - low / 2, 1e-12 * np.maximum(abs(high), 1))
        linear = dense([each.terms for each in states], size)
        effects = np.hstack([dense([each.disturbances for each in states], len(ranges) - size), np.eye(size)])
        drift = linear @ self.centre + effects @ (low / 2 + high / 2) - self.centre
        own, spread = _multipliers(*self._taylor(row), linear @ self.axes, drift, effects * radius)
        spread = spread / radius**2
        if not (np.isfinite(own) and np.isfinite(spread).all()):
            return None
        multiplier = rounded_up(own / -self.level, 9)
        weights = {index: rounded_up(weight, 9) for index, weight in enumerate(spread.tolist()) if weight > 0}
        node = at_model(subject.lift, row, [(each.terms, each.disturbances) for each in states], ranges, weights)
        rest = Expander(self.graph).expand([(1, node), (-multiplier, subject.rows[self.number])])
        return Norm({self.number: multiplier}, weights) if never_positive(rest, subject.work.tick) else None


def _multipliers(
    value: float, slope: Array, form: Array, turn: Array, drift: Array, pushes: Array
) -> tuple[float, Array]:
    """For a row at turn·z + drift + pushes·s: its multipliers on ‖z‖² <= 1, and on each s² <= 1.

    They rest on ‖Σ v‖² <= (Σ t)·Σ ‖v‖²/t, with each t about the most that its vector can be.
    """
    if not form.any():
        spare = SHARE * abs(value)
        return float(np.linalg.norm(slope @ turn) + spare) / 2, (abs(slope @ pushes) + spare / pushes.shape[1]) / 2
    middle = -np.linalg.lstsq(form, slope / 2, rcond=None)[0]
    spare = SHARE * np.sqrt(abs(value + slope @ middle / 2))
    rate = np.sqrt(np.linalg.eigvalsh(turn.T @ form @ turn)[-1]) + spare
    loads = abs(pushes.T @ form @ pushes).sum(1)  # as a diagonal matrix, these are above that one
    pushed = np.sqrt(loads.sum()) + spare
    total = rate + pushed + np.sqrt(abs((drift - middle) @ form @ (drift - middle))) + spare
    return float(total * rate), total * loads / (pushed - spare / 2)
