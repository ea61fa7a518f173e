"""The kind "tightened": limits that shrink step by step along an orbit, which ends in an ellipsoid.

Each step's tightening pays for what one more disturbance can do by then. proofs/README.md has the argument.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from certify.checker import effort, fields
from certify.checker.disturbances import disturbance_box
from certify.checker.enclosing.algebra import inverse
from certify.checker.enclosing.convex import Convex, dense
from certify.checker.enclosing.intervals import PRECISION, Interval, Unknown, above, enclose, exact
from certify.checker.enclosing.slope_bounds import Bound, check_bounds
from certify.checker.enclosing.slopes import Norm
from certify.checker.kinds.certified_set import Claim, MarginSet, Wrapper
from certify.checker.kinds.deviations import Image, Piece, reach, root
from certify.checker.kinds.tightening import Tightening, ellipsoid_of, read_tightening
from certify.problem.errors import Rejected, require
from certify.problem.model import System
from certify.problem.numbers import require_short, write_number
from certify.problem.observables import Row, affine_row
from certify.problem.tables import at
from certify.problem.work import Work


class Tightened(Wrapper, MarginSet):
    tightens = True

    def __init__(self, system: System, tightening: Tightening) -> None:
        self.inner, self.tightening = ellipsoid_of(system, tightening), tightening

    @property
    def pull_back(self) -> int:
        return sum(span.steps for phase in self.tightening.phases for span in phase.spans)

    def conditions(self, system: System) -> list[int]:
        graph, cuts = system.graph, (cut for phase in self.tightening.phases for cut in phase.cuts)
        return super().conditions(system) + [
            graph.combine([(weight, graph.variable(index)) for index, weight in terms.items()], -bound)
            for terms, bound in cuts
        ]

    def shifts(self, system: System) -> Iterator[list[Fraction]]:
        shifts = [Fraction(0)] * len(system.limits)
        for cuts, spans in self.tightening.phases:
            shifts = shifts + [Fraction(0)] * len(cuts)
            for steps, growth in spans:
                for _ in range(steps):
                    yield shifts
                    shifts = [require_short(shift + more) for shift, more in zip(shifts, growth, strict=True)]
        yield shifts

    def prove(self, system: System, claim: Claim, work: Work) -> None:
        _prove(system, self, claim, disturbance_box(system), work)

    def box(self, system: System, claim: Claim) -> dict[int, Interval]:
        _, centre, weight = self.tightening
        rows = inverse([list(map(exact, row)) for row in weight], "norm", "the weight is singular")
        with ctx.workprec(PRECISION):
            halves = [above(arb(sum(entry**2 for entry in row)).sqrt()) for row in rows]
        return {i: Interval(exact(centre[i]) - half, exact(centre[i]) + half) for i, half in enumerate(halves)}

    def witness(self, system: System, claim: Claim) -> list[Fraction]:
        return list(self.tightening.centre)

    def written(self) -> dict[str, Any]:
        phases = [
            {"cuts": [cut._asdict() for cut in cuts], "spans": [span._asdict() for span in spans]}
            for cuts, spans in self.tightening.phases
        ]
        _, centre, weight = self.tightening
        return {"kind": "tightened", "centre": centre, "weight": list(weight), "phases": phases}

    def words(self) -> list[str]:
        first, steps = 0, self.pull_back
        lines = [
            f"The undisturbed orbit meets the limits and any cuts before step {steps}, and is then in the core.",
            "Each of them tightens from step to step, by what a disturbance can do to it (--json has the amounts).",
        ]
        for cuts, spans in self.tightening.phases:
            lines += [f"  from step {first}: {cut.text()}" for cut in cuts if spans]
            first += sum(span.steps for span in spans)
        return lines if steps else []

    def sizes(self) -> dict[str, int]:
        return {"steps of tightened pull-back": self.pull_back} if self.pull_back else {}

    def json(self) -> dict[str, Any]:
        phases = [
            {
                "cuts": [cut.json() for cut in cuts],
                "spans": [{"steps": steps, "growth": list(map(write_number, growth))} for steps, growth in spans],
            }
            for cuts, spans in self.tightening.phases
        ]
        return {"pull_back": self.pull_back, "phases": phases}


def read(system: System, written: dict[str, Any], work: Work) -> Tightened:
    found = Tightened(system, read_tightening(system, written))
    effort.require_readable(system, found.observables)
    return found


def describe(written: dict[str, Any]) -> list[str]:
    return []


def _prove(system: System, description: Tightened, claim: Any, disturbances: Sequence[Interval], work: Work) -> None:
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


def _require_conditions(system: System, description: Tightened, centre: list[Interval], moves: list[arb]) -> None:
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
