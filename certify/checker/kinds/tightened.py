"""The main claim for a tightened set: each step's tightening pays for what one more disturbance can do by then.

proofs/README.md has the argument.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

from flint import arb, arb_mat, fmpq, fmpq_mat

from certify.checker import fields
from certify.checker.enclosing.convex import Convex, dense
from certify.checker.enclosing.intervals import Interval, Unknown, above, enclose, exact
from certify.checker.enclosing.slope_bounds import Bound, check_bounds
from certify.checker.enclosing.slopes import Norm
from certify.checker.kinds.deviations import Image, Piece, reach, root
from certify.problem.errors import Rejected, require
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.observables import Description, Row, affine_row
from certify.problem.tables import at
from certify.problem.work import Work


def check(system: System, description: Description, claim: Any, disturbances: Sequence[Interval], work: Work) -> None:
    assert description.tightening
    size, (phases, centre, factor) = len(system.states), description.tightening
    with at("slopes"):
        proofs = fields.items(fields.record(claim, "set", "slopes")["slopes"], len(phases))
    norm = Norm([list(map(write_number, row)) for row in factor], size, work)
    weight = arb_mat(norm.weight)
    rows = [affine_row(system, limit) for limit in system.limits]  # of each condition; None if it is curved
    curved = [limit.node for limit, row in zip(system.limits, rows, strict=True) if row is None]
    shapes: list[arb_mat] = []  # for each disturbance, what it has done to the orbit by now
    for number, (phase, proof) in enumerate(zip(phases, proofs, strict=True)):
        rows += phase.cuts
        region = Convex(system, work, [row for row in rows if row is not None])
        with at("slopes"):
            bounds = check_bounds(region, disturbances, [*system.successor, *curved], proof)
        for k, (low, high) in enumerate(disturbances if number == 0 else ()):
            shapes.append(Image(_columns(bounds, size, size + k, 1), weight)(arb_mat([[(high - low) ** 2 / 4]])))
        image, gradients = Image(_columns(bounds, size, 0, size), weight), _gradients(rows, bounds, size)
        for span in phase.spans:
            growth = [arb(exact(each)) for each in span.growth]
            for _ in range(span.steps):
                work.tick()
                moves = [reach(gradients, shape) for shape in shapes]
                paid = all(sum(each, arb(0)) <= most for most, *each in zip(growth, *moves, strict=True))
                require(
                    paid, "tightening", f"in phase {number}, a disturbance may move a condition by more than its growth"
                )
                shapes = [image(shape) for shape in shapes]
    try:
        point = [Interval(exact(each), exact(each)) for each in centre]
        ellipsoid = arb_mat(fmpq_mat(norm.inverse) * fmpq_mat(norm.inverse).transpose())
        _require_conditions(system, description, point, reach(gradients, ellipsoid))
        room = 1 - above(_spent(system, point, ellipsoid, image) + sum(map(image.norm, shapes), arb(0)))
    except Unknown:
        raise Rejected("ellipsoid", "a value at the centre may be undefined, or a bound is too large") from None
    middle = [Interval(entry.fmpq(), entry.fmpq()) for entry in image.middle.entries()]
    require(
        norm.bounds(room, middle), "contraction", "the ellipsoid may not hold its image and the carried disturbance"
    )


def _columns(bounds: Sequence[Bound], size: int, first: int, count: int) -> list[Piece]:
    """Some columns of the Jacobian of f."""
    return [
        Piece(*(arb_mat([row[first : first + count] for row in table[:size]]) for table in each)) for each in bounds
    ]


def _gradients(rows: Sequence[Row | None], bounds: Sequence[Bound], size: int) -> list[Piece]:
    """Of the conditions, in order. Those of the curved ones follow f in the bounds."""
    pieces = []
    for centre, radius in bounds:
        curved = zip(centre[size:], radius[size:], strict=True)
        pairs = [next(curved) if row is None else (dense([row], size).entries(), [fmpq(0)] * size) for row in rows]
        pieces.append(Piece(*(arb_mat([each[:size] for each in table]) for table in zip(*pairs, strict=True))))
    return pieces


def _require_conditions(system: System, description: Description, centre: list[Interval], moves: list[arb]) -> None:
    """The ellipsoid meets every condition, as it is tightened at the end."""
    [shifts] = deque(description.shifts(system), maxlen=1)
    values = enclose(system.graph.program(description.conditions(system)), centre)
    for number, (value, shift, most) in enumerate(zip(values, shifts, moves, strict=True)):
        require(value.high + exact(shift) + above(most) <= 0, "ellipsoid", f"it may break condition {number}")


def _spent(system: System, centre: list[Interval], ellipsoid: arb_mat, image: Image) -> arb:
    """On the ellipsoid, the most that the norm of f₀(x) - centre - middle·(x - centre) can be."""
    later = enclose(system.graph.program(system.undisturbed(system.successor)), centre)
    drift = image.weight * arb_mat([[after.ball() - now.low] for after, now in zip(later, centre, strict=True)])
    rests = (rest * unit for rest, unit in zip(reach(image.rests, ellipsoid), image.units, strict=True))
    return sum(rests, root((drift.transpose() * drift)[0, 0]))
