"""The numbers of a tightened set, and their reader."""

from fractions import Fraction
from typing import Any, NamedTuple

from certify.checker import effort, fields
from certify.checker.kinds.rows import RowSet
from certify.problem import limits
from certify.problem.errors import InputError
from certify.problem.graph import ONE
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.observables import Observable, Row
from certify.problem.tables import at

MOST_CONDITIONS = 1_000  # limits and cuts
MOST_MARGINS = 1_000_000  # steps times conditions


class Span(NamedTuple):
    """So many steps, after each of which every condition so far is tighter by its growth."""

    steps: int
    growth: tuple[Fraction, ...]


class Phase(NamedTuple):
    """Its cuts are rows on the states. They join the limits as conditions, from its first step on."""

    cuts: tuple[Row, ...]
    spans: tuple[Span, ...]


class Tightening(NamedTuple):
    """The conditions along an orbit that ends in the ellipsoid ‖weight·(x - centre)‖ <= 1."""

    phases: tuple[Phase, ...]
    centre: tuple[Fraction, ...]
    weight: tuple[tuple[Fraction, ...], ...]


def read_tightening(system: System, written: dict[str, Any]) -> Tightening:
    size = len(system.states)
    with at("centre"):
        centre = _numbers(written["centre"], size)
    weight, phases, conditions, steps = read_weight(written, size), [], len(system.limits), 0
    with at("phases"):
        for phase in fields.items(written["phases"]):
            fields.record(phase, "cuts", "spans")
            conditions += len(fields.items(phase["cuts"]))
            effort.at_most(conditions, MOST_CONDITIONS, "limits and cuts")
            spans = tuple(_span(span, conditions) for span in fields.items(phase["spans"]))
            phases.append(Phase(tuple(fields.row(cut, size) for cut in phase["cuts"]), spans))
            steps += sum(span.steps for span in spans)
        if not phases or not all(phase.spans for phase in phases[:-1]):
            raise InputError("expected at least one phase, and steps in each but the last")
        effort.at_most(steps, limits.PULL_BACK, "steps")
        effort.at_most(steps * conditions, MOST_MARGINS, "steps times conditions")
    return Tightening(tuple(phases), centre, weight)


def read_weight(written: dict[str, Any], size: int) -> tuple[tuple[Fraction, ...], ...]:
    with at("weight"):
        return tuple(_numbers(row, size) for row in fields.items(written["weight"], size))


def _numbers(written: Any, count: int) -> tuple[Fraction, ...]:
    return tuple(map(fields.number, fields.items(written, count)))


def _span(written: Any, conditions: int) -> Span:
    fields.record(written, "steps", "growth")
    span = Span(fields.index(written["steps"], limits.PULL_BACK + 1), _numbers(written["growth"], conditions))
    if not span.steps:
        raise InputError("a span has no steps")
    return span


def ellipsoid_of(system: System, tightening: Tightening) -> RowSet:
    """The core, as one row on its squared norm."""
    names = system.state_names
    offsets = [f"({name} - {_factor(at)})" if at else name for name, at in zip(names, tightening.centre, strict=True)]
    sums = (
        " + ".join(f"{_factor(entry)}*{offset}" for entry, offset in zip(row, offsets, strict=True) if entry)
        for row in tightening.weight
    )
    level = " + ".join(f"({text or 0})^2" for text in sums)
    return RowSet((Observable(0, text) for text in (*names, level)), [Row({len(names): ONE}, ONE)])


def _factor(number: Fraction) -> str:
    text = write_number(number)
    return f"({text})" if number < 0 or "/" in text else text
