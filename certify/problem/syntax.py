"""The grammar of expressions and inequalities: text in, syntax trees out."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple, NoReturn

from certify.problem import limits
from certify.problem.errors import InputError, TooLarge

ARITY = dict.fromkeys(["sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan", "abs"], 1) | {"clip": 3}
FUNCTIONS = (*ARITY, "min", "max")
NAME = re.compile(r"[^\W\d]\w*")

_OTHER_SPELLINGS = {"ln": "log", "arctan": "atan", "sat": "clip", "clamp": "clip", "fabs": "abs"}
_PASTED = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("·×⋅∗∙", "*")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | {"÷": "/", "∞": "inf"}
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWERED = str.maketrans(_SUPERSCRIPTS, "0123456789-")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME.pattern})|(?P<sign>\*\*|[<>]=|\S)"
)


class Tree(NamedTuple):
    """A parsed expression, with its source text.

    number, name: `word` is the token.  call: `word` is the function.  power: base and exponent.
    sum: `word` has a + or - for each part.  product: `word` has a * or / for each part.
    """

    kind: str
    word: str
    parts: tuple["Tree", ...]
    text: str

    def walk(self) -> Iterator["Tree"]:
        waiting = [self]
        while waiting:
            tree = waiting.pop()
            yield tree
            waiting += reversed(tree.parts)

    def names(self) -> list[str]:
        return [tree.word for tree in self.walk() if tree.kind == "name"]


class Comparison(NamedTuple):
    """smaller <= larger, or smaller < larger if it is strict."""

    smaller: Tree
    larger: Tree
    strict: bool


def composed(text: str) -> str:
    """Unicode's NFC, so that é is one name however it is encoded. It is quadratic at worst, hence the short runs."""
    return re.sub(r"[A-Za-z]?[^\x00-\x7f]{1,100}", lambda run: unicodedata.normalize("NFC", run[0]), text)


def plain(text: str) -> str:
    """The text with pasted typography (−, ≤, ·, x²) spelled as it is typed."""
    if text.isascii():
        return text
    text = composed(text).translate(_PASTED)
    return re.sub(f"[{_SUPERSCRIPTS}]+", lambda raised: f"^({raised[0].translate(_LOWERED)})", text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, if there is any."""
    word = word.casefold()[:40]
    folded = {name.casefold()[:40]: name for name in known}
    # difflib is slow, so it sees only the names that have most nearly the same letters.
    likely = sorted(folded, key=lambda name: len(set(name) ^ set(word)))[:100]
    nearest = difflib.get_close_matches(word, likely, n=1, cutoff=0)
    return f"; the nearest known one is '{folded[nearest[0]]}'" if nearest else ""


def parse_expression(text: str) -> Tree:
    parser = _Parser(text)
    tree = parser.sum()
    parser.finish()
    return tree


def parse_inequality(text: str) -> list[Comparison]:
    """The links of a chain such as `0 <= u <= 1.5`."""
    parser = _Parser(text)
    left, links = parser.sum(), []
    while sign := parser.take("<=", ">=", "<", ">"):
        right = parser.sum()
        smaller, larger = (left, right) if sign[0] == "<" else (right, left)
        links.append(Comparison(smaller, larger, strict=len(sign) == 1))
        left = right
    parser.finish()
    if not links:
        raise InputError("this is not an inequality: it needs <= or >=")
    return links


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = plain(text)
        self.tokens = list(_TOKEN.finditer(self.text))
        self.at = 0
        self.depth = 0

    def take(self, *signs: str) -> str:
        if self.at < len(self.tokens) and self.tokens[self.at][0] in signs:
            self.at += 1
            return self.tokens[self.at - 1][0]
        return ""

    def tree(self, start: int, kind: str, word: str, *parts: Tree) -> Tree:
        return Tree(kind, word, parts, self.text[self.tokens[start].start() : self.tokens[self.at - 1].end()])

    def sum(self) -> Tree:
        start, signs, parts = self.at, ["+"], [self.product()]
        while sign := self.take("+", "-"):
            signs.append(sign)
            parts.append(self.product())
        return self.tree(start, "sum", "".join(signs), *parts) if parts[1:] else parts[0]

    def product(self) -> Tree:
        start, signs, parts = self.at, ["*"], [self.signed()]
        while sign := self.take("*", "/"):
            signs.append(sign)
            parts.append(self.signed())
        return self.tree(start, "product", "".join(signs), *parts) if parts[1:] else parts[0]

    def signed(self) -> Tree:
        start = self.at
        self.depth += 1
        if self.depth > limits.NESTING:
            raise TooLarge(f"the expression is nested deeper than the limit of {limits.NESTING}")
        if sign := self.take("+", "-"):
            tree = self.tree(start, "sum", sign, self.signed())
        else:
            tree = self.atom()
            if self.take("^", "**"):
                tree = self.tree(start, "power", "^", tree, self.signed())
        self.depth -= 1
        return tree

    def atom(self) -> Tree:
        start = self.at
        if self.take("("):
            inner = self.sum()
            self.close()
            return inner
        if self.at == len(self.tokens) or self.tokens[start].lastgroup == "sign":
            self.fail("a number, a name or '('")
        token = self.tokens[start]
        self.at += 1
        if token.lastgroup == "name" and self.take("("):
            return self.call(start, token[0])
        return self.tree(start, str(token.lastgroup), token[0])

    def call(self, start: int, function: str) -> Tree:
        if function not in FUNCTIONS:
            hint = suggestion(_OTHER_SPELLINGS.get(function.casefold(), function), FUNCTIONS)
            raise InputError(f"unknown function '{function}'{hint} (for a product, write '{function}*(…)')")
        parts = [self.sum()]
        while self.take(","):
            parts.append(self.sum())
        self.close()
        if len(parts) != ARITY.get(function, max(len(parts), 2)):
            raise InputError(f"'{function}' takes {ARITY.get(function, '2 or more')} argument(s), not {len(parts)}")
        return self.tree(start, "call", function, *parts)

    def close(self) -> None:
        if not self.take(")"):
            self.fail("')'")

    def finish(self) -> None:
        if self.at < len(self.tokens):
            self.fail("an operator")

    def fail(self, wanted: str) -> NoReturn:
        if not self.tokens:
            raise InputError("the expression is empty")
        if self.at == len(self.tokens):
            raise InputError(f"the expression ends where {wanted} should follow")
        token = self.tokens[self.at]
        before = self.tokens[self.at - 1][0] if self.at else ""
        hint = ""
        if token.lastgroup == "name" or token[0] == "(" or (token.lastgroup == "number" and before == ")"):
            hint = f"; write '{before}({token[0]})'" if before in FUNCTIONS else f"; write '{before}*{token[0]}'"
        elif token[0] == ",":
            hint = "; decimals are written with a point"
        elif token[0] == "|":
            hint = "; write abs(…)"
        elif token[0] == "=":
            hint = "; the comparisons are <= and >="
        raise InputError(f"expected {wanted} at character {token.start() + 1}, but found {token[0]!r}{hint}")
