"""A problem from CasADi functions, whose instructions are read one by one."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import casadi
import numpy as np

from certify.frontends import logic
from certify.frontends.assembly import variable_names
from certify.frontends.casadi_constraints import truths, written_out
from certify.frontends.comparison import Constraint, compared_tables
from certify.frontends.terms import Term, term_of
from certify.problem.errors import InputError
from certify.problem.tables import at

_NAMES = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name.startswith("OP_")}
_SAME = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "sinh", "cosh", "atan", "asin", "acos", "atan2", "hypot")
_WORDS = {name: name for name in (*_SAME, "sign")} | {"fabs": "abs", "fmin": "min", "fmax": "max"}
_WORDS |= {"add": "+", "sub": "-", "neg": "-", "mul": "*", "div": "/", "pow": "^", "constpow": "^"}
_ZERO, _ONE, _TWO = Term("0"), Term("1"), Term("2")
_NOT_PLAIN = (
    "it cannot be written out in plain operations, as with an integrator, a rootfinder or a free symbol; "
    "give the derivative itself, with `discretize`"
)


class _Choice(Term):
    """One of two values. CasADi's truth values are choices between 1 and 0."""

    def __init__(self, formula: Term, first: Term = _ONE, second: Term = _ZERO) -> None:
        value = logic.choice(formula, first, second)
        super().__init__(value.word, *value.args)
        self.formula, self.first, self.second = formula, first, second


def casadi_tables(dynamics: Any, constraints: Any, tables: dict[str, Any]) -> dict[str, Any]:
    """`tables` are the plain ones, as for traced functions."""
    states = variable_names(tables["states"], "states")
    inputs, disturbances = (variable_names(tables[title] or {}, title) for title in ("inputs", "disturbances"))
    known = {"x": states} | ({"u": inputs} if inputs else {})
    arguments = known | ({"w": disturbances} if disturbances else {})
    with at("dynamics"):
        successor = _outputs(_flat(dynamics, arguments, written_out), arguments)
        if len(successor) != len(states):
            raise InputError(f"it must return one value for each of {len(states)} states, not {len(successor)}")
    limits, holds = [], None
    if constraints is not None:
        with at("constraints"):
            holds = _flat(constraints, known, truths)
            for number, value in enumerate(_outputs(holds, known), 1):
                limits.append(Constraint(f"c{number}", logic.inequalities(_required(value, "logic"), f"c{number}")))

    def original(point: Any) -> Any:
        x, w, u = np.split(point, np.cumsum([len(states), len(disturbances)]))
        given = [part for part in (x, u, w) if part.size]
        results = [dynamics.call(given)[0], *(holds.call(given[: len(known)]) if holds else ())]
        return np.concatenate([result.full().ravel("F") for result in results])

    terms = {"dynamics": dict(zip(states, successor, strict=True))}
    return compared_tables(tables, terms, limits, "CasADi", lambda _system: original)


def _flat(function: Any, arguments: Mapping[str, list[str]], values: Any) -> Any:
    """A function of plain operations, which gives `values(function, symbols)`."""
    sizes = [len(names) for names in arguments.values()]
    if not isinstance(function, casadi.Function) or function.n_out() != 1:
        raise InputError(f"expected a casadi.Function of ({', '.join(arguments)}) with one output")
    if (found := [function.numel_in(index) for index in range(function.n_in())]) != sizes:
        raise InputError(f"its arguments ({', '.join(arguments)}) must have the sizes {sizes}, not {found}")
    symbols = [casadi.SX.sym(name, size) for name, size in zip(arguments, sizes, strict=True)]
    try:
        return casadi.Function("flat", symbols, [casadi.densify(values(function, symbols))])
    except RuntimeError:
        raise InputError(_NOT_PLAIN) from None


def _outputs(flat: Any, arguments: Mapping[str, list[str]]) -> list[Term]:
    names, registers, outputs = list(arguments.values()), dict[int, Term](), dict[int, Term]()
    for step in range(flat.n_instructions()):
        op = _NAMES[flat.instruction_id(step)]
        reads, writes = flat.instruction_input(step), flat.instruction_output(step)
        if op == "output":
            outputs[writes[1]] = registers[reads[0]]
        elif op == "input":
            registers[writes[0]] = Term(names[reads[0]][reads[1]])
        elif op == "const":
            registers[writes[0]] = term_of(flat.instruction_constant(step))
        elif op == "call":
            raise InputError(_NOT_PLAIN)
        else:
            registers[writes[0]] = _term(op, [registers[place] for place in reads])
    return [outputs[place] for place in sorted(outputs)]


def _term(op: str, args: list[Term]) -> Term:
    first, last = (args[0], args[-1]) if args else (_ZERO, _ZERO)
    if op == "add" and (merged := _either(first, last)):
        return merged
    if unbounded := _with_infinity(op, first, last):
        return unbounded
    if op in _WORDS:
        return Term(_WORDS[op], *args)
    if op in ("lt", "le"):
        return _Choice(logic.comparison("<" if op == "lt" else "<=", *args))
    if op in ("and", "or"):
        return _Choice(Term(op, _required(first, op), _required(last, op)))
    if op == "not":
        return _Choice(logic.negation(_required(first, op)))
    if op == "if_else_zero":
        return _Choice(_required(first, "if_else"), last)
    if op in _FORMULAS:
        return _FORMULAS[op](*args)
    if op in ("eq", "ne"):
        raise InputError("it tests a state with == or !=; only <= and >= can describe a limit")
    raise InputError(f"it uses CasADi's operation {op!r}, which a problem cannot")


def _asinh(x: Term) -> Term:
    return Term("log", Term("+", x, Term("hypot", x, _ONE)))


def _acosh(x: Term) -> Term:
    return Term("log", Term("+", x, Term("sqrt", Term("-", Term("^", x, _TWO), _ONE))))


_FORMULAS: dict[str, Any] = {
    **dict.fromkeys(["assign", "lift", "printme"], lambda x, *_: x),
    "sq": lambda x: Term("^", x, _TWO),
    "twice": partial(Term, "*", _TWO),
    "inv": partial(Term, "/", _ONE),
    "log1p": lambda x: Term("log", Term("+", _ONE, x)),
    "expm1": lambda x: Term("-", Term("exp", x), _ONE),
    "asinh": _asinh,
    "acosh": _acosh,
    "atanh": lambda x: Term("/", Term("log", Term("/", Term("+", _ONE, x), Term("-", _ONE, x))), _TWO),
    "copysign": lambda x, y: Term("where", Term(">=", y, _ZERO), Term("abs", x), Term("-", Term("abs", x))),
}


def _with_infinity(op: str, first: Term, last: Term) -> Term | None:
    """An absent bound is infinite, as in x - high <= 0 or fmin(x, high)."""
    for end, other in ((first, last), (last, first)):
        if end.word in ("inf", "-inf") and other.word not in ("inf", "-inf"):
            if op in ("fmin", "fmax"):
                return other if (op == "fmin") == (end.word == "inf") else end
            if op in ("add", "sub"):
                return end if op == "add" or end is first else Term("-inf" if end.word == "inf" else "inf")
    return None


def _formula(term: Term) -> Term | None:
    """Of a truth value."""
    if not isinstance(term, _Choice):
        return {"0": logic.FALSE, "1": logic.TRUE}.get(term.word)
    first, second = _formula(term.first), _formula(term.second)
    if not first or not second:
        return None
    return term.formula if (first, second) == (logic.TRUE, logic.FALSE) else Term("if", term.formula, first, second)


def _required(term: Term, op: str) -> Term:
    if formula := _formula(term):
        return formula
    raise InputError(f"CasADi's {op!r} takes a number as a truth value here; write a comparison, as in x > 0")


def _either(one: Term, other: Term) -> Term | None:
    """CasADi writes if_else as the sum of two terms, of which one is 0. As one jump, it is enclosed more tightly."""
    if not (isinstance(one, _Choice) and isinstance(other, _Choice) and one.second is other.second is _ZERO):
        return None
    return _Choice(one.formula, one.first, other.first) if logic.are_opposite(one.formula, other.formula) else None
