"""The grammar of expressions and inequalities: text in, syntax trees out."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from itertools import zip_longest
from typing import NamedTuple, NoReturn

from certify.problem import advice, limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.functions import FORMULAS

NEW_FUNCTIONS = dict.fromkeys(FORMULAS, 1) | {"hypot": 2, "atan2": 2, "interp": 3, "where": 3}  # since version 2
ARITY = dict.fromkeys(["sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan", "abs"], 1) | {"clip": 3}
ARITY |= NEW_FUNCTIONS
FUNCTIONS = (*ARITY, "min", "max")
COMPARISONS = ("<=", ">=", "<", ">")
PI = ("pi", "π")
NAME = re.compile(r"[^\W\d]\w*")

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
# NFC is quadratic in a run of combining marks. A cut after 100 characters that no name can hold is never in a name.
_STRETCH = re.compile(r".*?(?:[^\w\x00-\x7f]{100}|\Z)", re.DOTALL)
_DECIMAL_COMMA = re.compile(r"[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?")
_SIGNED_ENTRY = re.compile(r"[\w.)]\s+[+-][\w.(]")
_NEW_SYNTAX = re.compile(rf"[\[@]|\b(?:{'|'.join(NEW_FUNCTIONS)})(?=\s*\()")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME.pattern})|(?P<sign>\*\*|[<>]=|\S)"
)


class Tree(NamedTuple):
    """A parsed expression, with its source text.

    number, name: `word` is the token.  call: `word` is the function.  power: base and exponent.
    sum: `word` has a + or - for each part.  product: `word` has a *, / or @ for each part.
    vector: its entries, or its rows.  index: `word` is the position.
    comparison: `word` is its sign. It stands only as the first part of a call of `where`.
    `doubt` says how the text was read, where its author may have meant something else.
    `pasted` is a product's `word` with each × or · as it was written, if it has one.
    """

    kind: str
    word: str
    parts: tuple["Tree", ...]
    text: str
    doubt: str = ""
    pasted: str = ""

    def walk(self) -> Iterator["Tree"]:
        waiting = [self]
        while waiting:
            tree = waiting.pop()
            yield tree
            waiting += reversed(tree.parts)

    def names(self) -> list[str]:
        return [tree.word for tree in self.walk() if tree.kind == "name"]

    def doubts(self) -> list[str]:
        return [tree.doubt for tree in self.walk() if tree.doubt]


class Comparison(NamedTuple):
    """smaller <= larger, or smaller < larger if it is strict."""

    smaller: Tree
    larger: Tree
    strict: bool

    def doubts(self) -> list[str]:
        return [*self.smaller.doubts(), *self.larger.doubts()]


def entry_of(tree: Tree, position: int) -> Tree:
    text = tree.text if tree.kind in ("name", "call", "vector", "index") else f"({tree.text})"
    return Tree("index", str(position), (tree,), f"{text}[{position}]")


def composed(text: str) -> str:
    """Unicode's NFC, so that é is one name however it is encoded, and wherever it stands."""
    return _STRETCH.sub(lambda stretch: unicodedata.normalize("NFC", stretch[0]), text)


def plain(text: str) -> str:
    """The text with pasted typography (−, ≤, ·, x²) spelled as it is typed."""
    if text.isascii():
        return text
    text = composed(text).translate(_PASTED)
    return re.sub(f"[{_SUPERSCRIPTS}]+", lambda raised: f"^({raised[0].translate(_LOWERED)})", text)


def substituted(text: str, meanings: Mapping[str, str]) -> str:
    """The text with others in place of some names. Each of those must be a single token, or be in brackets."""
    tokens, pieces, end = list(_TOKEN.finditer(text := plain(text))), [], 0
    for token, following in zip_longest(tokens, tokens[1:]):
        if token[0] in meanings and not (following and following[0] == "("):  # a function may have the same name
            pieces += [text[end : token.start()], meanings[token[0]]]
            end = token.end()
    pieces.append(text[end:])
    if sum(map(len, pieces)) > (most := limits.EXPRESSION_CHARACTERS):
        raise TooLarge(f"written out, an expression is longer than the limit of {most:,} characters")
    return re.sub(",(?=[0-9])", ", ", "".join(pieces))  # or min(a,b, 1) could pass for min(0,9, 1) with a decimal comma


def new_syntax(text: str) -> str | None:
    """A sign or a function in the text that the grammar of version 1 does not have."""
    found = any(sign in text for sign in "([@") and _NEW_SYNTAX.search(plain(text[: limits.EXPRESSION_CHARACTERS]))
    return found[0] if found else None


def names_in(text: str) -> list[str]:
    """Of any text, even one that does not parse. The name of a function is none."""
    tokens = list(_TOKEN.finditer(plain(text[: limits.EXPRESSION_CHARACTERS])))
    return [
        token[0]
        for token, after in zip_longest(tokens, tokens[1:])
        if token["name"] and not (after and after[0] == "(")
    ]


def unknown_name(name: str, names: Collection[str]) -> InputError:
    return InputError(f"unknown name '{name}'{advice.for_name(name, [*names, 'pi'], FUNCTIONS)}")


def parse_expression(text: str, names: Collection[str] = ()) -> Tree:
    """`names` are the problem's. They serve only the advice in a message."""
    parser = _Parser(text, names)
    tree = parser.sum()
    parser.finish()
    return tree


def parse_inequality(text: str, names: Collection[str] = ()) -> list[Comparison]:
    """The links of a chain such as `0 <= u <= 1.5`."""
    parser = _Parser(text, names)
    left, links = parser.sum(), []
    while sign := parser.take(*COMPARISONS):
        right = parser.sum()
        smaller, larger = (left, right) if sign[0] == "<" else (right, left)
        links.append(Comparison(smaller, larger, strict=len(sign) == 1))
        left = right
    parser.finish()
    if not links:
        raise InputError("this is not an inequality: it needs <= or >=")
    return links


class _Parser:
    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text, self.names = plain(text), names
        self.tokens = list(_TOKEN.finditer(self.text))
        self.stars: dict[int, str] = {}  # each * that was pasted as another sign, by its place in the text
        if not text.isascii():
            signs = zip(re.finditer(r"\*", self.text), re.findall("[*·×⋅∗∙]", composed(text)), strict=True)
            self.stars = {star.start(): sign for star, sign in signs if sign not in "*∗"}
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
        pasted = ["*"]
        while sign := self.take("*", "/", "@"):
            signs.append(sign)
            pasted.append(self.stars.get(self.tokens[self.at - 1].start(), sign))
            parts.append(self.signed())
        tree = self.tree(start, "product", "".join(signs), *parts) if parts[1:] else parts[0]
        return tree if pasted == signs else tree._replace(pasted="".join(pasted))

    def signed(self) -> Tree:
        start = self.at
        self.depth += 1
        if self.depth > limits.NESTING:
            raise TooLarge(f"the expression is nested deeper than the limit of {limits.NESTING}")
        if sign := self.take("+", "-"):
            tree = self.tree(start, "sum", sign, self.signed())
        else:
            tree = self.indexed(start, self.atom())
            if self.take("^", "**"):
                tree = self.tree(start, "power", "^", tree, self.signed())
        self.depth -= 1
        return tree

    def indexed(self, start: int, tree: Tree) -> Tree:
        """v[i], and A[i][j], which is also written A[i, j]."""
        if not self.take("["):
            return tree
        positions = [self.position()]
        if self.take(","):
            positions.append(self.position())
        self.close("]")
        if len(positions) == 1 and self.take("["):
            positions.append(self.position())
            self.close("]")
        if len(positions) == 2:
            tree = entry_of(tree, int(positions[0]))
        return self.tree(start, "index", positions[-1], tree)

    def position(self) -> str:
        if self.at == len(self.tokens) or not re.fullmatch("[0-9]{1,9}", self.tokens[self.at][0]):
            self.fail("a position, counted from 0,")
        self.at += 1
        return self.tokens[self.at - 1][0]

    def atom(self) -> Tree:
        start = self.at
        if self.take("["):
            parts = [self.sum()]
            while self.take(","):
                parts.append(self.sum())
            self.close("]")
            vector = self.tree(start, "vector", "", *parts)
            return vector if parts[1:] else vector._replace(doubt=self.lacking_comma(vector))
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
            hint = advice.for_function(function, [*self.names, *PI], FUNCTIONS)
            raise InputError(f"unknown function '{function}'{hint}")
        parts, commas = [self.comparison() if function == "where" else self.sum()], []
        while self.take(","):
            commas.append(self.at - 1)
            parts.append(self.sum())
        self.close()
        if len(parts) != ARITY.get(function, max(len(parts), 2)):
            raise InputError(f"'{function}' takes {ARITY.get(function, '2 or more')} argument(s), not {len(parts)}")
        tree = self.tree(start, "call", function, *parts)
        return tree if function in ARITY else tree._replace(doubt=self.decimal_comma(tree, commas))

    def comparison(self) -> Tree:
        start, left = self.at, self.sum()
        if not (sign := self.take(*COMPARISONS)):
            self.fail("a comparison, as in where(x >= 0, a, b),")
        return self.tree(start, "comparison", sign, left, self.sum())

    def decimal_comma(self, call: Tree, commas: list[int]) -> str:
        """Only min and max take any number of arguments, so only there can 0,5 pass for two of them."""
        if len(call.parts) == 2 and not all(part.text.lstrip("+-").isdigit() for part in call.parts):
            return ""  # as a decimal, max(x - 1,0) would lack an argument
        for comma in commas:
            joined = self.text[self.tokens[comma - 1].start() : self.tokens[comma + 1].end()]
            if _DECIMAL_COMMA.fullmatch(joined):
                read = ", ".join(part.text[:40] for part in call.parts[:8]) + ", …" * (len(call.parts) > 8)
                return (
                    f"the comma in {joined[:40]} separates arguments, so this is read as {call.word}({read}), "
                    f"with {len(call.parts)} of them; write {joined[:40].replace(',', '.')} for a decimal, "
                    "or else put a space after the comma"
                )
        return ""

    def lacking_comma(self, vector: Tree) -> str:
        """[1 -2] and [[5] [0]] each have one entry here, and two in MATLAB or as numpy prints them."""
        [entry] = vector.parts
        rows = entry.kind == "index" and entry.parts[0].kind == "vector"
        if rows or (entry.kind == "sum" and _SIGNED_ENTRY.search(entry.text)):
            return f"{vector.text[:60]} has no comma, so it is read as one entry{advice.ROWS}"
        return ""

    def close(self, bracket: str = ")") -> None:
        if not self.take(bracket):
            self.fail(f"'{bracket}'")

    def finish(self) -> None:
        if self.at < len(self.tokens):
            self.fail("an operator")

    def fail(self, wanted: str) -> NoReturn:
        if not self.tokens:
            raise InputError("the expression is empty")
        if self.at == len(self.tokens):
            raise InputError(f"the expression ends where {wanted} should follow")
        token = self.tokens[self.at]
        hint = advice.for_token([each[0] for each in self.tokens], self.at, [*self.names, *PI], FUNCTIONS)
        raise InputError(f"expected {wanted} at character {token.start() + 1}, but found {token[0]!r}{hint}")
