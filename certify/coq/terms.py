"""Numbers and conditions in two forms: over the reals for the reader, and as the data of theories/Syntax.v.

Coq checks that the data unfolds to the formula, so the two must agree down to their brackets.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from certify.coq.text import BeyondReach

ATOM, CALL, POWER, SIGNED, PRODUCT, SUM = range(6)  # how loosely a formula binds
_OPERATORS = {"+": ("Add", SUM), "-": ("Sub", SUM), "*": ("Mul", PRODUCT), "/": ("Div", PRODUCT)}
_LONGEST = 5_000_000  # characters of one term's data
_NUMERAL = re.compile(r"([0-9]*)\.?([0-9]*)(?:[eE]([+-]?)0*([0-9]+))?")


class Term(NamedTuple):
    """A number, or a condition."""

    real: str
    data: str
    level: int = ATOM
    names: frozenset[str] = frozenset()

    def within(self, level: int) -> str:
        return self.real if self.level <= level else f"({self.real})"


def require_short(characters: int, most: int) -> None:
    """A formula repeats its arguments, so a short text can be vast once it is written out."""
    if characters > most:
        raise BeyondReach("an expression that is so long once it is written out; give names to its parts")


def made(real: str, constructor: str, level: int, *parts: Term) -> Term:
    require_short(sum(len(part.data) for part in parts), _LONGEST)
    data = f"({' '.join([constructor, *(part.data for part in parts)])})"
    return Term(real, data, level, frozenset().union(*(part.names for part in parts)))


def numeral(word: str, sign: str = "") -> Term:
    """A decimal as written. The data follows how Coq reads it: digits over a power of ten, then the exponent."""
    match = _NUMERAL.fullmatch(word)
    assert match
    whole, fraction, direction, exponent = match.groups("")
    real = sign + (whole or "0") + (f".{fraction}" if fraction else "")
    digits = f"({sign}{(whole + fraction).lstrip('0') or 0})"
    data = f"(Dec {digits} 1{'0' * len(fraction)})" if fraction else f"(Int {digits})"
    if exponent.strip("0"):
        real += f"e{direction}{exponent}"
        data = f"({'Div' if direction == '-' else 'Mul'} {data} (Int 1{'0' * int(exponent)}))"
    return Term(real, data, SIGNED if sign else ATOM)


def binary(left: Term, sign: str, right: Term) -> Term:
    constructor, level = _OPERATORS[sign]
    second = f"({right.real})" if right.real.startswith("-") else right.within(level - 1)
    return made(f"{left.within(level)} {sign} {second}", constructor, level, left, right)


def call(function: str, constructor: str, *arguments: Term) -> Term:
    return made(" ".join([function, *(each.within(ATOM) for each in arguments)]), constructor, CALL, *arguments)


def negated(term: Term) -> Term:
    """Coq reads the sign of a numeral as part of it. Zero has no sign there, so that is left out."""
    if term.real[0].isdigit() and (match := _NUMERAL.fullmatch(term.real)):
        return numeral(term.real, "-") if (match[1] + match[2]).strip("0") else term
    return made(f"- {term.within(CALL)}", "Neg", SIGNED, term)


def is_numeral(term: Term) -> bool:
    return bool(_NUMERAL.fullmatch(term.real.removeprefix("-"))) and term.real.lstrip("-")[0].isdigit()


def both(conditions: Sequence[Term]) -> Term:
    if not conditions:
        return Term("True", "Always")
    data = "".join(f"(Both {each.data} " for each in conditions[:-1]) + conditions[-1].data + ")" * len(conditions[1:])
    real = " /\\ ".join(each.real for each in conditions)
    return Term(real, data, SUM if conditions[1:] else ATOM, frozenset().union(*(each.names for each in conditions)))
