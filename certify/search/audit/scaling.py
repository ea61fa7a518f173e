"""A set's conditions scaled about a point, and the choice of that point."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import shifted_text
from certify.arithmetic.floats import Floats
from certify.dynamics.newton import fixed_points
from certify.problem.graph import ZERO
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.syntax import parse_inequality, substituted
from certify.proving.subject import Subject
from certify.sets.forms import Forms, degree
from certify.sets.points import Point, decimals
from certify.sets.region import Region


def scaled_conditions(system: System, conditions: Sequence[str], centre: Point, scale: Fraction) -> list[str]:
    """The conditions of {centre + scale·(x - centre) : x meets the given ones}."""
    if scale == 1:
        return list(conditions)
    forms, found = Forms(system.graph), []
    for limit in system.conditions(conditions):
        bound = _scaled_bound(forms, limit, centre, scale)
        found.append(
            _substituted(system, str(limit), centre, scale) if bound is None else str(limit._replace(bound=bound))
        )
    return found


def _scaled_bound(forms: Forms, limit: Limit, centre: Point, scale: Fraction) -> Fraction | None:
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
