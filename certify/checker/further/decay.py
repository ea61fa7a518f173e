"""A3 and A4: orbits approach the equilibrium x* and each other, with explicit constants.

This rests on two other claims: `reachable` for the sets R̄_0 … R̄_m, and `equilibrium` for x*. As x* is in X and does
not move, it is in every R̄_j. From step m on, orbits stay in a *final* convex set, on which f contracts.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from certify.checker import fields
from certify.checker.document import Document
from certify.checker.enclosing.convex import Convex, read_point
from certify.checker.enclosing.intervals import ONE, ZERO, Interval, Unknown, exact, fraction
from certify.checker.enclosing.slopes import Norm, about_map, check_slope, norm_at_most, quadratic_on, stated_bound
from certify.checker.further import equilibrium, reachable
from certify.checker.rules.contraction import contracted_ball
from certify.problem.errors import InputError, Rejected, require
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.work import Work


def _read(document: Document) -> dict[str, Any]:
    claim = fields.record(
        document.claims["decay"], "weight", "stretch", "slopes", "final", "gains", "overshoot", "spread"
    )
    fields.items(claim["slopes"], len(reachable.read(document)["sets"]) + 1)
    return claim


def _gains(claim: dict[str, Any]) -> list[Fraction]:
    """For each set, the factor by which f can multiply the distance from x*."""
    if claim["gains"] is None:
        return [stated_bound(slope) for slope in claim["slopes"]]
    return read_point(claim["gains"], len(claim["slopes"]))


def check(document: Document, work: Work) -> None:
    claim, centre = _read(document), equilibrium.read_centre(document)
    norm, (*sets, last) = Norm(claim["weight"], len(centre), work), reachable.read_sets(document, work)
    slopes = [check_slope(each, norm, slope) for each, slope in zip(sets, claim["slopes"], strict=False)]
    final = _check_final(document, last, centre, norm)
    distortion = check_distortion(norm, claim["stretch"], work)
    spread = distortion * _largest_product(slopes, Fraction(1))
    require(fields.number(claim["spread"]) >= spread, "constants", "the constant of A4 is too small")
    gains = _gains(claim)
    if claim["gains"] is not None:  # f(x) - x* = (A + Ā(x))·(x - x*), and the norm of that matrix is convex
        for region, gain in zip([*sets, final], gains, strict=True):
            quadratic = quadratic_on(region, centre, "gain")
            require(quadratic.value == centre, "gain", "the centre is not exactly the equilibrium")
            norm.require_each(gain, map(quadratic.secant, region.vertices), "gain")
    if claim["overshoot"] is not None:
        require(not reachable.is_confined(reachable.read(document)), "premise", "A3 is about every orbit from X")
        require(0 < gains[-1] < 1, "contraction", "the rate of decay is not between 0 and 1")
        overshoot = distortion * _largest_product(gains[:-1], gains[-1])
        require(fields.number(claim["overshoot"]) >= overshoot, "constants", "the constant of A3 is too small")


def _check_final(document: Document, last: Convex, centre: Sequence[Fraction], norm: Norm) -> Convex:
    """The final set: orbits are in it from step m on, and f contracts on it."""
    system, claim = document.system, document.claims["decay"]
    final, slope = claim["final"], claim["slopes"][-1]
    kind = fields.variant(final, "kind", last=(), space=(), ball=("ball", "holds"))
    if kind == "ball":
        ball, _ = contracted_ball(system, centre, norm, final["ball"], slope, last.work)
        last.require_nonpositive(ball.excesses[-1:], [], final["holds"], "R̄ ⊆ ball")
        return ball
    if kind == "last":  # an orbit is in the invariant R̄_k at each step from k on, and so in R̄_m from m on
        require(reachable.read(document)["invariant"] is not None, "premise", "no reachable set is invariant")
    region = last if kind == "last" else Convex(system, last.work, [])
    require(check_slope(region, norm, slope) < 1, "contraction", "the slope's bound is not below 1")
    return region


def check_distortion(norm: Norm, written: Any, work: Work) -> Fraction:
    """A bound on ‖T‖·‖T⁻¹‖, the price of passing from the weighted norm to the Euclidean one."""
    there, back = read_point(written, 2)
    nothing = [[ZERO] * norm.size] * norm.size
    for bound, matrix in ((there, norm.weight), (back, norm.inverse)):
        require(norm_at_most(exact(bound), matrix, nothing, work), "norm", "the weight stretches more than stated")
    return there * back


def _largest_product(factors: Sequence[Fraction], rate: Fraction) -> Fraction:
    """At least the maximum over j of factors[0]·…·factors[j-1] / rate^j, and exactly that while it is short."""
    largest, product = ONE, Interval(ONE, ONE)
    for factor in factors:
        try:
            product = product.scaled(exact(factor / rate))
        except Unknown:
            raise Rejected("constants", "a product of slopes is too large to enclose") from None
        largest = max(largest, product.high)
    return fraction(largest)


def describe(document: Document) -> list[str]:
    try:
        claim, chain = _read(document), reachable.read(document)
    except Rejected as failure:
        raise InputError(failure.detail) from None
    where = f"O_{chain['direct']['sets']}" if reachable.is_confined(chain) else "X"
    overshoot = None if claim["overshoot"] is None else fields.number(claim["overshoot"])
    return in_words(document.system, overshoot, _gains(claim)[-1], fields.number(claim["spread"]), where)


def in_words(system: System, overshoot: Fraction | None, rate: Fraction, spread: Fraction, where: str) -> list[str]:
    lines = [f"‖f^t(x) − f^t(y)‖ ≤ {write_number(spread)}·‖x − y‖ for every t ≥ 0 and x and y in {where}."]
    if overshoot is not None:
        factor, base, name = write_number(overshoot), write_number(rate), equilibrium.name_in(system)
        base = base if base.replace(".", "").isdigit() else f"({base})"  # 2/3^t would be another number
        lines.insert(0, f"‖f^t(x) − {name}‖ ≤ {factor}·{base}^t·‖x − {name}‖ for every t ≥ 0 and x in X.")
    return about_map(system, lines)
