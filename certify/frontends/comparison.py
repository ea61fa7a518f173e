"""Compares our reading of a model with the user's own object at sample points, and refuses one that differs.

The proof is about the reading, so a wrong reading would give a true theorem about another system.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.tape import Tape
from certify.frontends.assembly import assembled, require_mapping
from certify.frontends.tables import problem_text
from certify.frontends.terms import Term
from certify.problem.errors import InputError, warn
from certify.problem.graph import Graph
from certify.problem.model import System
from certify.problem.plant import set_point_of
from certify.problem.reader import read_system
from certify.problem.syntax import names_in
from certify.problem.tables import leaves

PRECISION = 5e-7  # a few roundings in single precision, in which a part of any model may compute
POINTS = 24
NEIGHBOURS = 16  # rounding errs to either side near a point, but a wrong reading errs to one
NEAR = 1e-3  # of the box's sides
_DRAWS = 400  # among which points are sought on both sides of a constraint's edge
_EDGES = 12  # constraints that get such points

Evaluate = Callable[[Array], Any]


class Reading(NamedTuple):
    """Our side. A constraint holds where its node is at most 0, and all is defined where the guards are."""

    graph: Graph
    variables: Sequence[str]
    values: Sequence[tuple[str, int]]  # each with its label
    constraints: Sequence[tuple[str, int]] = ()
    guards: Sequence[int] = ()


class Constraint(NamedTuple):
    """One of the user's constraints, and the inequalities that it was read as, by their names in the problem."""

    label: str
    parts: Mapping[str, Term]


def compared_tables(
    tables: Mapping[str, Any],
    terms: Mapping[str, Mapping[str, Term]],
    constraints: Sequence[Constraint],
    library: str,
    original: Callable[[System], Evaluate],
) -> dict[str, Any]:
    """The tables of the problem, once they agree with the user's model.

    `original` gives a function from the states, disturbances and inputs to the dynamics and each constraint's truth.
    """
    terms = {**terms, "constraints": {key: part for each in constraints for key, part in each.parts.items()}}
    system = read_system(problem_text(_right_side(assembled(tables, terms, stored=True))))
    graph, variables = system.graph, (*system.states, *system.disturbances, *system.inputs)
    limits: dict[str, int] = {}
    for limit in system.limits:
        node = limit.as_written
        limits[limit.name] = graph.apply("max", limits[limit.name], node) if limit.name in limits else node
    worst = []
    for label, parts in constraints:
        node, *others = [limits[key] for key in parts] or [graph.constant(-1)]
        for other in others:
            node = graph.apply("max", node, other)
        worst.append((f"the constraint {label}", node))
    values = [
        (f"the dynamics of {name}", node) for name, node in zip(system.state_names, system.successor, strict=True)
    ]
    reading = Reading(graph, [each.name for each in variables], values, worst, system.guards)
    box = np.array([_range(graph, each.low, each.high) for each in variables])
    require_same(reading, original(system), box, library)
    return assembled(tables, terms)


def _right_side(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The user's model alone, without what a problem adds to it. A set point that it uses is one more input."""
    bare = {
        title: table
        for title, table in tables.items()
        if title not in ("discretize", "target", "noise", "cost", "initial")
    }
    used = {name for text in leaves(bare) if isinstance(text, str) for name in names_in(text)}
    for name, ends in require_mapping(tables.get("target", {}), "target", '{"x": 0.5}').items():
        if isinstance(ends, list | tuple) and set_point_of(name) in used:
            bare["inputs"] = {**bare.get("inputs", {}), set_point_of(name): ends}
    return bare


def constant_value(graph: Graph, node: int) -> float:
    return float(Floats.of(graph, [node])(np.zeros((0, 1)))[0, 0])


def _range(graph: Graph, *ends: int | None) -> tuple[float, float]:
    """Where there is no bound, the points reach a little past zero and the other bound."""
    low, high = (None if end is None else float(np.clip(constant_value(graph, end), -1e150, 1e150)) for end in ends)
    reach = 2 + 2 * abs(low or high or 0)
    return -reach if low is None else low, reach if high is None else high


def require_same(
    reading: Reading, original: Evaluate, box: Array, library: str, precision: float = PRECISION, least: float = 0
) -> None:
    """`box` has a range in each row. A point at which either side is undefined says nothing, nor does a difference of
    at most `least`, or one that relative errors of `precision` explain.
    """
    rng, (low, high) = np.random.default_rng(0), box.T[:, :, None]
    points = _samples(reading, rng.uniform(low, high, (len(box), _DRAWS)))
    outputs, count = [*reading.values, *reading.constraints], len(reading.values)
    tape = Tape(reading.graph.program([*(node for _, node in outputs), *reading.guards]))

    def differences(points: Array) -> tuple[Array, Array, Array]:
        """Their values less ours, or 0 where they may agree; and both."""
        centres, radii = tape.balls(points, precision * abs(points))
        ours, theirs = centres[: len(outputs)], _values(original, points, len(outputs))
        with np.errstate(all="ignore"):
            slack = radii[: len(outputs)] + precision * abs(ours) + least + 1e-12 * abs(points).max(0)
            clear = np.vstack([abs(theirs - ours)[:count], abs(ours[count:])]) > slack
            ours[count:] = ours[count:] <= 0
            clear &= np.isfinite(theirs) & np.isfinite(radii[len(outputs) :]).all(0)
            return np.where(clear, theirs - ours, 0), theirs, ours

    gaps, theirs, ours = differences(points)
    for column in np.flatnonzero(gaps.any(0)):
        around = points[:, [column]] + NEAR * (high - low) * rng.uniform(-1, 1, (len(box), NEIGHBOURS))
        lasting = np.sign(gaps[:, [column]]) * differences(np.clip(around, low, high))[0] > 0
        for row in np.flatnonzero(lasting.all(1)):
            point = ", ".join(f"{name} = {x:.9g}" for name, x in zip(reading.variables, points[:, column], strict=True))
            first, second = (f"{x:.9g}" if row < count else bool(x) for x in (theirs[row, column], ours[row, column]))
            raise InputError(
                f"{outputs[row][0]}: at {point}, {library} gives {first}, but certify's reading gives {second}, "
                "so a proof would be about another system; write this part with plainer operations"
            )


def _samples(reading: Reading, drawn: Array) -> Array:
    """Points where the reading is defined, some of them just within and just beyond the constraints."""
    nodes = [node for _, node in reading.constraints]
    values = Floats.of(reading.graph, [*nodes, *reading.guards, reading.graph.variable(0)])(drawn)
    defined = np.isfinite(values).all(0)
    if not defined.any():
        return drawn[:, :POINTS]
    drawn, margins = drawn[:, defined], values[: len(nodes), defined]
    chosen = list(range(min(POINTS, drawn.shape[1])))
    for margin in [row for row in margins if row.min() <= 0 < row.max()][:_EDGES]:
        order, edge = np.argsort(margin), (margin <= 0).sum()
        chosen += [order[max(edge - 5, 0)], order[min(edge + 4, len(order) - 1)]]
    return drawn[:, chosen]


def _values(original: Evaluate, points: Array, count: int) -> Array:
    """NaN where the user's code has no real value. It may raise anything there."""
    values, failures = np.full((count, points.shape[1]), np.nan), []
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for column, point in enumerate(points.T):
            try:
                found = np.asarray(original(point.copy()), complex)
            except Exception as error:
                failures.append(error)
                continue
            if found.shape != (count,):
                raise InputError(f"the model gives {found.size} values on numbers, but certify's reading has {count}")
            values[:, column] = np.where(found.imag == 0, found.real, np.nan)
    if len(failures) == points.shape[1]:
        cause = " ".join(str(failures[0]).split())[:200]
        warn([f"the model fails on numbers ({cause}), so certify's reading of it is not compared with it"])
    return values
