"""Zonotopes carried through a system, in ball arithmetic. fast/zonotopes.py is the twin, for many at once.

proofs/tubes.md has the argument. Call everything here under `ctx.workprec(PRECISION)`.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import arb, arb_mat, fmpq

from certify.checker.enclosing.intervals import Box, Interval, Unknown, above, below, exact
from certify.checker.enclosing.lines import line_of
from certify.checker.enclosing.plans import FREE, Ends, Plan, Sum
from certify.checker.enclosing.stepper import Stepper, require_affordable
from certify.problem.work import untimed

Frame = Sequence[Sequence[Fraction]]  # a square matrix over the moving states, whose columns are the axes


class Form(NamedTuple):
    """A value in `range` that is centre + Σ row[i]·ε_i, for some numbers in those balls. Each symbol ε_i is in
    [-1, 1], and the forms of a zonotope share them."""

    centre: arb
    row: arb_mat
    range: Interval


Zonotope = Sequence[Form]


def from_box(box: Box) -> list[Form]:
    return [_side(side, index, len(box)) for index, side in enumerate(box)]


def cut(zonotope: Zonotope, bounds: Sequence[Ends]) -> list[Form]:
    """Its part within the bounds. If a range is then empty, so is that part, and all that follows is true of it."""
    return [form._replace(range=_meet(form.range, ends)) for form, ends in zip(zonotope, bounds, strict=True)]


def image(plan: Plan, zonotope: Zonotope, fresh: Box = (), tick: Callable[[], None] = untimed) -> list[Form]:
    """The plan's outputs, where its variables are the zonotope's and then any point of the box `fresh`.

    Raises Unknown unless the plan is defined on all of that.
    """
    assert len(zonotope) + len(fresh) == plan.variables
    old = zonotope[0].row.ncols()
    require_affordable(plan, old + len(fresh))
    width = old + len(fresh) + plan.atoms
    cube = _cube(width)
    atoms = [form._replace(row=_padded(form.row, width)) for form in zonotope]
    atoms += [_side(side, old + index, width) for index, side in enumerate(fresh)]

    def total(terms: Sum) -> Form:
        tick()
        centre, row, plain = terms.offset.ball(), arb_mat(1, width), terms.offset
        for number, weight in terms.weights.items():
            form, ball = atoms[number], weight.ball()
            centre, row, plain = (
                centre + ball * form.centre,
                row + form.row * ball,
                plain.plus(weight.times(form.range)),
            )
        radius = (row * cube)[0, 0].abs_upper()
        return Form(centre, row, _meet(plain, (below(centre - radius), above(centre + radius))))

    for symbol, atom in enumerate((atom for level in plan.levels for atom in level), old + len(fresh)):
        args = [total(arg) for arg in atom.args]
        if any(arg.range.low > arg.range.high for arg in args):
            raise Unknown
        slopes, rest, values = line_of(atom, [arg.range for arg in args])
        if atom.op == "mul":
            rest = _meet(rest, _polar(args[0], args[1], slopes, cube))
        centre, row, _ = _side(rest, symbol, width)
        for slope, arg in zip(slopes, args, strict=False):
            centre, row = centre + arg.centre * slope, row + arg.row * arb(slope)
        atoms.append(Form(centre, row, values))
    return [total(output) for output in plan.outputs]


def _polar(x: Form, y: Form, slopes: Sequence[fmpq], cube: arb_mat) -> Ends:
    """Bounds on xy - bx - ay = uv - ab, with u = x - a and v = y - b, for factors that are not extreme together.

    For any t > 0, 4t·uv = (u + t·v)² - (u - t·v)².
    """
    (b, a), widths = slopes, [each.range.high - each.range.low for each in (x, y)]
    if not all(widths):
        return FREE
    ratio = arb(widths[0] / widths[1]).mid()

    def bound(signed: arb) -> arb:
        reach = x.centre - a + signed * (y.centre - b) + ((x.row + y.row * signed) * cube)[0, 0]
        return reach.abs_upper() ** 2 / (4 * signed) - a * b

    return below(bound(-ratio)), above(bound(ratio))


class Tube:
    """Steps that leave at most so many generators, or as many as there are moving states."""

    def __init__(
        self, stepper: Stepper, generators: int, frame: Frame | None = None, tick: Callable[[], None] = untimed
    ) -> None:
        stepper.require_affordable(generators)
        size = len(stepper.moving)
        self.stepper, self.generators, self.tick = stepper, max(generators, size), tick
        entries = [[arb(exact(entry)) for entry in row] for row in frame or ()]
        self._frame = arb_mat(entries) if entries else _identity(size)
        self._inverse = self._frame.inv(nonstop=True)  # of NaN if there may be none, so that every step is Unknown

    def step(self, zonotope: Zonotope) -> tuple[list[Form], list[Interval]]:
        """f(Z, W), and the limits' ranges on Z × W. Raises Unknown unless all is defined there."""
        stepper = self.stepper
        outputs = image(stepper.plan, zonotope, stepper.disturbances, self.tick)
        moved = dict(zip(stepper.moving, outputs, strict=False))
        forms = [moved.get(index, form) for index, form in enumerate(zonotope)]
        return self._reduced(forms), [form.range for form in outputs[len(moved) :]]

    def walk(self, start: Zonotope, steps: int, *, inside: bool = False) -> Iterator[Zonotope]:
        """The tube at steps 0 to `steps`, for as long as it is surely in X, with f defined.

        With `inside`, only the start's part in X is followed.
        """
        stepper = self.stepper
        stepper.require_affordable(self.generators, steps)
        here, sure = (cut(start, stepper.bounds), [True] * stepper.limits) if inside else (start, stepper.idle)
        for _ in range(steps + 1):
            try:
                after, limits = self.step(here)
            except Unknown:
                return
            if not all(known or limit.high <= 0 for known, limit in zip(sure, limits, strict=True)):
                return
            yield here
            here, sure = after, stepper.kept

    def _reduced(self, forms: Sequence[Form]) -> list[Form]:
        """The same set or a larger one. The balls' radii become generators, as boxes would grow with every turn."""
        moving, width = self.stepper.moving, max(form.row.ncols() for form in forms)
        if not (size := len(moving)):
            return list(forms)
        rows = [_padded(form.row, width) for form in forms]
        table, cube = [row.mid().entries() for row in rows], _cube(width)
        errors = [
            form.centre - form.centre.mid() + ((row - row.mid()) * cube)[0, 0]
            for form, row in zip(forms, rows, strict=True)
        ]
        kept, frame, radii = list(range(width)), _identity(size), [errors[index] for index in moving]
        if width + size > self.generators:
            columns = (self._inverse * arb_mat([table[index] for index in moving])).transpose().tolist()
            radii, frame = (self._inverse * arb_mat(size, 1, radii)).entries(), self._frame
            sizes = [[entry.abs_upper() for entry in column] for column in columns]

            def loss(symbol: int) -> tuple[bool, arb]:
                pinned = any(not table[index][symbol].is_zero() for index in self.stepper.constant)
                return pinned, (sum(sizes[symbol]) - max(sizes[symbol])).mid()

            order, count = sorted(kept, key=loss), width + size - self.generators
            dropped, kept = order[:count], sorted(order[count:])
            radii = [sum((sizes[symbol][axis] for symbol in dropped), radii[axis].abs_upper()) for axis in range(size)]
            for index in self.stepper.constant:
                errors[index] += arb(0, sum((abs(table[index][symbol]) for symbol in dropped), arb(0)).abs_upper())
        result = []
        for index, form in enumerate(forms):
            centre, box = form.centre.mid(), [arb(0)] * size
            if index in moving:
                box = [frame[moving.index(index), axis] * radius.abs_upper() for axis, radius in enumerate(radii)]
            else:
                centre += errors[index]
            result.append(Form(centre, arb_mat([[*(table[index][symbol] for symbol in kept), *box]]), form.range))
        return result


def _side(side: Interval, symbol: int, width: int) -> Form:
    row = arb_mat(1, width)
    row[0, symbol] = arb((side.high - side.low) / 2)
    return Form(arb((side.low + side.high) / 2), row, side)


def _padded(row: arb_mat, width: int) -> arb_mat:
    return row if row.ncols() == width else arb_mat(1, width, [*row.entries(), *[0] * (width - row.ncols())])


def _cube(width: int) -> arb_mat:
    """A row times this holds the row's value for all symbols."""
    return arb_mat(width, 1, [arb(0, 1)] * width)


def _meet(one: Interval, ends: Ends) -> Interval:
    low, high = ends
    return Interval(one.low if low is None else max(one.low, low), one.high if high is None else min(one.high, high))


def _identity(size: int) -> arb_mat:
    return arb_mat(size, size, [int(i == j) for i in range(size) for j in range(size)])
