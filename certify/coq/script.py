"""Scripts, as theories/Script.v defines them: steps that each prove facts from earlier ones."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from certify.checker import fields
from certify.checker.disturbances import disturbance_box
from certify.checker.enclosing.intervals import fraction
from certify.coq.text import BeyondReach, listed, long_list
from certify.problem.model import System

_WORD = 2**62
_SHARING = "(6, 64)%N"  # a box with so many open leaves gets a Taylor model that they share

Terms = Iterable[tuple[int, Fraction]]


def number(value: Fraction) -> str:
    for places in range(40):
        if 10**places % value.denominator == 0:
            if (digits := abs(value.numerator) * 10**places // value.denominator) < _WORD:
                return f"({'M' if value < 0 else 'P'} {digits} {places})"
            break
    return f"(Ratio ({value.numerator}) {value.denominator})"


def numbers(values: Iterable[Fraction]) -> str:
    return listed(list(map(number, values)))


def matrix(rows: Iterable[Iterable[Fraction]]) -> str:
    return listed(list(map(numbers, rows)))


def linear(terms: Terms, constant: Fraction | int = 0) -> str:
    """The highest position comes first, which is the order in which Coq adds fastest."""
    parts = [f"(Term {number(weight)} {place} " for place, weight in sorted(terms, reverse=True) if weight]
    return "".join(parts) + (f"(Just {number(Fraction(constant))})" if constant else "Zero") + ")" * len(parts)


def packed(digits: Sequence[int]) -> tuple[int, list[str]]:
    """A base, and the integers from which `tokens` reads a tree."""
    base = max([1, *digits]) + 1
    size = 62 // base.bit_length()
    parts = ([*digits[start : start + size], 1] for start in range(0, len(digits), size))
    return base, [str(sum(each * base**place for place, each in enumerate(part))) for part in parts]


class Script:
    """Steps, each of which adds facts. Facts are numbered in order, after those that are assumed."""

    def __init__(self, name: str, assumed: int) -> None:
        self.name, self._facts = name, assumed
        self._steps: list[str] = []
        self._trees: list[str] = []
        self.results: list[int] = []  # for each target, the fact that it became

    def add(self, step: str, facts: int = 1) -> int:
        """Returns the number of the step's first fact."""
        self._steps.append(step)
        self._facts += facts
        return self._facts - facts

    def by_algebra(self, multipliers: str = "Zero") -> int:
        """Show the next target by an identity."""
        self.results.append(self.add(f"Algebra (Target {len(self.results)}) {multipliers}"))
        return self.results[-1]

    def bound(self, place: int, ends: Sequence[Fraction], facts: Sequence[int]) -> None:
        """Give an input the bounds that two facts show."""
        low, high = (f"({number(end)}, {only(fact)})" for end, fact in zip(ends, facts, strict=True))
        self.add(f"Bound {place} {low} {high}", 0)

    def branch(self) -> "Script":
        """For a side of `Cases`, whose row is the last fact that it assumes."""
        inner = Script(self.name, self._facts + 1)
        inner._trees = self._trees
        return inner

    @property
    def latest(self) -> int:
        return self._facts - 1

    @property
    def steps(self) -> str:
        return listed(self._steps)

    def by_pieces(self, facts: Iterable[int]) -> None:
        """Show the next target, whose pieces are among those of these facts."""
        self.results.append(self.add(f"Pieces (Target {len(self.results)}) {listed(list(map(str, facts)))}"))

    def cover(self, claims: Sequence[str], facts: int, tree: str, rows: Sequence[int], *, last: bool) -> int:
        """`rows` has the fact of each row that the tree may name."""
        used: dict[int, int] = {}

        def digit(token: str) -> int:
            if token == "b":
                return 0
            if token[0] not in "sx" or not (token[1:].isascii() and token[1:].isdigit() and len(token) <= 10):
                raise BeyondReach(f"the token {token[:40]!r} of a cover")
            if token[0] == "s":
                return 2 * int(token[1:]) + 1
            return 2 * used.setdefault(rows[fields.index(int(token[1:]), len(rows))], len(used)) + 2

        digits = [digit(token) for token in tree.split()]
        base, words = packed(digits)
        name = f"{self.name}_tree_{len(self._trees)}"
        self._trees.append(long_list(name, "int", words))
        return self.add(
            f"Cover {listed(claims)} {listed(list(map(str, used)))} {str(last).lower()} {_SHARING} {base} {name}", facts
        )

    def __str__(self) -> str:
        steps, results = f"{self.name}_steps", f"{self.name}_results"
        lists = [long_list(steps, "step", self._steps), long_list(results, "int", list(map(str, self.results)), "; ")]
        return "\n".join([*self._trees, *lists, f"Definition {self.name} := Script {steps} {results}."])


def outward(system: System) -> list[list[Fraction]]:
    """The ends of each side of W, moved out where they are irrational, so far that Coq can tell."""
    box: list[list[Fraction]] = []
    for variable, interval in zip(system.disturbances, disturbance_box(system), strict=True):
        box.append([])
        for sign, node, end in zip((-1, 1), (variable.low, variable.high), map(fraction, interval), strict=True):
            rational = node is not None and system.graph.value(node) is not None
            box[-1].append(end if rational else end + sign * slack(end))
    return box


def slack(value: Fraction) -> Fraction:
    """More than Coq's enclosure of a constant of about this size is wide."""
    return (abs(value) + Fraction(1, 100)) / 10**22


def computed(name: str, test: str) -> str:
    return f"Lemma {name} : {test} = true.\nProof. vm_cast_no_check (eq_refl true). Qed."


def only(fact: int) -> str:
    return linear([(fact, Fraction(1))])
