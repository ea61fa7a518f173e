"""Formulas: comparisons that are joined by and, or, not and if. They choose between values, or become inequalities.

A formula is a term, but has no text. An `and` of nothing is true, and an `or` of nothing is false.
"""

from collections.abc import Collection
from functools import reduce

from certify.frontends.terms import Term, term_of
from certify.problem.inequalities import STRICT_MARGIN

TRUE, FALSE = Term("and"), Term("or")
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "and": "or", "or": "and"}
_ZERO = Term("0")


def comparison(word: str, left: Term, right: Term) -> Term:
    """One with an infinite side is decided at once, since a table of bounds often has such entries."""
    smaller, larger = (left, right) if word[0] == "<" else (right, left)
    if smaller.word == "inf" or larger.word == "-inf":
        return FALSE
    return TRUE if smaller.word == "-inf" or larger.word == "inf" else Term(word, left, right)


def negation(formula: Term) -> Term:
    if formula.word == "if":
        return Term("if", formula.args[0], *map(negation, formula.args[1:]))
    return Term(_OPPOSITE[formula.word], *(formula.args if formula.compares else map(negation, formula.args)))


def are_opposite(one: Term, other: Term) -> bool:
    """Whether one is the `negation` of the other, as far as their form shows."""

    def same(left: Term, right: Term) -> bool:
        if left.word != right.word or len(left.args) != len(right.args):
            return False
        return left.args == right.args if left.compares else all(map(same, left.args, right.args))

    return same(negation(one), other)


def choice(formula: Term, first: Term, second: Term) -> Term:
    """The first value where the formula holds, and the second elsewhere."""
    if formula.word == "and":
        return reduce(lambda inner, part: choice(part, inner, second), formula.args, first)
    if formula.word == "or":
        return reduce(lambda inner, part: choice(part, first, inner), formula.args, second)
    if formula.word == "if":
        return choice(formula.args[0], *(choice(part, first, second) for part in formula.args[1:]))
    return Term("where", formula, first, second)


def inequalities(formula: Term, name: str, taken: Collection[str] = ()) -> dict[str, Term]:
    """Inequalities that together say what the formula does, under names that are not taken."""
    parts, found = [_inequality(part) for part in _joined(formula, "and")], {}
    for number, part in enumerate(parts, 1):
        key = f"{name}_{number}" if len(parts) > 1 else name
        while key in taken:
            key += "_"
        found[key] = part
    return found


def _joined(formula: Term, word: str) -> list[Term]:
    return [part for arg in formula.args for part in _joined(arg, word)] if formula.word == word else [formula]


def _inequality(formula: Term) -> Term:
    if formula.compares:
        return formula
    strict = _all_strict(formula)
    return Term("<" if strict else "<=", _excess(formula, not strict), _ZERO)


def _all_strict(formula: Term) -> bool:
    if formula.compares:
        return formula.word in ("<", ">")
    return all(map(_all_strict, formula.args[formula.word == "if" :]))


def _excess(formula: Term, margins: bool) -> Term:
    """At most 0 where the formula holds. With `margins`, a strict part gets the margin that the reader would give."""
    if formula.compares:
        larger_first = formula.word[0] == ">"
        gap = Term("-", *(formula.args[::-1] if larger_first else formula.args))
        return Term("+", gap, term_of(STRICT_MARGIN)) if margins and _all_strict(formula) else gap
    if formula.word == "if":
        return choice(formula.args[0], *(_excess(part, margins) for part in formula.args[1:]))
    word, empty = ("max", "-1") if formula.word == "and" else ("min", "1")
    parts = [_excess(part, margins) for part in _joined(formula, formula.word)] or [Term(empty)]
    return Term(word, *parts) if len(parts) > 1 else parts[0]
