"""A problem from SymPy expressions."""

from collections.abc import Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import sympy

from certify.frontends import logic
from certify.frontends.assembly import named_constraints, require_mapping
from certify.frontends.comparison import Constraint, Evaluate, compared_tables, constant_value
from certify.frontends.terms import Term, term_of
from certify.problem.errors import InputError
from certify.problem.model import System
from certify.problem.tables import at, require_name

_FUNCTIONS = {
    name: name for name in ("sin", "cos", "tan", "exp", "log", "atan", "tanh", "asin", "acos", "atan2", "sign")
}
_FUNCTIONS |= {"Abs": "abs", "Min": "min", "Max": "max"}
_REWRITTEN = {"sinh": sympy.exp, "cosh": sympy.exp, "sec": sympy.cos, "csc": sympy.sin, "cot": sympy.sin}
_REWRITTEN |= dict.fromkeys(["sech", "csch", "coth"], sympy.exp) | dict.fromkeys(["asinh", "acosh", "atanh"], sympy.log)
_REWRITTEN |= dict.fromkeys(["GoldenRatio", "TribonacciConstant"], sympy.sqrt)
_DIGITS = 30  # with which SymPy evaluates the model, for comparison
_CONSTANTS = {sympy.pi: Term("pi"), sympy.E: Term("exp", Term("1")), sympy.oo: Term("inf"), -sympy.oo: Term("-inf")}


def sympy_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of a problem file, from ones whose keys may be symbols and whose values may be expressions."""
    reader, tables = _Reader(), dict(tables)
    states = require_mapping(tables["states"], "states", "{x: (-1, 1)}")
    if isinstance(tables["dynamics"], list | tuple | sympy.MatrixBase):
        if len(tables["dynamics"]) != len(states):
            raise InputError(f"dynamics: expected one expression for each of {len(states)} states")
        tables["dynamics"] = dict(zip(states, tables["dynamics"], strict=True))
    limits, taken, written = [], set[str](), named_constraints(tables.pop("constraints"))
    conditions = []
    for name, entry in written.items():
        entries = list(entry) if isinstance(entry, list | tuple | np.ndarray) else [entry]
        for number, condition in enumerate(entries, 1):
            label = f"{name}_{number}" if len(entries) > 1 else str(name)
            with at(f"[constraints] {label}"):
                if isinstance(condition, bool) or condition in (sympy.true, sympy.false):
                    raise InputError(f"expected an inequality, as in Abs(u) <= 1, but SymPy has made it {condition}")
                limits.append(Constraint(label, logic.inequalities(reader.formula(condition), label, taken)))
            taken.update(limits[-1].parts)
            conditions.append(condition)
    given = {title: tables.pop(title) for title in ("definitions", "dynamics")}
    terms = {title: reader.table(title, table, reader.term) for title, table in given.items()}
    plain = {title: reader.table(title, table, reader.constant) for title, table in tables.items() if title != "name"}
    original = partial(_original, given["definitions"] or {}, given["dynamics"], conditions)
    return compared_tables({"name": tables["name"], **plain}, terms, limits, "SymPy", original)


def _original(
    definitions: Mapping[Any, Any], dynamics: Mapping[Any, Any], conditions: Sequence[Any], system: System
) -> Evaluate:
    """SymPy's own values. Unlike `subs` and `lambdify`, this computes what is shared once, and prints no number."""
    defined, equations = ({str(key): value for key, value in table.items()} for table in (definitions, dynamics))
    names = [each.name for each in (*system.states, *system.disturbances, *system.inputs)]

    @cache
    def parameter(name: str) -> Any:
        return sympy.Float(constant_value(system.graph, system.names[name].node), _DIGITS)

    def evaluate(point: Any) -> list[Any]:
        numbers = {name: sympy.Float(float(x), _DIGITS) for name, x in zip(names, point, strict=True)}

        @cache
        def value(part: Any) -> Any:
            if not isinstance(part, sympy.Basic):
                return sympy.Float(float(part), _DIGITS)
            if part.is_Symbol and part.name in defined:
                return value(defined[part.name])
            if part.is_Symbol:
                return numbers[part.name] if part.name in numbers else parameter(part.name)
            if isinstance(part, sympy.UnevaluatedExpr):
                return value(part.args[0])
            if part.is_Float or part.is_NumberSymbol or part.is_AlgebraicNumber:
                return part.evalf(_DIGITS)
            return part.func(*map(value, part.args)) if part.args else part

        return [complex(value(equations[name])) for name in system.state_names] + [
            bool(value(condition)) for condition in conditions
        ]

    return evaluate


def _is_double(value: Any) -> bool:
    return bool(value._prec == 53 and sympy.Float(float(value)) == value)  # its exponent may lie beyond theirs


def _rewritten(value: Any) -> Any:
    """The same value in the functions that a problem has."""
    target, x = _REWRITTEN[type(value).__name__], sympy.Dummy()
    if not value.args:
        return value.expand(func=True)
    formula = sympy.cos(x) / sympy.sin(x) if value.func is sympy.cot else value.func(x).rewrite(target)
    return formula.xreplace({x: value.args[0]})


class _Reader:
    def __init__(self) -> None:
        self._terms: dict[Any, Term] = {}
        self._symbols: dict[str, Any] = {}

    def table(self, title: str, table: Any, read: Any) -> dict[str, Any]:
        found = {}
        for key, value in require_mapping({} if table is None else table, title, "{x: …}").items():
            with at(f"[{title}] {key}"):
                found[key if isinstance(key, str) else self._name(key)] = read(value)
        return found

    def constant(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): self.constant(entry) for key, entry in value.items()}
        if isinstance(value, sympy.MatrixBase) and min(value.shape) > 1:
            return self.constant(value.tolist())
        if isinstance(value, list | tuple | sympy.MatrixBase):
            return [self.constant(entry) for entry in value]
        return self.term(value).whole_text() if isinstance(value, sympy.Basic) else value

    def formula(self, value: Any) -> Term:
        if isinstance(value, sympy.And | sympy.Or):
            return Term("and" if isinstance(value, sympy.And) else "or", *map(self.formula, value.args))
        if isinstance(value, sympy.Not):
            return logic.negation(self.formula(value.args[0]))
        if isinstance(value, sympy.ITE):
            return Term("if", *map(self.formula, value.args))
        if isinstance(value, sympy.Xor | sympy.Implies | sympy.Equivalent):
            return self.formula(value.to_nnf(simplify=False))
        if value is sympy.true or value is sympy.false:
            return logic.TRUE if value else logic.FALSE
        if getattr(value, "rel_op", None) not in ("<=", ">=", "<", ">"):
            raise InputError(f"expected an inequality, as in Abs(u) <= 1, but got {value}")
        return logic.comparison(value.rel_op, self.term(value.lhs), self.term(value.rhs))

    def term(self, value: Any) -> Term:
        if not isinstance(value, sympy.Basic):
            return term_of(value)
        if value not in self._terms:
            self._terms[value] = self._new_term(value)
        return self._terms[value]

    def _name(self, symbol: Any) -> str:
        if not isinstance(symbol, sympy.Symbol):
            raise InputError("expected a symbol or a name")
        with at(f"the symbol {symbol.name}"):
            require_name(symbol.name)
            if self._symbols.setdefault(symbol.name, symbol) != symbol:
                raise InputError("two different symbols have this name")
        return str(symbol.name)

    def _new_term(self, value: Any) -> Term:
        kind = type(value).__name__
        if value in _CONSTANTS:
            return _CONSTANTS[value]
        if value.is_Symbol:
            return Term(self._name(value))
        if value.is_Rational:
            return Term(str(value))
        if value.is_Float:
            return term_of(float(value) if _is_double(value) else value)
        if kind in ("UnevaluatedExpr", "AlgebraicNumber"):
            return self.term(value.args[0] if kind == "UnevaluatedExpr" else value.as_expr())
        if value.is_Add:
            return reduce(self._plus, value.args[1:], self.term(value.args[0]))
        if value.is_Mul:
            return reduce(self._times, value.args[1:], self.term(value.args[0]))
        if value.is_Pow:
            return self._power(*value.args)
        if kind in _FUNCTIONS:
            return Term(_FUNCTIONS[kind], *map(self.term, value.args))
        if kind == "Heaviside":
            x, at_zero = value.args
            return self._choice(x > 0, Term("1"), self._choice(x < 0, Term("0"), self.term(at_zero)))
        if kind == "Piecewise":
            *pieces, (last, otherwise) = value.args
            if otherwise is not sympy.true:
                raise InputError("a Piecewise must end with a piece whose condition is True")
            return reduce(
                lambda rest, piece: self._choice(piece.cond, self.term(piece.expr), rest), pieces[::-1], self.term(last)
            )
        if kind in _REWRITTEN:
            return self.term(_rewritten(value))
        known = ", ".join([*_FUNCTIONS, "sqrt", "Heaviside", "Piecewise"])
        raise InputError(f"{kind} is not among the functions that a problem can use: {known}")

    def _choice(self, condition: Any, first: Term, second: Term) -> Term:
        return logic.choice(self.formula(condition), first, second)

    def _plus(self, total: Term, part: Any) -> Term:
        if part.is_Number and part.is_negative:
            return Term("-", total, self.term(-part))
        if part.is_Mul and part.args[0].is_Number and part.args[0].is_negative:
            factors = part.args[1:] if part.args[0] is sympy.S.NegativeOne else (-part.args[0], *part.args[1:])
            return Term("-", total, reduce(self._times, factors[1:], self.term(factors[0])))
        return Term("+", total, self.term(part))

    def _times(self, product: Term, factor: Any) -> Term:
        if factor.is_Pow and factor.exp.is_Rational and factor.exp.is_negative:
            return Term("/", product, self._power(factor.base, -factor.exp))
        return Term("*", product, self.term(factor))

    def _power(self, base: Any, exponent: Any) -> Term:
        """SymPy's sqrt is a power, but unlike our other fractional powers it is defined at zero."""
        term = self.term(base)
        if exponent.is_Rational and exponent.q == 2:
            term, exponent = Term("sqrt", term), sympy.Integer(exponent.p)
        return term if exponent is sympy.S.One else Term("^", term, self.term(exponent))
