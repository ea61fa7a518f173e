"""A problem's expressions in two forms: over the reals for the reader, and as the data of theories/Syntax.v.

Coq checks that the data unfolds to the formula, so the two must agree down to their brackets.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from certify.output.coq.text import BeyondReach, comment, identifier, listed, wrapped
from certify.problem.model import System
from certify.problem.scope import evaluate
from certify.problem.syntax import PI, Comparison, Tree

ATOM, CALL, POWER, SIGNED, PRODUCT, SUM = range(6)  # how loosely a formula binds
_OPERATORS = {"+": ("Add", SUM), "-": ("Sub", SUM), "*": ("Mul", PRODUCT), "/": ("Div", PRODUCT)}
_FUNCTIONS = {name: name for name in ("sin", "cos", "tan", "exp", "sqrt", "tanh", "atan")} | {
    "log": "ln",
    "abs": "Rabs",
}
_NUMERAL = re.compile(r"([0-9]*)\.?([0-9]*)(?:[eE]([+-]?)0*([0-9]+))?")


class Term(NamedTuple):
    """A number, or a condition."""

    real: str
    data: str
    level: int = ATOM
    names: frozenset[str] = frozenset()

    def within(self, level: int) -> str:
        return self.real if self.level <= level else f"({self.real})"


def _made(real: str, constructor: str, level: int, *parts: Term) -> Term:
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
    return _made(f"{left.within(level)} {sign} {second}", constructor, level, left, right)


def _call(function: str, constructor: str, *arguments: Term) -> Term:
    return _made(" ".join([function, *(each.within(ATOM) for each in arguments)]), constructor, CALL, *arguments)


def _both(conditions: Sequence[Term]) -> Term:
    if not conditions:
        return Term("True", "Always")
    data = "".join(f"(Both {each.data} " for each in conditions[:-1]) + conditions[-1].data + ")" * len(conditions[1:])
    real = " /\\ ".join(each.real for each in conditions)
    return Term(real, data, SUM if conditions[1:] else ATOM, frozenset().union(*(each.names for each in conditions)))


class Block:
    """Formulas that share their arguments and names, and the conditions under which they are defined as written."""

    def __init__(self, system: System, **arguments: Sequence[str]) -> None:
        self._system = system
        self._trees: Mapping[str, Tree] = {**system.parameters, **system.definitions}
        self._bound: dict[str, Term] = {
            name: Term(f"{argument}.[{place}]", f"(At {number} {place})")
            for number, (argument, names) in enumerate(arguments.items())
            for place, name in enumerate(names)
        }
        self._locals: dict[str, int] = {}
        self._guards: dict[str, Term] = {}

    def term(self, tree: Tree) -> Term:
        self.open(tree.names())
        return self._term(tree)

    def open(self, names: Iterable[str]) -> None:
        """Bind these parameters and definitions, and all that they use."""
        for name in self._reached(names):
            if name not in self._bound:
                self._bound[name] = self._term(self._trees[name])
                self._locals[name] = len(self._locals)

    def _reached(self, names: Iterable[str]) -> list[str]:
        needed = set(names)
        if not needed.isdisjoint(self._trees.keys() - self._bound.keys()):
            for name in reversed(list(self._trees)):
                if name in needed and name not in self._bound:
                    needed.update(self._trees[name].names())
        return [name for name in self._trees if name in needed]

    def links(self, links: Sequence[Comparison]) -> Term:
        """A chain of comparisons."""
        found = []
        for link in links:
            smaller, larger = self.term(link.smaller), self.term(link.larger)
            sign, constructor = ("<", "Lt") if link.strict else ("<=", "Le")
            found.append(_made(f"{smaller.real} {sign} {larger.real}", constructor, ATOM, smaller, larger))
        if len(links) == 2 and links[0].larger == links[1].smaller:
            last = f"{'<' if links[1].strict else '<='} {self.term(links[1].larger).real}"
            return _both(found)._replace(real=f"{found[0].real} {last}", level=ATOM)
        return _both(found)

    def _term(self, tree: Tree) -> Term:
        if tree.kind == "number":
            return numeral(tree.word)
        if tree.kind == "name":
            if tree.word not in self._bound and tree.word in PI:
                return Term("PI", "Circle")
            # A local's place counts back from the latest, so it is filled in once that is known.
            data = f"<{self._locals[tree.word]}>" if tree.word in self._locals else self._bound[tree.word].data
            return Term(identifier(tree.word), data, ATOM, frozenset([tree.word]))
        if tree.kind == "power":
            return self._power(*tree.parts)
        if tree.kind == "call":
            return self._function(tree.word, [self._term(part) for part in tree.parts])
        if tree.kind not in ("sum", "product"):
            raise BeyondReach(f"an expression of the kind {tree.kind!r}")

        result = self._term(tree.parts[0])
        if tree.word[0] == "-":
            negated = _made(f"- {result.within(CALL)}", "Neg", SIGNED, result)
            # Coq reads the sign of a numeral as part of it.
            result = (
                numeral(result.real, "-") if _NUMERAL.fullmatch(result.real) and result.real[0].isdigit() else negated
            )
        for sign, part in zip(tree.word[1:], tree.parts[1:], strict=True):
            term = self._term(part)
            if sign == "/" and not (part.kind == "number" and re.match(r"[0.]*[1-9]", part.word)):
                self._guard("Inv", term, f"{term.real} <> 0")
            result = binary(result, sign, term)
        return result

    def _power(self, base_tree: Tree, exponent_tree: Tree) -> Term:
        base, exponent, graph = self._term(base_tree), self._term(exponent_tree), self._system.graph
        fixed = graph.value(evaluate(graph, exponent_tree, self._system.names).node)
        if fixed is None or fixed.denominator != 1:
            self._guard("Log", base, f"0 < {base.real}")
            data = f"(App Exp (Mul {exponent.data} (App Log {base.data})))"
            return _call("Rpower", "", base, exponent)._replace(data=data)
        if any(graph.value(self._system.names[name].node) is None for name in exponent.names):
            raise BeyondReach(f"the exponent {exponent_tree.text[:80]!r}, an integer only because names in it cancel")
        count = abs(fixed.numerator)
        raised = Term(f"{base.within(ATOM)} ^ {count}", f"(Pow {base.data} {count})", POWER, base.names)
        if fixed >= 0:
            return raised
        self._guard("Inv", base, f"{base.real} <> 0")
        return Term(f"(/ {base.within(ATOM)}) ^ {count}", f"(Pow (App Inv {base.data}) {count})", POWER, base.names)

    def _function(self, name: str, parts: list[Term]) -> Term:
        if name in ("min", "max"):
            return reduce(lambda left, right: _call(f"R{name}", name.title(), left, right), parts)
        if name == "clip":
            return _call("clip", "", *parts)._replace(data="(Min (Max {} {}) {})".format(*(p.data for p in parts)))
        if name not in _FUNCTIONS:
            raise BeyondReach(f"the function {name!r}")
        (part,) = parts
        domains = {"sqrt": f"0 <= {part.real}", "log": f"0 < {part.real}", "tan": f"cos {part.within(ATOM)} <> 0"}
        if name in domains:
            self._guard(name.title(), part, domains[name])
        return _call(_FUNCTIONS[name], f"App {name.title()}", part)

    def _guard(self, operation: str, argument: Term, real: str) -> None:
        self._guards.setdefault(real, _made(real, f"Defined {operation}", ATOM, argument))

    @property
    def guards(self) -> list[tuple[str, Term]]:
        """Where all that has been translated is defined. Like every condition here, each has a label, which is none."""
        return [("", guard) for guard in self._guards.values()]

    def _lets(self, terms: Iterable[Term]) -> list[str]:
        """The bindings of just the names that the terms use."""
        needed = set[str]().union(*(term.names for term in terms))
        for name in reversed(self._bound):
            if name in needed:
                needed |= self._bound[name].names
        arguments = [name for name in self._bound if name in needed and name not in self._locals]
        lines = [[name] for name in self._locals if name in needed]
        lines = [arguments[start : start + 3] for start in range(0, len(arguments), 3)] + lines
        return [wrapped(" ".join(f"let {identifier(n)} := {self._bound[n].real} in" for n in line)) for line in lines]

    def number(self, term: Term) -> str:
        return "\n".join([*self._lets([term]), wrapped(term.real)])

    def vector(self, entries: Sequence[tuple[str, Term]]) -> str:
        lines = [wrapped(f"{comment(label)} {term.real}", "    ") for label, term in entries]
        return "\n".join([*self._lets(term for _, term in entries), "  [" + ";\n".join(lines)[3:] + " ]"])

    def condition(self, parts: Sequence[tuple[str, Term]]) -> str:
        lines = [wrapped(f"{comment(label)} " * bool(label) + term.within(ATOM)) for label, term in parts]
        return "\n".join([*self._lets(term for _, term in parts), " /\\\n".join(lines) or "  True"])

    def data(self, outputs: Sequence[Term] = (), parts: Sequence[tuple[str, Term]] = ()) -> str:
        def placed(data: str, count: int) -> str:
            return re.sub("<([0-9]+)>", lambda local: f"(Local {count - 1 - int(local[1])})", data)

        names = listed([placed(self._bound[name].data, count) for name, count in self._locals.items()])
        rest = f"{listed([term.data for term in outputs])} {_both([term for _, term in parts]).data}"
        return f"(Block {names} {placed(rest, len(self._locals))})"
