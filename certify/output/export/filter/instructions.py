"""A plan as the few operations that the C has. c/types.c says what each does."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, ctx

from certify.checker.enclosing.intervals import ONE, PRECISION, ZERO, Interval
from certify.checker.enclosing.plans import FREE, Atom, Ends, Plan, Sum
from certify.problem.errors import InputError

UNIT, MINUS = Interval(ONE, ONE), Interval(-ONE, -ONE)
KINKS = ("CLIP", "WHERE")
_PLAIN = {
    "sin": "SINE",
    "inv": "INVERSE",
    "exp": "EXPONENTIAL",
    "log": "LOGARITHM",
    "atan": "ARCTANGENT",
    "tanh": "TANH",
}


class Instruction(NamedTuple):
    """Values are numbered: the variables, and then one for each instruction."""

    op: str
    args: tuple[int, ...]
    weights: tuple[Interval, ...] = ()  # of a SUM: the offset, and then one for each argument
    ends: Ends = FREE  # of a CLIP
    number: int = 0  # of the band that a TEST reads, or of the result that a GIVE writes


def instructions_of(plan: Plan, results: int) -> list[Instruction]:
    """The first outputs are given, and the others tested. Tests come as early as they can, to fail early."""
    lowering = _Lowering(plan)
    for number, output in enumerate(plan.outputs[results:]):
        lowering.add(Instruction("TEST", (lowering.output(output),), number=number))
    for number, output in enumerate(plan.outputs[:results]):
        lowering.add(Instruction("GIVE", (lowering.output(output),), number=number))
    lowering.require(list(lowering.atoms))  # the others are there to be shown defined
    return list(lowering.numbers)


def slots_of(instructions: Sequence[Instruction], variables: int) -> list[int]:
    """A slot for each value. A variable keeps its own, and no instruction writes to one that it reads."""
    last = {arg: place for place, each in enumerate(instructions) for arg in each.args}
    slots, free, count = list(range(variables)), list[int](), variables
    for place, each in enumerate(instructions):
        if not free:
            free, count = [count], count + 1
        slots.append(free.pop() if variables + place in last else free[-1])
        free += [slots[arg] for arg in dict.fromkeys(each.args) if arg >= variables and last[arg] == place]
    return slots


class _Lowering:
    def __init__(self, plan: Plan) -> None:
        self.variables = plan.variables
        self.atoms = dict(enumerate((atom for level in plan.levels for atom in level), plan.variables))
        self.values = {index: index for index in range(plan.variables)}  # of the atoms that are worked out
        self.numbers: dict[Instruction, int] = {}

    def add(self, instruction: Instruction) -> int:
        return self.numbers.setdefault(instruction, self.variables + len(self.numbers))

    def output(self, terms: Sum) -> int:
        self.require(list(terms.weights))
        return self._total(terms)

    def require(self, waiting: list[int]) -> None:
        needed = set()
        while waiting:
            if (number := waiting.pop()) not in self.values and number not in needed:
                needed.add(number)
                waiting += [each for arg in self.atoms[number].args for each in arg.weights]
        for number in sorted(needed):
            self.values[number] = self._atom(self.atoms[number])

    def _total(self, terms: Sum) -> int:
        return self._sum([(weight, self.values[atom]) for atom, weight in terms.weights.items()], terms.offset)

    def _sum(self, terms: Sequence[tuple[Interval, int]], offset: Interval = Interval(ZERO, ZERO)) -> int:  # noqa: B008
        if len(terms) == 1 and terms[0][0] == UNIT and offset == (ZERO, ZERO):
            return terms[0][1]
        return self.add(Instruction("SUM", tuple(value for _, value in terms), (offset, *(each for each, _ in terms))))

    def _apply(self, op: str, *args: int) -> int:
        return self.add(Instruction(op, args))

    def _clip(self, x: int, ends: Ends) -> int:
        return x if ends == FREE else self.add(Instruction("CLIP", (x,), ends=ends))

    def _atom(self, atom: Atom) -> int:
        op, x = atom.op, self._total(atom.args[0])
        if op in _PLAIN:
            return self._apply(_PLAIN[op], x)
        if op == "mul":
            return self._apply("PRODUCT", x, self._total(atom.args[1]))
        if op == "clip":
            return self._clip(x, atom.ends)
        if op == "sqrt":
            return self._apply("ROOT", self._clip(x, atom.ends))
        if op == "pow":
            power = x
            for bit in f"{atom.power:b}"[1:]:
                power = self._apply("SQUARE", power)
                power = self._apply("PRODUCT", power, x) if bit == "1" else power
            return power
        if op == "abs":
            return self._sum([(UNIT.scaled(2), self._clip(x, (ZERO, None))), (MINUS, x)])
        if op == "max":  # q + max(p - q, 0)
            return self._sum([(UNIT, self._total(atom.args[1])), (UNIT, self._clip(x, (ZERO, None)))])
        if op == "where":  # q + (p - q) or q
            switch = self._apply("WHERE", x, self._total(atom.args[3]))
            return self._sum([(UNIT, self._total(atom.args[1])), (UNIT, switch)])
        if op == "tan":
            with ctx.workprec(PRECISION):
                quarter_turn = Interval((arb.pi() / 2).lower().fmpq(), (arb.pi() / 2).upper().fmpq())
            cosine = self._apply("SINE", self._sum([(UNIT, x)], quarter_turn))
            return self._apply("PRODUCT", self._apply("SINE", x), self._apply("INVERSE", cosine))
        raise InputError(f"a filter in C cannot enclose '{op}'")
