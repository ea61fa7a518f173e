"""A problem from plain Python functions, which are run on symbols, and then on numbers for comparison."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from certify.frontends import logic
from certify.frontends.assembly import named_constraints, require_mapping, variable_names
from certify.frontends.comparison import Constraint, compared_tables
from certify.frontends.symbols import formula_of, symbolic_arrays, symbols
from certify.frontends.terms import Term, term_of
from certify.problem.errors import InputError
from certify.problem.tables import at

Function = Callable[..., Any]


def traced_tables(
    dynamics: Function, control: Function | None, constraints: Function | None, tables: dict[str, Any]
) -> dict[str, Any]:
    """`tables` are the plain ones: the states, and perhaps the others that hold no expression."""
    states = variable_names(tables["states"], "states")
    disturbances = variable_names(tables["disturbances"] or {}, "disturbances")
    arguments, terms = {"x": states}, {}
    if tables["inputs"]:
        if control:
            raise InputError("give either `control`, for a closed loop, or `inputs`, for a plant")
        arguments["u"] = variable_names(tables["inputs"], "inputs")
    elif control:
        inputs = _traced("control", control, arguments, _values)
        prefix = "u"
        while any(name.rstrip("0123456789") == prefix for name in (*states, *disturbances)):
            prefix += "_"
        arguments["u"] = [f"{prefix}{number}" for number in range(1, len(inputs) + 1)]
        terms["definitions"] = dict(zip(arguments["u"], inputs, strict=True))
        if tables["discretize"]:
            rule = require_mapping(tables["discretize"], "discretize", '{"method": "rk4", "step": 0.1}')
            tables = tables | {"discretize": {"hold": arguments["u"], **rule}}
    limits = _traced("constraints", constraints, arguments, _inequalities) if constraints else []
    successor = _traced("dynamics", dynamics, arguments | ({"w": disturbances} if disturbances else {}), _values)
    if len(successor) != len(states):
        raise InputError(f"dynamics: it must return one value for each of {len(states)} states, not {len(successor)}")

    def original(point: Any) -> list[Any]:
        x, w, u = np.split(point, np.cumsum([len(states), len(disturbances)]))
        if control:
            u = np.array(_on_numbers(control, x), float)
        given = [part for part in (x, u) if part.size]
        values = _on_numbers(dynamics, *given, *([w] if disturbances else []))
        return values + (_on_numbers(constraints, *given) if constraints else [])

    terms["dynamics"] = dict(zip(states, successor, strict=True))
    return compared_tables(tables, terms, limits, "the function on numbers", lambda _system: original)


def _on_numbers(function: Function, *arguments: Any) -> list[Any]:
    result = function(*(each.copy() for each in arguments))
    return _flat(list(result.values()) if isinstance(result, Mapping) else result)


def _traced(role: str, function: Function, arguments: Mapping[str, list[str]], read: Function) -> Any:
    with at(role):
        try:
            inspect.signature(function).bind(*arguments)
        except TypeError:
            raise InputError(f"expected a function of ({', '.join(arguments)})") from None
        except ValueError:  # a built-in function may have no signature
            pass
    try:
        with symbolic_arrays():
            result = function(*map(symbols, arguments.values()))
    except ValueError as error:
        # The traceback shows the user's own line. numpy may have wrapped our error in a vaguer one.
        ours = error if isinstance(error, InputError) else error.__cause__
        if not isinstance(ours, InputError):
            raise
        raise InputError(f"{role}: {ours}").with_traceback(error.__traceback__) from None
    with at(role):
        return read(result)


def _flat(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return list(value.flat)
    return [entry for part in value for entry in _flat(part)] if isinstance(value, list | tuple) else [value]


def _values(result: Any) -> list[Term]:
    terms = [term_of(value) for value in _flat(result)]
    if any(term.compares for term in terms):
        raise InputError("it must return values, not inequalities")
    return terms


def _inequalities(result: Any) -> list[Constraint]:
    found, taken = [], set[str]()
    for name, entry in named_constraints(result).items():
        parts = _flat(entry)
        for number, part in enumerate(parts, 1):
            if not isinstance(part, Term) or not part.compares:
                raise InputError(f"{name}: expected an inequality on the states, as in abs(x[0]) <= 1, not {part!r}")
            label = f"{name}_{number}" if len(parts) > 1 else str(name)
            found.append(Constraint(label, logic.inequalities(formula_of(part), label, taken)))
            taken.update(found[-1].parts)
    return found
