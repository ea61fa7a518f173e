"""Expressions that are recorded as they are computed, and then written as text in which nothing is repeated.

Nothing that could be undefined is simplified away, so the problem is undefined just where the computation is.
"""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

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
    **dict.fromkeys("*/@", (_PRODUCT, _SIGNED, _POWER)),
    "^": (_POWER, _ATOM, _ATOM),
}


class Term:
    """An operator or a function with its arguments; with none, a name, a number or an array of numbers.

    The word [ makes a vector of its arguments, and [] takes an entry of one.
    """

    def __init__(self, word: str, *args: "Term") -> None:
        self.word, self.args = word, args
        self.stored = word  # a short float means its decimal, but the user's library computes with this binary value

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
    term = Term(text)
    if isinstance(value, np.float32 | np.float16) or (getattr(value, "is_Float", False) and value._prec < 53):
        term.stored = term_of(float(value)).word
    return term


def array_term(array: Any) -> Term:
    """A numpy vector or matrix of numbers, which is written as a parameter."""
    entries, width = [term_of(entry) for entry in array.flat], array.shape[-1]

    def word(texts: list[str]) -> str:
        return json.dumps(texts if array.ndim == 1 else [texts[i : i + width] for i in range(0, len(texts), width)])

    term = Term(word([entry.word for entry in entries]))
    term.stored = word([entry.stored for entry in entries])
    return term


def entry_term(vector: Term, position: int) -> Term:
    return Term("[]", vector, Term(str(position)))


class Written(NamedTuple):
    texts: list[str]
    definitions: dict[str, str]
    parameters: dict[str, list[Any]]


class _Text(NamedTuple):
    text: str
    binding: int
    depth: int = 0


def written(outputs: Sequence[Term], taken: Iterable[str], stem: str = "", *, stored: bool = False) -> Written:
    """The text of each output, with definitions for what they share and parameters for their arrays of numbers.

    The new names start with the stem, and are not among those taken.
    """
    shapes, numbers = _merged(outputs, stored)
    uses = Counter([*numbers, *(arg for _, args in shapes for arg in args)])
    taken, counts = set(taken).union(word for word, args in shapes if not args), Counter[str]()

    def new_name(letter: str) -> str:
        prefix = stem + letter
        while any(name.startswith(prefix) and name[len(prefix) :].isdigit() for name in taken):
            prefix += "_"
        counts[letter] += 1
        return f"{prefix}{counts[letter]}"

    # A layer's input gets a name, and so does a vector of which several entries are taken.
    layers = {args[-1] for word, args in shapes if word == "@"}
    layers |= {args[0] for word, args in shapes if word == "[]" and uses[args[0]] > 1}
    parameters: dict[str, list[Any]] = {}
    texts: list[_Text] = []
    definitions: dict[str, str] = {}
    for number, (word, args) in enumerate(shapes):
        for arg in args:  # an array is named where it is first used, so that a network's layers count upward
            if not shapes[arg][1] and (array := texts[arg].text).startswith(('["', '[["')):
                name = new_name("W" if array[1] == "[" else "b")
                parameters[name], texts[arg] = json.loads(array), _Text(name, _ATOM)
        text = _text(word, [texts[arg] for arg in args])
        repeated = number in layers or (uses[number] > 1 and len(text.text) > _SHORT)
        if args and text.binding != _COMPARISON and (repeated or text.depth > _DEEPEST or len(text.text) > _LONGEST):
            name = new_name("t")
            definitions[name], text = text.text, _Text(name, _ATOM)
        texts.append(text)
    return Written([texts[number].text for number in numbers], definitions, parameters)


def _merged(outputs: Sequence[Term], stored: bool = False) -> tuple[list[tuple[str, tuple[int, ...]]], list[int]]:
    """The different terms, each after its arguments, and the outputs' places among them. A loop may nest deeply."""
    places: dict[tuple[str, tuple[int, ...]], int] = {}
    seen: dict[int, int] = {}
    waiting = list(reversed(outputs))
    while waiting:
        if missing := [arg for arg in waiting[-1].args if id(arg) not in seen]:
            waiting += reversed(missing)
        else:
            term = waiting.pop()
            word = term.stored if stored else term.word
            seen[id(term)] = places.setdefault((word, tuple(seen[id(arg)] for arg in term.args)), len(places))
    return list(places), [seen[id(term)] for term in outputs]


def _text(word: str, args: Sequence[_Text]) -> _Text:
    if not args:
        return _Text(word, _SIGNED if word.startswith("-") else _PRODUCT if "/" in word else _ATOM)
    if word == "[]":
        vector = _operand(args[0], _ATOM)
        return _Text(f"{vector.text}[{args[1].text}]", _ATOM, vector.depth)
    if word == "[":
        return _Text(f"[{', '.join(arg.text for arg in args)}]", _ATOM, 1 + max(arg.depth for arg in args))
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
    sign = word if binding > _SUM and word != "@" else f" {word} "
    return _Text(f"{left.text}{sign}{right.text}", binding, max(left.depth, right.depth + (word == "^")))


def _operand(text: _Text, least: int) -> _Text:
    return text if text.binding >= least else _Text(f"({text.text})", _ATOM, text.depth + 1)
