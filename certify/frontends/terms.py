"""Expressions that are recorded as they are computed, and then written as text in which nothing is repeated.

Nothing that could be undefined is simplified away, so the problem is undefined just where the computation is.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from certify.frontends.tables import number_text
from certify.problem.errors import InputError

_DEEPEST = 20  # levels of brackets in one expression; the reader has a limit
_LONGEST = 2000  # characters
_SHORT = 12  # a repeated text of this length is no worse than a name
_COMPARISON, _SUM, _SIGNED, _PRODUCT, _POWER, _ATOM = range(6)  # how tightly a text binds; -2*x is signed
# An operator's own binding, and the least that its left and right operands need.
_OPERATORS = {
    **dict.fromkeys(["<=", ">=", "<", ">"], (_COMPARISON, _SUM, _SUM)),
    **dict.fromkeys("+-", (_SUM, _SUM, _PRODUCT)),
    **dict.fromkeys("*/", (_PRODUCT, _SIGNED, _POWER)),
    "^": (_POWER, _ATOM, _ATOM),
}


class Term:
    """An operator or a function with its arguments; with none, a name or a number."""

    def __init__(self, word: str, *args: "Term") -> None:
        self.word, self.args = word, args

    @property
    def compares(self) -> bool:
        return self.word in ("<=", ">=", "<", ">")

    def whole_text(self) -> str:
        """For a small term: nothing is named."""
        texts: list[_Text] = []
        for word, args in _merged([self])[0]:
            texts.append(_text(word, [texts[arg] for arg in args]))
        return texts[-1].text

    def __repr__(self) -> str:
        return written([self], ()).texts[0]


def term_of(value: Any) -> Term:
    if isinstance(value, Term):
        return value
    if (text := number_text(value)) is None:
        raise InputError(f"expected a number or an expression of the states, but got a {type(value).__name__}")
    return Term(text)


class Written(NamedTuple):
    texts: list[str]
    definitions: dict[str, str]


class _Text(NamedTuple):
    text: str
    binding: int
    depth: int = 0


def written(outputs: Sequence[Term], taken: Iterable[str]) -> Written:
    """The text of each output, and definitions, under names that are not taken, for what they share."""
    shapes, numbers = _merged(outputs)
    uses = Counter([*numbers, *(arg for _, args in shapes for arg in args)])
    prefix, taken = "t", set(taken).union(word for word, args in shapes if not args)
    while any(name.startswith(prefix) and name[len(prefix) :].isdigit() for name in taken):
        prefix += "_"
    texts: list[_Text] = []
    definitions: dict[str, str] = {}
    for number, (word, args) in enumerate(shapes):
        text = _text(word, [texts[arg] for arg in args])
        repeated = uses[number] > 1 and len(text.text) > _SHORT
        if args and text.binding != _COMPARISON and (repeated or text.depth > _DEEPEST or len(text.text) > _LONGEST):
            name = f"{prefix}{len(definitions) + 1}"
            definitions[name], text = text.text, _Text(name, _ATOM)
        texts.append(text)
    return Written([texts[number].text for number in numbers], definitions)


def _merged(outputs: Sequence[Term]) -> tuple[list[tuple[str, tuple[int, ...]]], list[int]]:
    """The different terms, each after its arguments, and the outputs' places among them. A loop may nest deeply."""
    places: dict[tuple[str, tuple[int, ...]], int] = {}
    seen: dict[int, int] = {}
    waiting = list(reversed(outputs))
    while waiting:
        if missing := [arg for arg in waiting[-1].args if id(arg) not in seen]:
            waiting += reversed(missing)
        else:
            term = waiting.pop()
            seen[id(term)] = places.setdefault((term.word, tuple(seen[id(arg)] for arg in term.args)), len(places))
    return list(places), [seen[id(term)] for term in outputs]


def _text(word: str, args: Sequence[_Text]) -> _Text:
    if not args:
        return _Text(word, _SIGNED if word.startswith("-") else _PRODUCT if "/" in word else _ATOM)
    if word not in _OPERATORS:
        return _Text(f"{word}({', '.join(arg.text for arg in args)})", _ATOM, 1 + max(arg.depth for arg in args))
    binding, least_left, least_right = _OPERATORS[word]
    if len(args) == 1:
        only = _operand(args[0], _PRODUCT)
        return _Text(f"-{only.text}", _SIGNED, only.depth + 1)
    left, right = args
    if word == "+" and right.binding == _SIGNED:
        word, right = "-", _Text(right.text[1:], _PRODUCT, right.depth)
    left, right = _operand(left, least_left), _operand(right, least_right)
    binding = _SIGNED if binding == _PRODUCT and left.binding == _SIGNED else binding
    sign = word if binding > _SUM else f" {word} "
    return _Text(f"{left.text}{sign}{right.text}", binding, max(left.depth, right.depth + (word == "^")))


def _operand(text: _Text, least: int) -> _Text:
    return text if text.binding >= least else _Text(f"({text.text})", _ATOM, text.depth + 1)
