"""A problem from CasADi functions, whose instructions are read one by one."""

from collections.abc import Mapping
from typing import Any

import casadi

from certify.frontends.assembly import assembled, variable_names
from certify.frontends.terms import Term, term_of
from certify.problem.errors import InputError
from certify.problem.tables import at

_NAMES = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name.startswith("OP_")}
_SAME = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "sinh", "cosh", "atan", "asin", "acos", "atan2", "hypot")
_WORDS = {name: name for name in (*_SAME, "sign")} | {"fabs": "abs", "fmin": "min", "fmax": "max"}
_WORDS |= {"add": "+", "sub": "-", "neg": "-", "mul": "*", "div": "/", "pow": "^", "constpow": "^"}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_ZERO, _ONE, _TWO = Term("0"), Term("1"), Term("2")


def casadi_tables(dynamics: Any, constraints: Any, tables: dict[str, Any]) -> dict[str, Any]:
    """`tables` are the plain ones, as for traced functions."""
    states = variable_names(tables["states"], "states")
    inputs, disturbances = (variable_names(tables[title] or {}, title) for title in ("inputs", "disturbances"))
    arguments = {"x": states} | ({"u": inputs} if inputs else {})
    with at("dynamics"):
        successor = _outputs(dynamics, arguments | ({"w": disturbances} if disturbances else {}))
        if len(successor) != len(states):
            raise InputError(f"it must return one value for each of {len(states)} states, not {len(successor)}")
    with at("constraints"):
        values = [] if constraints is None else _outputs(constraints, arguments)
    limits = {f"c{number}": _condition(value) or Term("<=", value, _ZERO) for number, value in enumerate(values, 1)}
    return assembled(tables, {"dynamics": dict(zip(states, successor, strict=True)), "constraints": limits})


def _outputs(function: Any, arguments: Mapping[str, list[str]]) -> list[Term]:
    sizes = [len(names) for names in arguments.values()]
    if not isinstance(function, casadi.Function) or function.n_out() != 1:
        raise InputError(f"expected a casadi.Function of ({', '.join(arguments)}) with one output")
    if (found := [function.numel_in(index) for index in range(function.n_in())]) != sizes:
        raise InputError(f"its arguments ({', '.join(arguments)}) must have the sizes {sizes}, not {found}")
    symbols = [casadi.SX.sym(name, size) for name, size in zip(arguments, sizes, strict=True)]
    try:
        flat = casadi.Function("flat", symbols, [casadi.densify(casadi.vec(function.call(symbols)[0]))])
    except RuntimeError:
        raise InputError(
            "it cannot be written out in plain operations, as with an integrator, a rootfinder or a free symbol; "
            "give the derivative itself, with `discretize`"
        ) from None
    names, registers, outputs = list(arguments.values()), dict[int, Term](), dict[int, Term]()
    for step in range(flat.n_instructions()):
        op, reads, writes = (
            _NAMES[flat.instruction_id(step)],
            flat.instruction_input(step),
            flat.instruction_output(step),
        )
        if op == "output":
            outputs[writes[1]] = registers[reads[0]]
        elif op == "input":
            registers[writes[0]] = Term(names[reads[0]][reads[1]])
        elif op == "const":
            registers[writes[0]] = term_of(flat.instruction_constant(step))
        else:
            registers[writes[0]] = _term(op, [registers[place] for place in reads])
    return [outputs[place] for place in sorted(outputs)]


def _term(op: str, args: list[Term]) -> Term:
    first, last = (args[0], args[-1]) if args else (_ZERO, _ZERO)
    condition = _condition(first)
    if op == "add" and (merged := _either(first, last)):
        return merged
    if op in _WORDS:
        return Term(_WORDS[op], *args)
    if op in ("lt", "le"):
        return Term("where", Term("<" if op == "lt" else "<=", *args), _ONE, _ZERO)
    if condition and op == "not":
        return Term("where", Term(_OPPOSITE[condition.word], *condition.args), _ONE, _ZERO)
    if condition and op in ("if_else_zero", "and"):
        return Term("where", condition, last, _ZERO) if op != "and" or _condition(last) else _refused(op)
    if condition and op == "or" and _condition(last):
        return Term("where", condition, _ONE, last)
    built = {
        "assign": first,
        "sq": Term("^", first, _TWO),
        "twice": Term("*", _TWO, first),
        "inv": Term("/", _ONE, first),
        "log1p": Term("log", Term("+", _ONE, first)),
        "expm1": Term("-", Term("exp", first), _ONE),
    }
    return built[op] if op in built else _refused(op)


def _refused(op: str) -> Term:
    raise InputError(f"it uses CasADi's operation {op!r} in a way that a problem cannot")


def _condition(term: Term) -> Term | None:
    """CasADi's comparisons are the numbers 1 and 0."""
    return term.args[0] if term.word == "where" and term.args[1:] == (_ONE, _ZERO) else None


def _either(first: Term, second: Term) -> Term | None:
    """CasADi writes if_else as the sum of two terms, of which one is 0. As one jump, it is enclosed more tightly."""
    if not all(each.word == "where" and each.args[2] is _ZERO for each in (first, second)):
        return None
    one, other = first.args[0], second.args[0]
    opposite = other.word == _OPPOSITE[one.word] and other.args == one.args
    return Term("where", one, first.args[1], second.args[1]) if opposite else None
