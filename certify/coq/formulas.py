"""A problem's expressions as terms. What comes of a matrix of parameters stays a vector; the rest is written out."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import Any, TypeAlias

from certify.coq import functions
from certify.coq.terms import ATOM, Term, binary, both, call, is_numeral, made, negated, numeral, require_short
from certify.coq.text import BeyondReach, comment, identifier, listed, wrapped
from certify.problem import arrays
from certify.problem.functions import FORMULAS
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.scope import evaluate_any
from certify.problem.syntax import ARITY, PI, Comparison, Tree, parse_expression
from certify.problem.tables import expression_text

_INTEGER = -1  # the level of an exponent that has been worked out
_MOST_WRITTEN = 200_000_000  # characters of data, in all the parts of a block's expressions
_LOCAL = re.compile("<([0-9]+)>")
Value: TypeAlias = "Term | list[Value]"
Labelled = Sequence[tuple[str, Term]]  # the labels are for comments


class Array(list[Value]):
    """Entries for the twin, and one formula for them all. A parameter's is `given`, and used only in products."""

    def __init__(self, entries: Iterable[Value], whole: Term, *, given: bool = False) -> None:
        super().__init__(entries)
        self.whole, self.given = whole, given


def _computed(whole: Term, twins: Iterable[Term]) -> Array:
    real = whole.within(ATOM)
    return Array((Term(f"{real}.[{i}]", twin.data, ATOM, whole.names) for i, twin in enumerate(twins)), whole)


def _is_computed(value: Value) -> bool:
    return isinstance(value, Array) and not value.given


def _whole(value: Value) -> Term:
    if isinstance(value, Term | Array):
        return value if isinstance(value, Term) else value.whole
    parts = list(map(_whole, value))
    return Term(listed([part.real for part in parts]), "", ATOM, frozenset().union(*(part.names for part in parts)))


def given_definition(system: System, name: str) -> str:
    """A vector or matrix among the parameters, with a line for each row."""
    value = Block(system).value(system.parameters[name])
    assert isinstance(value, list)
    if isinstance(value[0], Term):
        return f"Definition {identifier(name)} :=\n{wrapped(_whole(list(value)).real)}."
    return f"Definition {identifier(name)} := [\n" + ";\n".join(wrapped(_whole(row).real) for row in value) + "]."


def entries(value: Value) -> list[Term]:
    return [value] if isinstance(value, Term) else [entry for part in value for entry in entries(part)]


def formula_definition(system: System, name: str) -> str:
    """A function that the problem file's reader knows only as a formula in others."""
    arguments = {letter: Term(letter, "") for letter in "ab"[: ARITY[name]]}
    body = Block(system).formula(name, arguments)
    return f"Definition {name} ({' '.join(arguments)} : R) : R :=\n{wrapped(body.real)}."


class Block:
    """Formulas that share their arguments and names, and the conditions under which they are defined as written."""

    def __init__(self, system: System, **arguments: Sequence[str]) -> None:
        self._system = system
        self._trees: Mapping[str, Tree] = {**system.parameters, **system.definitions}
        self._values: dict[str, Value] = {}  # of the user's names
        self._arguments: dict[str, Term] = {}  # what each of Coq's names is bound to
        self._locals: dict[str, Term] = {}  # and each name that the formulas bind
        self._twins: list[str] = []  # the twin names each entry of a vector
        self._written = 0
        self._guards: dict[str, Term] = {}
        # The names that use a held variable. In the graph, which is about the start of a step, x - held may be 0.
        self._lagging = {name for name in arguments.get("held", ()) if system.graph.variables(system.names[name].node)}
        for number, (argument, names) in enumerate(arguments.items()):
            places = iter(range(sum(len(arrays.entries(system.graph, system.names[name].node)) for name in names)))
            for name in names:
                self._values[name] = self._argument(name, system.names[name].node, (), (argument, number, places))

    def _argument(self, name: str, node: int, place: tuple[int, ...], source: tuple[str, int, Iterator[int]]) -> Value:
        graph, (argument, number, places) = self._system.graph, source
        if arrays.shape(graph, node):
            return [self._argument(name, each, (*place, i), source) for i, each in enumerate(graph.nodes[node].args)]
        word, position = identifier(name, place), next(places)
        self._arguments[word] = Term(f"{argument}.[{position}]", "")
        return Term(word, f"(At {number} {position})", ATOM, frozenset([word]))

    def _local(self, name: str, value: Value, place: tuple[int, ...] = ()) -> Value:
        word = identifier(name, place)
        if isinstance(value, Term):
            if place and is_numeral(value):  # a weight reads best where it is used
                return value
            self._locals[word] = value
            return self._twin(word, value)
        if _is_computed(value):
            self._locals[word] = _whole(value)
            return _computed(
                Term(word, "", ATOM, frozenset([word])), [self._twin(word, each) for each in entries(value)]
            )
        if not place and name in self._system.parameters and all(map(is_numeral, entries(value))):
            return Array(value, Term(f"Given.{word}", ""), given=True)
        return [self._local(name, each, (*place, i)) for i, each in enumerate(value)]

    def _twin(self, word: str, term: Term) -> Term:
        """A local's place counts back from the latest, so it is filled in once that is known."""
        self._twins.append(term.data)
        return Term(word, f"<{len(self._twins) - 1}>", ATOM, frozenset([word]))

    def value(self, tree: Tree) -> Value:
        self.open(tree.names())
        return self._value(tree, self._values)

    def read(self, written: Any) -> Value:
        """An entry of the problem file or of the certificate. A vector or a matrix may be a list, or one expression."""
        if isinstance(written, list):
            return list(map(self.read, written))
        return self.value(
            parse_expression(write_number(written) if isinstance(written, Fraction) else expression_text(written))
        )

    def term(self, tree: Tree) -> Term:
        (term,) = entries(self.value(tree))
        return term

    def open(self, names: Iterable[str]) -> None:
        """Bind these parameters and definitions, and all that they use."""
        needed = set(names) - self._values.keys()
        for name in reversed(list(self._trees)) if needed else ():
            if name in needed:
                needed |= set(self._trees[name].names()) - self._values.keys()
        for name, tree in self._trees.items() if needed else ():
            if name in needed:
                self._values[name] = self._local(name, self._value(tree, self._values))
                if not self._lagging.isdisjoint(tree.names()):
                    self._lagging.add(name)

    def links(self, links: Sequence[Comparison]) -> tuple[Term, int]:
        """A chain of comparisons, and the number of inequalities in it."""
        found: list[Term] = []
        for link in links:
            found += entries(
                self._each(partial(_compared, link.strict), self.value(link.smaller), self.value(link.larger))
            )
        if len(found) == len(links) == 2 and links[0].larger == links[1].smaller:
            last = f"{'<' if links[1].strict else '<='} {self.term(links[1].larger).real}"
            return both(found)._replace(real=f"{found[0].real} {last}", level=ATOM), 2
        return both(found), len(found)

    def _value(self, tree: Tree, names: Mapping[str, Value]) -> Value:
        return self._counted(self._translated(tree, names))

    def _translated(self, tree: Tree, names: Mapping[str, Value]) -> Value:
        if tree.kind == "number":
            # An entry of a TOML list may have a sign, or be a ratio.
            parsed = parse_expression(tree.word)
            return self._value(parsed, names) if parsed.parts else numeral(parsed.word)
        if tree.kind == "name":
            return Term("PI", "Circle") if tree.word not in names and tree.word in PI else names[tree.word]
        if (tree.kind, tree.word) == ("call", "where"):
            sides = [self._value(part, names) for part in (*tree.parts[0].parts, *tree.parts[1:])]
            return self._each(partial(functions.where, tree.parts[0].word), *sides)
        parts = [self._value(part, names) for part in tree.parts]
        if tree.kind == "vector":
            return parts
        if tree.kind == "index" and isinstance(parts[0], list):
            return parts[0][int(tree.word)]
        if tree.kind == "power":
            return self._each(self._power, parts[0], self._exponent(tree.parts[1], parts[1]))
        if tree.kind == "call":
            return self._call(tree.word, parts)
        if tree.kind not in ("sum", "product"):
            raise BeyondReach(f"an expression of the kind {tree.kind!r}")
        result = self._each(negated, parts[0]) if tree.word[0] == "-" else parts[0]
        for sign, part in zip(tree.word[1:], parts[1:], strict=True):
            result = self._matrix_product(result, part) if sign == "@" else self._entrywise(sign, result, part)
        return result

    def _each(self, function: Callable[..., Term], *values: Value) -> Value:
        """Entry by entry. The reader has checked the shapes."""
        size = next((len(value) for value in values if isinstance(value, list)), None)
        if size is None:
            return function(*values)
        rows = ([each[i] if isinstance(each, list) else each for each in values] for i in range(size))
        found = [self._counted(self._each(function, *row)) for row in rows]
        vector, *others = (each for each in values if isinstance(each, list))
        if others or not _is_computed(vector):
            return found
        guards, self._guards = self._guards, {}  # the entries have given theirs
        body = function(*(Term("entry", "") if isinstance(each, list) else each for each in values))
        self._guards = guards
        named = re.fullmatch(r"([\w.]+) entry", body.real)
        mapped = body._replace(real=named[1] if named else f"(fun entry => {body.real})", data="", level=ATOM)
        return _computed(call("map", "", mapped, _whole(vector)), entries(found))

    def _entrywise(self, sign: str, left: Value, right: Value) -> Value:
        found = self._each(partial(self._binary, sign), left, right)
        vectors = [each for each in (left, right) if isinstance(each, list) and isinstance(each[0], Term)]
        if sign in "+-" and len(vectors) == 2 and any(map(_is_computed, vectors)):
            return _computed(call("plus" if sign == "+" else "minus", "", *map(_whole, vectors)), entries(found))
        return found

    def _matrix_product(self, left: Value, right: Value) -> Value:
        assert isinstance(left, list)
        assert isinstance(right, list)
        if isinstance(left, Array) and isinstance(right[0], Term):
            if isinstance(left[0], Term):
                return call("inner", "", left.whole, _whole(right))._replace(data=self._inner(left, right).data)
            return _computed(call("times", "", left.whole, _whole(right)), [self._inner(row, right) for row in left])
        if isinstance(left[0], list):
            return [self._matrix_product(row, right) for row in left]
        if isinstance(right[0], list):
            return [self._matrix_product(left, list(column)) for column in zip(*map(entries, right), strict=True)]
        products = (binary(first, "*", second) for first, second in zip(entries(left), entries(right), strict=True))
        return self._counted(reduce(lambda total, term: binary(total, "+", term), products))

    def _inner(self, left: Value, right: Value) -> Term:
        """Only the twin: what `inner` of theories/Statement.v unfolds to."""
        pairs = list(zip(entries(left), entries(right), strict=True))
        data = "".join(f"(Add (Mul {first.data} {second.data}) " for first, second in pairs)
        (term,) = entries(self._counted(Term("", f"{data}(Int 0){')' * len(pairs)}")))
        return term

    def _counted(self, value: Value) -> Value:
        self._written += sum(len(term.data) for term in entries(value))
        require_short(self._written, _MOST_WRITTEN)
        return value

    def _binary(self, sign: str, left: Term, right: Term) -> Term:
        return functions.divided(self._guard, left, right) if sign == "/" else binary(left, sign, right)

    def _exponent(self, tree: Tree, written: Value) -> Value:
        """With each entry that is a rational integer worked out, which its level then tells."""
        graph, names = self._system.graph, self._system.names
        nodes = iter(arrays.entries(graph, evaluate_any(graph, tree, names).node))

        def worked_out(term: Term) -> Term:
            value = graph.value(next(nodes))
            if value is None or value.denominator != 1:
                return term
            if any(name in self._lagging or graph.variables(names[name].node) for name in names.keys() & tree.names()):
                raise BeyondReach(f"the exponent {tree.text[:80]!r}, which is an integer though it uses a variable")
            return Term(str(value), "", _INTEGER)

        return self._each(worked_out, list(written) if isinstance(written, list) else written)

    def _power(self, base: Term, exponent: Term) -> Term:
        return functions.power(self._guard, base, exponent, int(exponent.real) if exponent.level == _INTEGER else None)

    def _call(self, name: str, parts: Sequence[Value]) -> Value:
        if name == "interp":
            return self._each(
                partial(functions.interpolated, self._guard, entries(parts[1]), entries(parts[2])), parts[0]
            )
        return self._each(
            partial(self._named, name) if name in FORMULAS else partial(functions.applied, self._guard, name), *parts
        )

    def formula(self, name: str, arguments: Mapping[str, Term]) -> Term:
        (term,) = entries(self._value(parse_expression(FORMULAS[name]), arguments))
        return term

    def _named(self, name: str, *parts: Term) -> Term:
        data = self.formula(name, dict(zip("ab", parts, strict=False))).data
        return call(f"Formula.{name}", "", *parts)._replace(data=data)

    def _guard(self, operation: str, argument: Term) -> None:
        condition = functions.domain(operation, argument)
        self._guards.setdefault(condition.real, condition)

    @property
    def guards(self) -> list[tuple[str, Term]]:
        """Where all that has been translated is defined."""
        return [("", guard) for guard in self._guards.values()]

    def _lets(self, terms: Iterable[Term]) -> list[str]:
        """The bindings of just the names that the terms use."""
        needed = set[str]().union(*(term.names for term in terms))
        for word, term in reversed(self._locals.items()):
            if word in needed:
                needed |= term.names
        arguments, names = (
            [f"let {word} := {term.real} in" for word, term in table.items() if word in needed]
            for table in (self._arguments, self._locals)
        )
        return list(map(wrapped, [*(" ".join(arguments[at : at + 3]) for at in range(0, len(arguments), 3)), *names]))

    def number(self, term: Term) -> str:
        return "\n".join([*self._lets([term]), wrapped(term.real)])

    def array(self, function: str, value: Value) -> str:
        """A function of a vector, or else a matrix, with a line for each row."""
        rows = [_whole(value)] if function else list(map(_whole, value if isinstance(value, list) else ()))
        body = (
            wrapped(f"{function} {rows[0].real}") if function else "  [" + ";\n   ".join(row.real for row in rows) + "]"
        )
        return "\n".join([*self._lets(rows), body])

    def vector(self, terms: Labelled) -> str:
        lines = [wrapped(f"{comment(label)} {term.real}", "    ") for label, term in terms]
        return "\n".join([*self._lets(term for _, term in terms), "  [" + ";\n".join(lines)[3:] + " ]"])

    def condition(self, parts: Labelled) -> str:
        lines = [wrapped(f"{comment(label)} " * bool(label) + term.within(ATOM)) for label, term in parts]
        return "\n".join([*self._lets(term for _, term in parts), " /\\\n".join(lines) or "  True"])

    def data(self, outputs: Sequence[Term] = (), parts: Labelled = ()) -> str:
        """With just the locals that it uses."""
        rest = f"{listed([term.data for term in outputs])} {both([term for _, term in parts]).data}"
        used = set(map(int, _LOCAL.findall(rest)))
        for place in reversed(range(len(self._twins))):
            used.update(map(int, _LOCAL.findall(self._twins[place])) if place in used else ())
        places = {old: new for new, old in enumerate(sorted(used))}

        def placed(data: str, count: int) -> str:
            return _LOCAL.sub(lambda local: f"(Local {count - 1 - places[int(local[1])]})", data)

        names = listed([placed(self._twins[old], new) for old, new in places.items()])
        return f"(Block {names} {placed(rest, len(places))})"


def _compared(strict: bool, smaller: Term, larger: Term) -> Term:
    sign, constructor = ("<", "Lt") if strict else ("<=", "Le")
    return made(f"{smaller.real} {sign} {larger.real}", constructor, ATOM, smaller, larger)
