"""The maximal robust set of a linear loop whose coefficients vary with the disturbances: a polytope that the loop at
each corner of W keeps. It serves arbitrary switching too, written as a mean of the modes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import short
from certify.checker.disturbances import disturbance_box
from certify.checker.enclosing.intervals import fraction
from certify.checker.kinds.rows import RowSet
from certify.checker.rules.corners import MOST_DEGREE, at_corners, terms_of
from certify.covers.budget import more_effort
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.basis import Affine
from certify.lifting.tightened_fixed_point import LinearSystem
from certify.problem.errors import TooLarge
from certify.problem.graph import ONE, ZERO
from certify.problem.model import System
from certify.problem.observables import Lift, Observable, Row
from certify.problem.polynomials import Expander
from certify.problem.work import Work
from certify.proving.direct import guards_outside
from certify.proving.evidence import Corners, DomainRow, Identity, Invariance, Linear, Side
from certify.proving.witness import witness
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method, ProvedCandidate
from certify.search.invariant.cores.lifted.limit_rows import state_row
from certify.sets.frame import Frame
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.polytope import CLEAR, Multipliers, Polytope, distinct
from certify.sets.simplex import Empty, ExactPolyhedron

MOST_CORNERS = 256
MOST_PROGRAMS = 6000  # LPs in one fixed point
STRIDES = (1, 4, 16)  # a finely sampled loop has a long description, and one with longer steps a slightly smaller set
RESOLUTION = 1e-11  # of a rounded row, in the frame
SHORT_BITS = 40  # a row with denominators this short stays exact, so that a limit may be met with equality


class CornerLoops(NamedTuple):
    """f(x, w) is a mean of these affine maps."""

    degrees: list[int]
    loops: list[LinearSystem]
    limits: list[Row]


def corner_loops(system: System) -> CornerLoops | None:
    """None unless f is affine in the states with coefficients that depend on w, and X is a polyhedron."""
    size = len(system.states)
    count = len(system.disturbances)
    limits = [state_row(system, each) for each in system.limits]
    if not count or None in limits or guards_outside(_lift(system), []):
        return None
    try:
        polynomials = [Expander(system.graph).expand([(1, node)]) for node in system.successor]
    except TooLarge:
        return None
    found = [terms_of(system.graph, each, size, [MOST_DEGREE] * count) for each in polynomials]
    terms = [each for each in found if each is not None]
    every = [term for each in terms for term in each]
    if len(terms) < size or all(sum(powers) + (state is not None) <= 1 for _, state, powers in every):
        return None
    degrees = [max(powers[k] for _, _, powers in every) for k in range(count)]
    if math.prod(degree + 1 for degree in degrees) > MOST_CORNERS:
        return None
    loops = []
    for forms in zip(*(at_corners(each, degrees, disturbance_box(system)) for each in terms), strict=True):
        model = [
            Affine({j: fraction(v) for j, v in weights.items()}, {}, fraction(offset)) for weights, offset in forms
        ]
        loops.append(LinearSystem(model, [ZERO] * size, []))
    return CornerLoops(degrees, loops, [row for row in limits if row])


def _lift(system: System) -> Lift:
    return Lift(system, [Observable(0, name) for name in system.state_names])


def corner_core(sample: MaximalSetSample, corners: CornerLoops, frame: Frame, cuts: Sequence[Row] = ()) -> Core:
    """The largest polytope within X and the cuts that every loop keeps. Raises `Obstacle`."""
    for stride in STRIDES:
        try:
            polytope = _fixed_point(corners, [*corners.limits, *cuts], frame, stride, sample.work)
            break
        except Obstacle as failure:
            if failure.cause is not Cause.UNSETTLED or stride == STRIDES[-1]:
                raise
    needs = [loop.predecessor(row) for row in polytope.rows for loop in corners.loops]
    proofs = iter(_proofs(polytope, needs, sample.work))
    lift, first = _lift(sample.system), len(polytope.rows)
    evidence = Invariance(
        box=[Side.between(low, high, Linear) for low, high in polytope.box()],
        witness=witness(lift, polytope.rows, [sample.centre, polytope.inner_point()], frame.scale),
        domain=[
            DomainRow(*row, proof)
            for row, proof in zip(corners.limits, _proofs(polytope, corners.limits, sample.work), strict=True)
        ],
        limits=[Identity({first + number: ONE}) for number in range(len(corners.limits))],
        model=None,
        successors=[Corners(corners.degrees, [next(proofs) for _ in corners.loops]) for _ in polytope.rows],
        defined=None,
        covers=[],
    )
    return Core(RowSet(lift.observables, tuple(polytope.rows)), evidence, "fixed point at the corners of W")


def _fixed_point(corners: CornerLoops, rows: Sequence[Row], frame: Frame, stride: int, work: Work) -> Polytope:
    loops = [loop.coarsened(stride) if stride > 1 else loop for loop in corners.loops]
    polytope, programs = Polytope(distinct(rows), frame), 0
    for row in polytope.rows:  # the list grows as rows are added
        work.tick()
        if (programs := programs + 1 + len(loops)) > MOST_PROGRAMS * work.effort:
            raise Obstacle(Cause.UNSETTLED, f"the fixed point at the corners of W did not settle; {more_effort(work)}")
        if polytope.slack(row) > CLEAR:  # later rows imply it, and so their predecessors imply its own
            continue
        for need in distinct([loop.predecessor(row) for loop in loops]):
            if not need.terms:
                raise Obstacle(Cause.EMPTY, "no set withstands every corner of W")
            if polytope.parallels.proof(need) is None and (slack := polytope.slack(need)) < stride * CLEAR:
                if not _short(need):
                    polytope.add([_rounded(need, frame, 2 * stride * CLEAR)])
                elif slack < -CLEAR or _exact_proof(polytope, need, work) is None:
                    polytope.add([need])
    return Polytope([row for row in polytope.rows if polytope.slack(row) <= CLEAR], frame)


def _proofs(polytope: Polytope, rows: Sequence[Row], work: Work) -> list[Multipliers]:
    """No rounded multiplier would do for a row that touches the set."""
    proofs = polytope.proofs(rows, work.tick)
    for place, row in enumerate(rows):
        if _short(row) and polytope.parallels.proof(row) is None and polytope.slack(row) < CLEAR / 2:
            proofs[place] = _exact_proof(polytope, row, work) or proofs[place]
    return proofs


def _exact_proof(polytope: Polytope, row: Row, work: Work) -> Multipliers | None:
    try:
        optimum = ExactPolyhedron(polytope.rows, len(polytope.frame.scale), work).maximise(row.terms)
    except Empty:
        raise Obstacle(Cause.EMPTY, "no set withstands every corner of W") from None
    return None if optimum.value is None or optimum.value > row.bound else optimum.multipliers


def _short(row: Row) -> bool:
    return all(each.denominator.bit_length() <= SHORT_BITS for each in (*row.terms.values(), row.bound))


def _rounded(row: Row, frame: Frame, margin: float) -> Row:
    """The row in short decimals, and tighter by a margin that pays for that."""
    norm = float(frame.rows_and_norms([row])[2][0])
    terms = {index: short(weight, RESOLUTION * norm / frame.scale[index]) for index, weight in row.terms.items()}
    shift = sum((terms[index] - weight) * Fraction(frame.centre[index]) for index, weight in row.terms.items())
    bound = short(row.bound + shift - Fraction(margin * norm), 100 * RESOLUTION * norm, math.floor)
    return Row({index: weight for index, weight in terms.items() if weight}, bound)


class CornersMethod(Method):
    cost = Cost.SLIGHT

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample = self.sample
        if not target.depth and sample.count and self._seems_affine() and (corners := corner_loops(sample.system)):
            sample.work.progress("iterating at the corners of W")
            with suppress(Obstacle), np.errstate(all="ignore"):
                yield ProvedCandidate(sample.system, corner_core(sample, corners, Frame(sample.centre, sample.scale)))

    def _seems_affine(self) -> bool:
        """Multiplying out f costs far more than this look at a few points."""
        first, second, step = self.sample.points[:, :1], self.sample.points[:, -9:], self.sample.simulator.map
        bend = step(first / 2 + second / 2) - step(first) / 2 - step(second) / 2
        return not (abs(bend) > 1e-6 * (self.sample.scale[:, None] + abs(first))).any()
