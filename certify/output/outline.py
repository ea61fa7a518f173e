"""Points on the edge of a certified set, found along rays from its witness. They propose, and prove nothing."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.checker.enclosing.intervals import fraction
from certify.checker.kinds.certified_set import CertifiedSet, Claim
from certify.output.margins import Margins
from certify.problem.model import System
from certify.problem.observables import Row
from certify.sets.sample import last_inside

Box = list[tuple[Fraction, Fraction]]

_OPERATIONS = 10_000_000  # of one round of bisection
_ROUNDS = 18
_OCTAVES = (-24.0, 24.0)  # the lengths of a ray, as powers of two times the core's size


class Outline(NamedTuple):
    """Arrays hold a point in each column."""

    centre: Array  # the witness, as one column
    inner: Array
    outer: Array  # just beyond `inner`


class Site(NamedTuple):
    """Where a checked main claim puts its core."""

    witness: Array
    box: Box


def site_of(system: System, description: CertifiedSet, claim: Claim) -> Site:
    box = [(fraction(low), fraction(high)) for low, high in description.state_box(system, claim)]
    return Site(np.array([to_float(each) for each in description.witness(system, claim)]), box)


def outline_of(margins: Margins, site: Site) -> Outline:
    centre, reach = site.witness[:, None], np.array([[to_float(high - low)] for low, high in site.box])
    count = int(np.clip(_OPERATIONS // margins.cost, 64, 2048))
    directions = reach * np.random.default_rng(0).normal(size=(len(centre), count))
    shortest, longest = (np.full(count, end) for end in _OCTAVES)
    near = last_inside(lambda octave: margins.worst(centre + 2**octave * directions) <= 0, shortest, longest, _ROUNDS)
    far = near + (longest - shortest) / 2**_ROUNDS
    return Outline(centre, centre + np.where(near > shortest, 2**near, 0) * directions, centre + 2**far * directions)


def scaled(margins: Margins, outline: Outline) -> Margins:
    """The same set, on which each inequality runs from about -1 to 0. A stage has one scale for all steps."""
    g = margins(np.hstack([outline.centre, outline.inner]))
    slack = np.where(np.isfinite(g), -g, 0).max(1)
    of_stages = np.zeros(len(margins.stages))
    np.maximum.at(of_stages, [number for _, number in margins.schedule], slack[: len(margins.schedule)])
    graph = margins.system.graph
    stages = tuple(
        stage._replace(node=graph.combine([(each, stage.node)]), shifts=tuple(each * shift for shift in stage.shifts))
        for stage, each in zip(margins.stages, map(_factor, of_stages), strict=True)
    )
    factors = map(_factor, slack[len(margins.schedule) :])
    rows = tuple(
        Row({index: weight * factor for index, weight in terms.items()}, bound * factor)
        for (terms, bound), factor in zip(margins.rows, factors, strict=True)
    )
    return replace(margins, stages=stages, rows=rows)


def _factor(slack: float) -> Fraction:
    """A power of two, which adds no rounding: a point on a bound of a state is still judged exactly."""
    return Fraction(2) ** -round(math.log2(slack)) if 1e-100 < slack < 1e100 else Fraction(1)
