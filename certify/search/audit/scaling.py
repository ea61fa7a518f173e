"""A set's conditions scaled about a point, and the choice of that point."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import shifted_text
from certify.arithmetic.floats import Floats, short, to_float
from certify.dynamics.newton import fixed_points
from certify.problem.graph import ZERO
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.syntax import parse_inequality, substituted
from certify.proving.subject import Subject
from certify.sets.forms import Forms, degree
from certify.sets.points import Point, as_columns, decimals
from certify.sets.region import Region

FEW_PIECES = 2  # into which kinks split a condition
LEVEL_DIGITS = 1e-6  # of its height above the centre, to which a level is written


def scaled_conditions(system: System, conditions: Sequence[str], centre: Point, scale: Fraction) -> list[str]:
    """The conditions of {centre + scale·(x - centre) : x meets the given ones}."""
    if scale == 1:
        return list(conditions)
    forms, found, pieces = Forms(system.graph), [], system.conditions(conditions)
    for number, text in enumerate(conditions, 1):
        limits = [limit for limit in pieces if limit.name == f"condition {number}"]
        bounds = [scaled_bound(forms, limit, centre, scale) for limit in limits]
        if bounds.count(None) > FEW_PIECES:  # each would repeat the whole text
            found.append(_substituted(system, text, centre, scale))
            continue
        for limit, bound in zip(limits, bounds, strict=True):
            found.append(
                _substituted(system, str(limit), centre, scale) if bound is None else str(limit._replace(bound=bound))
            )
    return found


def scaled_bound(forms: Forms, limit: Limit, centre: Point, scale: Fraction) -> Fraction | None:
    """The new bound, if the function is homogeneous about the centre, as those of polytopes and ellipsoids are."""
    graph = forms.graph
    shift = {index: graph.combine([(1, graph.variable(index))], value) for index, value in enumerate(centre)}
    polynomial = None if limit.value.guards else forms.polynomial(graph.substitute([limit.node], shift)[0])
    if polynomial is None:
        return None
    order, at_centre = degree(polynomial), polynomial.get((), ZERO)
    for monomial in filter(None, polynomial):
        if degree({monomial: ZERO}) != order or any(graph.nodes[symbol].op != "var" for symbol, _ in monomial):
            return None
    return limit.bound + at_centre * (1 - scale**order)


class Sublevel(NamedTuple):
    """The one curved condition V(x) <= c of a set, where moving c is no scaling."""

    limits: list[Limit]
    place: int
    depth: float  # c - V(centre)

    def limit(self, factor: Fraction) -> Limit:
        """With its depth multiplied."""
        limit, rise = self.limits[self.place], self.depth * to_float(factor - 1)
        moved = short(limit.bound + Fraction(rise), LEVEL_DIGITS * self.depth * to_float(factor))
        return limit if factor == 1 else limit._replace(bound=moved)

    def conditions(self, factor: Fraction) -> list[str]:
        return [str(self.limit(factor) if place == self.place else each) for place, each in enumerate(self.limits)]


def as_sublevel(system: System, conditions: Sequence[str], centre: Point) -> Sublevel | None:
    forms, limits = Forms(system.graph), system.conditions(conditions)
    curved = [place for place, limit in enumerate(limits) if not forms.nearly_affine(limit.node)]
    if len(curved) != 1 or scaled_bound(forms, limits[curved[0]], centre, Fraction(2)) is not None:
        return None
    depth = -float(Floats.of(system.graph, [limits[curved[0]].node])(as_columns([centre]))[0, 0])
    return Sublevel(limits, curved[0], depth) if 0 < depth < np.inf else None


def _substituted(system: System, text: str, centre: Point, scale: Fraction) -> str:
    """The text at the point that the scaling takes to x, with its definitions written out."""
    meanings, divisor = {}, write_number(scale)
    divisor = f"({divisor})" if "/" in divisor else divisor
    for name, value in zip(system.state_names, centre, strict=True):
        shrunk = f"{shifted_text(name, value)}/{divisor}"
        meanings[name] = f"({shrunk} + {write_number(value)})" if value else f"({shrunk})"

    needed = {name for each in parse_inequality(text) for side in (each.smaller, each.larger) for name in side.names()}
    for name in reversed(list(system.definitions)):
        needed.update(system.definitions[name].names() if name in needed else ())
    for name, tree in system.definitions.items():
        if name in needed:
            meanings[name] = f"({substituted(tree.text, meanings)})"
    return substituted(text, meanings)


def natural_centre(subject: Subject, region: Region) -> Point:
    """An ellipsoid's own centre; or else an equilibrium in the set; or else the middle of the set."""
    system, size = subject.system, len(subject.system.states)
    for number, quadratic in subject.box.quadratics.items():
        if number >= len(system.limits) and len(quadratic.squares) == size:
            return quadratic.centre()
    step = Floats.of(system.graph, system.undisturbed(system.successor))
    middle, scale = region.centre[:size], region.scale[:size]
    for point in fixed_points(step, np.column_stack([0 * middle, middle]), scale, 2):
        if (region.excess(point[:, None]) < 0).all():
            return decimals(point, 1e-6 * scale)
    return decimals(middle, 1e-2 * scale)
