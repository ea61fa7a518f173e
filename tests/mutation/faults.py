"""Small faults that can be planted in a function."""

import ast
import copy
from collections import Counter
from typing import NamedTuple

OPERATORS = {
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.And: [ast.Or],
    ast.Or: [ast.And],
    ast.Lt: [ast.LtE, ast.Gt],
    ast.LtE: [ast.Lt, ast.GtE],
    ast.Gt: [ast.GtE, ast.Lt],
    ast.GtE: [ast.Gt, ast.LtE],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
}
_PAIRS = "low high, below above, min max, minimum maximum, all any, lower upper, left right, now next, ZERO ONE"
OPPOSITES = {a: b for pair in _PAIRS.split(", ") for a, b in (pair.split(), pair.split()[::-1])}


class Mutant(NamedTuple):
    """`holder[key] = fault` plants it in the function's tree."""

    name: str  # stays the same when other lines move
    statement: int  # its place in `statements`. A test that does not run it cannot notice
    holder: list | dict
    key: int | str
    fault: ast.AST


def _with(node, **fields):
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _faults(node):
    match node:
        case ast.BinOp() | ast.BoolOp() | ast.AugAssign():
            yield from (_with(node, op=other()) for other in OPERATORS.get(type(node.op), []))
            if isinstance(node, ast.BoolOp):
                yield from node.values
            elif isinstance(node, ast.AugAssign):
                yield ast.Pass()
            elif isinstance(node.op, ast.Add | ast.Sub):
                yield node.left
        case ast.Compare():
            for place, op in enumerate(node.ops):
                for other in OPERATORS[type(op)]:
                    yield _with(node, ops=[*node.ops[:place], other(), *node.ops[place + 1 :]])
        case ast.UnaryOp(op=ast.USub() | ast.Not() | ast.Invert()):
            yield node.operand
        case ast.Constant(value=bool()):
            yield ast.Constant(not node.value)
        case ast.Constant(value=int() | float()):
            yield ast.Constant(node.value - 1 if node.value else 1)
        case ast.Name(ctx=ast.Load()) if node.id in OPPOSITES:
            yield _with(node, id=OPPOSITES[node.id])
        case ast.Attribute(ctx=ast.Load()) if node.attr in OPPOSITES:
            yield _with(node, attr=OPPOSITES[node.attr])
        case ast.Call(func=ast.Name(id="abs") | ast.Attribute(attr="abs")):
            yield node.args[0]
        case ast.Expr(value=ast.Call()) | ast.Raise():
            yield ast.Pass()


def _sites(node, statement):
    """Each node that can bear on a result, with its statement and the list or the object that holds it."""
    for field, value in ast.iter_fields(node):
        # Skip annotations, messages, and the `strict` of zip.
        if field in ("annotation", "returns", "decorator_list", "exc") or getattr(node, "arg", None) == "strict":
            continue
        holder, keys = (value, range(len(value))) if isinstance(value, list) else (vars(node), [field])
        for key in keys:
            if isinstance(child := holder[key], ast.AST) and not isinstance(child, ast.JoinedStr | ast.Assert):
                inner = child if isinstance(child, ast.stmt) else statement
                yield holder, key, inner
                yield from _sites(child, inner)


def _heading(statement):
    short = _with(statement, body=statement.body[:1], orelse=[]) if hasattr(statement, "body") else statement
    return ast.unparse(short).split("\n")[0]


def statements(function):
    """The definition itself comes first."""
    return [node for node in ast.walk(function) if isinstance(node, ast.stmt)]


def mutants(function):
    """Every mutant of a function's tree."""
    seen, places = Counter(), {node: place for place, node in enumerate(statements(function))}
    for holder, key, statement in list(_sites(function, function)):
        original = holder[key]
        for fault in _faults(original):
            holder[key] = fault
            gone = isinstance(fault, ast.Pass)
            text = _heading(fault if original is statement else statement)
            holder[key] = original
            name = f"without {_heading(original)[:80]}" if gone else text
            seen[name] += 1
            yield Mutant(name + " (again)" * (seen[name] - 1), places[statement], holder, key, fault)
