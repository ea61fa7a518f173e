"""Small problem texts, and a plain evaluation of graph nodes to compare with other arithmetic."""

import json
import operator
from fractions import Fraction

import mpmath

from certify.problem.reader import read_system

PRECISE = mpmath.mp.clone()
PRECISE.dps = 60


def problem_text(**tables):
    """TOML with these tables. The states default to x and y in [-1, 1], and the dynamics to standing still."""
    tables.setdefault("states", {"x": [-1, 1], "y": [-1, 1]})
    tables.setdefault("dynamics", {name: name for name in tables["states"]})
    lines = []
    for table, entries in tables.items():
        lines.append(f"[{table}]")
        lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items()]
    return "\n".join(lines) + "\n"


def system_of(**tables):
    return read_system(problem_text(**tables), "p.toml")


def precise(number):
    return PRECISE.mpf(number.numerator) / number.denominator if isinstance(number, Fraction) else number


class Undefined(Exception):
    """An operation met an argument outside its domain."""


_RATIONAL = {"mul": operator.mul, "inv": lambda x: 1 / x, "abs": abs, "min": min, "max": max}
_RATIONAL["where"] = lambda gap, first, second: first if gap >= 0 else second
_DOMAINS = {"inv": lambda x: x != 0, "log": lambda x: x > 0, "sqrt": lambda x: x >= 0}


def values_at(graph, nodes, point):
    """The nodes' values: fractions as long as the operations are rational, and 60 digits after that."""
    program = graph.program(list(nodes))
    values = []
    for step in program.steps:
        args = [values[arg] for arg in step.args]
        exact = all(isinstance(arg, Fraction) for arg in args)
        convert = Fraction if exact else precise
        args = [convert(arg) for arg in args]
        if step.op in _DOMAINS and not _DOMAINS[step.op](*args):
            raise Undefined(step.op)
        if step.op == "var":
            value = Fraction(point[step.index])
        elif step.op == "sum":
            value = convert(step.offset) + sum(map(operator.mul, map(convert, step.weights), args))
        elif step.op == "pow":
            value = args[0] ** step.index
        elif step.op in _RATIONAL:
            value = _RATIONAL[step.op](*args)
        else:
            value = getattr(PRECISE, step.op)(*map(precise, args))
        values.append(value)
    return [values[output] for output in program.outputs]


def is_defined(graph, guards, point):
    try:
        values_at(graph, guards, point)
    except Undefined:
        return False
    return True
