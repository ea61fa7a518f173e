"""A program as affine arithmetic runs it: atoms, whose arguments are sums of earlier atoms.

The first atoms are the variables. Each other one is an operation that is not affine, and its error gets a symbol of
its own. Constants are worked out here, once.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

from flint import arb, ctx, fmpq

from certify.checker import effort
from certify.checker.enclosing.intervals import ONE, PRECISION, ZERO, Interval, Step, Unknown, above, below, steps_of
from certify.problem.graph import PARTIAL, Program
from certify.problem.work import untimed

MOST_MERGED = 1024  # terms. A sum within a sum that would take more becomes an atom
MOST_TERMS = 1_000_000  # in all the sums of a plan. Each irrational factor makes a copy of a sum
BINARY = ("mul", "max", "where")  # have a slope in their first two arguments, and the others only in the first
UNIT, NOTHING = Interval(ONE, ONE), Interval(ZERO, ZERO)

Ends = tuple[fmpq | None, fmpq | None]  # None is no bound
FREE: Ends = (None, None)


class Sum(NamedTuple):
    """offset + Σ weight·atom, for some numbers in these intervals."""

    weights: dict[int, Interval]
    offset: Interval = NOTHING


class Atom(NamedTuple):
    """mul: of x and y.  max: of p and q, given as (p - q, q, p).  where: (p - q, q, p, gap).  clip: of x to `ends`.
    sqrt: x is known to lie within `ends`.  pow, abs, sign, inv, exp, log, sin, tan, atan, tanh: as in the graph."""

    op: str
    args: tuple[Sum, ...]
    power: int = 0
    ends: Ends = FREE


class Plan(NamedTuple):
    """Atoms are numbered in this order, after the variables. Those of one level use only earlier levels."""

    variables: int
    levels: list[list[Atom]]
    outputs: list[Sum]

    @property
    def atoms(self) -> int:
        return sum(map(len, self.levels))


def plan_of(program: Program, variables: int, outputs: int | None = None, tick: Callable[[], None] = untimed) -> Plan:
    """For the first outputs. Where all atoms are defined, so is the whole program."""
    steps, builder = steps_of(program), _Builder(variables)
    with ctx.workprec(PRECISION):
        has_root = any(step.op == "sqrt" for step in steps)
        known = bounds_of(steps, [FREE] * variables, tick) if has_root else []
        for step in steps:
            tick()
            builder.add(step, known[step.args[0]] if step.op == "sqrt" else FREE)
    return builder.plan([builder.sums[place] for place in program.outputs[:outputs]])


class _Builder:
    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.sums: list[Sum] = []  # for each step
        self.atoms: dict[int, Atom] = {}
        self.copies: dict[int, Sum] = {}
        self.terms = 0

    def add(self, step: Step, known: Ends) -> None:
        args = [self.sums[arg] for arg in step.args]
        if step.op != "var" and not any(arg.weights for arg in args):
            with suppress(Unknown):
                self.sums.append(Sum({}, step.interval([arg.offset for arg in args], [])))
                return
        try:
            self.sums.append(self._sum_for(step, args, known))
        except Unknown:  # a weight is too large to enclose. As 1/0, it makes every run of the plan unknown
            self.sums.append(self._atom(Atom("inv", (Sum({}),))))
        self.terms += sum(len(each.weights) for each in (self.sums[-1:] if step.op == "sum" else args))
        effort.at_most(self.terms, MOST_TERMS, "terms in a step of a tube")

    def _sum_for(self, step: Step, args: list[Sum], known: Ends) -> Sum:
        op = step.op
        if op == "var":
            assert step.power_or_input < self.variables
            return Sum({step.power_or_input: UNIT})
        if op == "sum":
            longest = max(MOST_MERGED // len(args), 1)
            terms = (
                arg if len(arg.weights) <= longest else self._copy(place)
                for place, arg in zip(step.args, args, strict=True)
            )
            weights = (Interval(weight, weight) for weight in step.weights)
            return _combined(zip(weights, terms, strict=True), Interval(step.offset, step.offset))
        if op in ("mul", "min", "max") and not args[0].weights:
            args.reverse()
        if op == "mul" and not args[1].weights:
            return _combined([(args[1].offset, args[0])])
        if op in ("min", "max"):
            return self._extreme(op, *args)
        if op == "where":
            return self._atom(Atom(op, (_minus(args[1], args[2]), args[2], args[1], args[0])))
        if op == "cos":
            quarter_turn = Interval(below(arb.pi() / 2), above(arb.pi() / 2))
            return self._atom(Atom("sin", (_combined([(UNIT, args[0])], quarter_turn),)))
        # Rounding must not make a root of x² + y² seem undefined.
        ends = (ZERO, None) if known[0] is not None and known[0] >= 0 else FREE
        return self._atom(Atom(op, tuple(args), step.power_or_input, ends))

    def _extreme(self, op: str, one: Sum, other: Sum) -> Sum:
        if other.weights or other.offset.low != other.offset.high:
            if op == "max":
                return self._atom(Atom("max", (_minus(one, other), other, one)))
            return _minus(Sum({}), self._extreme("max", _minus(Sum({}), one), _minus(Sum({}), other)))
        low, high = (other.offset.low, None) if op == "max" else (None, other.offset.low)
        # A saturation is one atom: two kinks in a row would err nearly twice as much.
        inner = self.atoms.get(min(one.weights))
        if inner and inner.op == "clip" and one == Sum({min(one.weights): UNIT}):
            both = (inner.ends[0], high) if op == "min" else (low, inner.ends[1])
            if None in inner.ends and both[0] is not None and both[1] is not None and both[0] <= both[1]:
                return self._atom(inner._replace(ends=both))
        return self._atom(Atom("clip", (one,), ends=(low, high)))

    def _copy(self, place: int) -> Sum:
        if place not in self.copies:
            self.copies[place] = self._atom(Atom("clip", (self.sums[place],)))
        return self.copies[place]

    def _atom(self, atom: Atom) -> Sum:
        self.atoms[number := self.variables + len(self.atoms)] = atom
        return Sum({number: UNIT})

    def plan(self, outputs: list[Sum]) -> Plan:
        needed = {number for output in outputs for number in output.weights}
        for number, atom in reversed(self.atoms.items()):
            if number in needed or atom.op in PARTIAL:
                needed.update([number], *(arg.weights for arg in atom.args))
        depth = dict.fromkeys(range(self.variables), 0)
        for number in sorted(needed & self.atoms.keys()):
            depth[number] = 1 + max((depth[each] for arg in self.atoms[number].args for each in arg.weights), default=0)

        def rank(number: int) -> tuple[int, bool, str, int]:
            atom = self.atoms[number]
            return depth[number], atom.op not in BINARY, atom.op, atom.power

        order = sorted(needed & self.atoms.keys(), key=rank)
        new = {old: place for place, old in enumerate([*range(self.variables), *order])}

        def renumbered(sums: Sequence[Sum]) -> tuple[Sum, ...]:
            return tuple(Sum({new[old]: weight for old, weight in each.weights.items()}, each.offset) for each in sums)

        levels = [
            [self.atoms[number]._replace(args=renumbered(self.atoms[number].args)) for number in level]
            for _, level in groupby(order, key=depth.__getitem__)
        ]
        return Plan(self.variables, levels, list(renumbered(outputs)))


def _combined(terms: Iterable[tuple[Interval, Sum]], offset: Interval = NOTHING) -> Sum:
    weights: dict[int, Interval] = {}
    for factor, inner in terms:
        if inner.offset is not NOTHING:
            offset = offset.plus(factor.times(inner.offset))
        for atom, weight in inner.weights.items():
            term = factor if weight is UNIT else factor.times(weight)
            weights[atom] = weights[atom].plus(term) if atom in weights else term
    return Sum(weights, offset)


def _minus(one: Sum, other: Sum) -> Sum:
    return _combined([(UNIT, one), (Interval(-ONE, -ONE), other)])


def bounds_of(steps: Sequence[Step], box: Sequence[Ends], tick: Callable[[], None] = untimed) -> list[Ends]:
    """Plain intervals that may be unbounded. Each holds wherever on the box its step is defined."""
    found: list[Ends] = []
    for step in steps:
        tick()
        found.append(box[step.power_or_input] if step.op == "var" else _bounds(step, [found[i] for i in step.args]))
    return found


def _bounds(step: Step, args: Sequence[Ends]) -> Ends:
    finite = [Interval(low, high) for low, high in args if low is not None and high is not None]
    if len(finite) == len(args):
        with suppress(Unknown):
            return step.interval(finite, [])
    if step.op == "sum":

        def end(side: int) -> fmpq | None:
            ends = [arg[side if weight > 0 else 1 - side] for weight, arg in zip(step.weights, args, strict=True)]
            with suppress(Unknown):
                if None not in ends:
                    return step.interval([Interval(each, each) for each in ends if each is not None], [])[side]
            return None

        return end(0), end(1)
    if step.op in ("min", "max", "where"):
        lows, highs = ([each for arg in args[-2:] if (each := arg[side]) is not None] for side in (0, 1))
        return (
            max(lows, default=None) if step.op == "max" else min(lows) if len(lows) == 2 else None,
            min(highs, default=None) if step.op == "min" else max(highs) if len(highs) == 2 else None,
        )
    if step.op in ("abs", "sqrt", "exp") or (step.op == "pow" and step.power_or_input % 2 == 0):
        low, high = args[0]
        nearest = low if low is not None and low > 0 else high if high is not None and high < 0 else None
        if nearest is not None and (nearest > 0 or step.op != "exp"):  # it grows from there on
            with suppress(Unknown):
                return step.interval([Interval(nearest, nearest)], []).low, None
        return ZERO, None
    return (-ONE, ONE) if step.op in ("sin", "cos", "tanh") else FREE
