"""Scripts, as theories/Script.v defines them: steps that each prove facts from earlier ones."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from certify.checker import fields
from certify.output.coq.text import BeyondReach, listed, long_list

_WORD = 2**62

Terms = Iterable[tuple[int, Fraction]]


def number(value: Fraction) -> str:
    for places in range(40):
        if 10**places % value.denominator == 0:
            if (digits := abs(value.numerator) * 10**places // value.denominator) < _WORD:
                return f"({'M' if value < 0 else 'P'} {digits} {places})"
            break
    return f"(Ratio ({value.numerator}) {value.denominator})"


def linear(terms: Terms, constant: Fraction | int = 0) -> str:
    """The highest position comes first, which is the order in which Coq adds fastest."""
    parts = [f"(Term {number(weight)} {place} " for place, weight in sorted(terms, reverse=True) if weight]
    return "".join(parts) + (f"(Just {number(Fraction(constant))})" if constant else "Zero") + ")" * len(parts)


class Script:
    """Steps, each of which adds facts. Facts are numbered in order, after those that are assumed."""

    def __init__(self, name: str, assumed: int) -> None:
        self._name, self._facts = name, assumed
        self._steps: list[str] = []
        self._trees: list[str] = []
        self.results: list[int] = []  # for each target, the fact that it became

    def add(self, step: str, facts: int = 1) -> int:
        """Returns the number of the step's first fact."""
        self._steps.append(step)
        self._facts += facts
        return self._facts - facts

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
        base = max([1, *digits]) + 1
        size = 62 // base.bit_length()
        words = [
            str(sum(each * base**place for place, each in enumerate([*digits[start : start + size], 1])))
            for start in range(0, len(digits), size)
        ]
        name = f"tree_{len(self._trees)}"
        self._trees.append(long_list(name, "int", words))
        return self.add(
            f"Cover {listed(claims)} {listed(list(map(str, used)))} {str(last).lower()} {base} {name}", facts
        )

    def __str__(self) -> str:
        steps, results = f"{self._name}_steps", f"{self._name}_results"
        lists = [long_list(steps, "step", self._steps), long_list(results, "int", list(map(str, self.results)), "; ")]
        return "\n".join([*self._trees, *lists, f"Definition {self._name} := Script {steps} {results}."])


def only(fact: int) -> str:
    return linear([(fact, Fraction(1))])
