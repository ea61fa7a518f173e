"""The tightened fixed point: the largest set of some rows that a linear model keeps, whatever its mismatch does."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from certify.arithmetic.floats import short
from certify.lifting.basis import Affine
from certify.problem.graph import ZERO
from certify.problem.observables import Row
from certify.problem.work import Work
from certify.sets.frame import Frame
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.polytope import CLEAR, Multipliers, Polytope, distinct

RESOLUTION = 1e-11  # of a rounded row, in the frame
SHORT_BITS = 50  # a row with denominators this short stays exact, so that simple problems get their maximal set


class LinearSystem(NamedTuple):
    """T⁺ = model(T, w) + d, with |d| <= mismatch and w in a box."""

    model: Sequence[Affine]
    mismatch: Sequence[Fraction]
    disturbances: Sequence[tuple[Fraction, Fraction]]

    def predecessor(self, row: Row) -> Row:
        """What must hold now for the row to hold at the next step."""
        terms: dict[int, Fraction] = {}
        effects = [ZERO] * len(self.disturbances)
        bound = row.bound
        for index, weight in row.terms.items():
            form = self.model[index]
            for place, value in form.terms.items():
                terms[place] = terms[place] + weight * value if place in terms else weight * value
            for place, value in form.effects.items():
                effects[place] += weight * value
            bound -= weight * form.offset + abs(weight) * self.mismatch[index]
        bound -= sum(
            max(effect * low, effect * high) for effect, (low, high) in zip(effects, self.disturbances, strict=True)
        )
        return Row({place: value for place, value in sorted(terms.items()) if value}, bound)


def tightened_set(
    system: LinearSystem, rows: Sequence[Row], frame: Frame, most_rows: int, work: Work
) -> tuple[Polytope, list[Multipliers]]:
    """The fixed point, and for each of its rows the multipliers that carry it to the next step.

    Raises `Obstacle` if the set is empty or the iteration reaches its cap: an unfinished iterate is not invariant.
    """
    polytope = Polytope(distinct(rows), frame)
    needs: dict[int, tuple[Row, Row]] = {}  # by the row's identity: its predecessor, and that as it would be written
    for row in polytope.rows:  # the list grows as rows are added
        work.tick()
        need = system.predecessor(row)
        written = need
        if polytope.parallels.proof(need) is None:
            if not need.terms:
                raise Obstacle(Cause.EMPTY, "the tightened set is empty")
            if polytope.slack(need) < CLEAR:
                if len(polytope.rows) >= most_rows:
                    raise Obstacle(Cause.UNSETTLED, f"the fixed point did not settle within {most_rows:,} rows")
                written = need if _bits(need) <= max(SHORT_BITS, _bits(row)) else _rounded(need, frame)
                polytope.add([written])
        needs[id(row)] = need, written
    polytope = polytope.pruned()
    multipliers = []
    for row in polytope.rows:
        work.tick()
        need, written = needs[id(row)]
        parallel = polytope.parallels.proof(written)
        multipliers.append(polytope.proof(need) if parallel is None else parallel)
    return polytope, multipliers


def _bits(row: Row) -> int:
    return max(each.denominator.bit_length() for each in (*row.terms.values(), row.bound))


def _rounded(row: Row, frame: Frame) -> Row:
    """The row in short decimals, and tighter by enough to pay for that."""
    norm = float(frame.rows_and_norms([row])[2][0])
    terms = {index: short(weight, RESOLUTION * norm / frame.scale[index]) for index, weight in row.terms.items()}
    shift = sum((terms[index] - weight) * Fraction(frame.centre[index]) for index, weight in row.terms.items())
    bound = short(row.bound + shift - Fraction(CLEAR * norm), 100 * RESOLUTION * norm, math.floor)
    return Row({index: weight for index, weight in terms.items() if weight}, bound)
