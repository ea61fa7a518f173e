"""The initial set as the search sees it: a box about it, points of it, and exact ones among them."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.checker.enclosing.intervals import Interval, exact, fraction
from certify.checker.enclosing.plans import plan_of
from certify.checker.fast.forms import Forms, Zonotopes
from certify.checker.further.initial_set import initial_of, misses, ranges_of, require_start
from certify.covers.subdivision import Boxes, chosen
from certify.problem.errors import InputError, Rejected, Undecided
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.work import Work
from certify.sets.sample import box_points

Start = list[Fraction | str]  # a state that starts at an irrational value has its expression

DRAWS = 2000
SHAVINGS = 12  # bisections that bring a side of the box up to the set
FARTHEST = 10**30  # a set that may reach beyond this counts as unbounded
LARGEST = 10**300  # of a start, so that its box has a width in doubles
MOST_BOXES, MOST_LEVELS = 4096, 200  # in which a point of a thin set is sought
PROJECTIONS = 12
TOUCHING = 1e-13  # of a condition's range: no float meets an equation more nearly
DIGITS = (1, 2, 3, 4, 6, 9, 12, 15)  # of a side, to which a start is rounded
EMPTY = "[initial]: the set is empty: no state meets all of its conditions"


class Starts:
    """Raises `InputError` if the set is empty or unbounded. Arrays hold a point in each column."""

    def __init__(self, system: System, work: Work) -> None:
        self.system, self.work, self.rng = system, work, np.random.default_rng(21)
        self._initial = initial = initial_of(system)
        self._nodes = [each.node for each in initial.conditions]
        self.is_box = all(each.name in system.state_names for each in initial.conditions)
        self.root = self._root()
        self.low, self.high = np.array([[to_float(end) for end in side] for side in self.root]).T
        self.width = (self.high - self.low)[:, None]
        named = [each.node for each in initial.conditions if each.name not in system.state_names]
        self._excess = Floats.of(system.graph, named)
        drawn = self.low[:, None] + self.width * self.rng.random((len(self.low), DRAWS))
        self._slack = TOUCHING * np.nan_to_num(abs(self._excess(drawn))).max(1, keepdims=True, initial=0)
        self.uniform = drawn[:, self.holds(drawn)]
        edges = box_points(self.low, self.high, DRAWS // 4, self.rng, overshoot=1.0)
        edges = self.projected(np.column_stack([self.low / 2 + self.high / 2, edges]))
        edges = edges[:, self.holds(edges)]
        if not self.uniform.size:
            self.uniform = edges if edges.size else self._sought()
        self.points = np.hstack([edges[:, :160], self.uniform[:, :160]])
        self.witness = self._witness()

    @property
    def box(self) -> list[Interval]:
        return [Interval(exact(low), exact(high)) for low, high in self.root]

    def holds(self, points: Array) -> Array:
        """For points of the box."""
        return np.asarray((self._excess(points) <= self._slack).all(0))

    def projected(self, points: Array) -> Array:
        """Into the box, and by Newton's method onto the condition that each breaks most."""
        each = np.arange(points.shape[1])
        for _ in range(PROJECTIONS):
            points = np.clip(points, self.low[:, None], self.high[:, None])
            if self.holds(points).all():
                break
            excess = np.nan_to_num(self._excess(points))
            worst = (excess / (self._slack + 1e-300)).argmax(0)
            slopes = self._excess.jacobian(points)[each, worst].T * self.width
            move = self.width * slopes * np.maximum(excess[worst, each], 0) / (slopes**2).sum(0)
            points = points - np.where(np.isfinite(move), move, 0)
        return np.clip(points, self.low[:, None], self.high[:, None])

    def roundings(self, point: Array) -> Iterator[Start]:
        """Exact points of the set near this one, the shortest first."""
        middle = self.uniform[:, np.linalg.norm(self.uniform - point[:, None], axis=0).argmin()]
        for digits in DIGITS:
            for pull in (0, 3 * 10.0**-digits):  # a point on a curved edge is drawn inward first
                moved = point + pull * (middle - point)
                start = [self._rounded(index, value, 10.0**-digits) for index, value in enumerate(moved)]
                with suppress(Rejected, InputError):
                    require_start(self.system, texts_of(start), self.work)
                    yield start
                    break

    def _rounded(self, index: int, value: float, share: float) -> Fraction | str:
        own, (low, high) = self._initial.ranges[index], self.root[index]
        if own.low is not None and own.low == own.high and self.system.graph.value(own.low) is None:
            return own.low_text
        if low == high or value in (self.low[index], self.high[index]):
            end, node = (low, own.low) if value == self.low[index] else (high, own.high)
            if node is not None and self.system.graph.value(node) == end:
                return end
        return min(max(short(value, share * to_float(high - low)), low), high)

    def _witness(self) -> Start:
        for point in self.points.T[:100]:
            if start := next(self.roundings(point), None):
                return start
        raise Undecided("no point with decimal entries was found in the initial set; give the set some thickness")

    def _root(self) -> list[tuple[Fraction, Fraction]]:
        """The ranges, shaved state by state as the checker will verify it."""
        box = ranges_of(self.system)
        if misses(self.system, box, self.work):
            raise InputError(EMPTY)
        root = []
        for index, name in enumerate(self.system.state_names):

            def missed(sign: int, end: Fraction, index: int = index) -> bool:
                slab = (exact(end), box[index][1]) if sign > 0 else (box[index][0], exact(end))
                return misses(self.system, [*box[:index], slab, *box[index + 1 :]], self.work)

            ends = {sign: None if end is None else fraction(end) for sign, end in zip((-1, 1), box[index], strict=True)}
            sides = {}
            for sign, end in ends.items():
                far = (sign * Fraction(10) ** power + (ends[-sign] or 0) for power in range(len(str(FARTHEST))))
                if end is None and (end := next((each for each in far if missed(sign, each)), None)) is None:
                    raise InputError(
                        f"[initial]: the set is unbounded in {name}, or its inequalities do not plainly bound it; "
                        f"give {name} a finite range there, as in {name} = [-1, 1]"
                    )
                sides[sign] = end
            if max(map(abs, sides.values())) > LARGEST:
                raise InputError(f"[initial]: the range of {name} reaches beyond 1e300, where no tube can follow it")
            for sign in () if self.is_box else (-1, 1, -1, 1):
                inner = sides[-sign]
                for _ in range(SHAVINGS * (inner != sides[sign])):
                    middle = short((inner + sides[sign]) / 2, to_float(abs(inner - sides[sign])) / 8)
                    inner, sides[sign] = (inner, middle) if missed(sign, middle) else (middle, sides[sign])
            low, high = _outward(sides[-1], math.floor), _outward(sides[1], math.ceil)
            if low > high:
                raise InputError(EMPTY)
            box[index] = exact(low), exact(high)
            root.append((low, high))
        return root

    def _sought(self) -> Array:
        """Points of a set that no draw has met. Boxes that surely miss it are dropped, and the rest are halved."""
        forms = Forms(plan_of(self.system.graph.program(self._nodes), len(self.low)), carried=0)
        boxes, whole = Boxes(np.zeros_like(self.width), 1.0 * (self.width > 0)), True
        for _ in range(MOST_LEVELS):
            self.work.tick()
            low, high = boxes.corners(self.low[:, None], self.width)
            kept = np.flatnonzero(~(forms.ranges(Zonotopes.from_boxes(low, high)).low > 0).any(0))
            if not len(kept) and whole:
                raise InputError(EMPTY)
            whole, kept = whole and len(kept) <= MOST_BOXES, self.rng.permutation(kept)[:MOST_BOXES]
            points = self.projected((low / 2 + high / 2)[:, kept[:100]])
            if self.holds(points).any():
                return points[:, self.holds(points)]
            boxes = chosen(boxes, kept).halves(boxes.width[:, kept].argmax(0))
        raise InputError("[initial]: no state was found that meets all of its conditions; the set seems to be empty")


def _outward(end: Fraction, rounding: Callable[[Fraction], int]) -> Fraction:
    """An irrational end comes as a long fraction."""
    return end if end.denominator < 2**64 or abs(end) < 1e-15 else short(end, 1e-15 * abs(to_float(end)), rounding)


def texts_of(start: Start) -> list[str]:
    return [each if isinstance(each, str) else write_number(each) for each in start]
