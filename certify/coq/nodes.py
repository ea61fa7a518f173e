"""Nodes of the problem's graph as a block of theories/Syntax.v, for quantities that the evidence derives."""

from bisect import bisect
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from itertools import accumulate

from certify.coq.text import BeyondReach, listed
from certify.problem.graph import Program
from certify.problem.model import System

_BINARY = {"mul": "Mul", "min": "Min", "max": "Max"}
_UNARY = {"inv", "abs", "sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh"}


def constant(value: Fraction) -> str:
    return f"(Dec ({value.numerator}) {value.denominator})"


def block(system: System, nodes: Sequence[int]) -> str:
    """A block of x and w, whose results are the nodes."""
    return grouped(system, [len(system.states)], nodes)


def grouped(system: System, sizes: Sequence[int], nodes: Sequence[int], guards: Iterable[int] = ()) -> str:
    """A block of lists of so many variables, and then of the rest. It says where the guards are defined."""
    partial = [system.graph.nodes[guard] for guard in guards]
    names, results = _named(system.graph.program([*nodes, *(each.args[0] for each in partial)]), sizes)
    domains = (
        f"(Both (Defined {each.op.title()} {at}) " for each, at in zip(partial, results[len(nodes) :], strict=True)
    )
    return f"(Block {names} {listed(results[: len(nodes)])} {''.join(domains)}Always{')' * len(partial)})"


def inequalities(system: System, nodes: Sequence[int]) -> str:
    """A block which says that each node is <= 0."""
    names, results = _named(system.graph.program(nodes), [len(system.states)])
    return f"(Block {names} [] {''.join(f'(Both (Le {each} (Int 0)) ' for each in results)}Always{')' * len(results)})"


def merged(block: str) -> str:
    """The same block, in which each sum takes in the terms of its inner sums."""
    return block.replace("(Whole ", "(")


def _named(program: Program, sizes: Sequence[int]) -> tuple[str, list[str]]:
    """A name for each step, and the outputs among them."""
    names, starts = [], list(accumulate(sizes, initial=0))
    for place, (op, args, index, weights, offset) in enumerate(program.steps):
        parts = [f"(Local {place - 1 - arg})" for arg in args]
        if op == "var":
            group = bisect(starts, index) - 1
            names.append(f"At {group} {index - starts[group]}")
        elif op == "pi":
            names.append("Circle")
        elif op == "sum":
            # An inner sum is an earlier step's state, which Coq's graph keeps whole too.
            parts = [
                f"(Whole {part})" if program.steps[arg].op == "sum" else part
                for arg, part in zip(args, parts, strict=True)
            ]
            terms = (f"(Mul {constant(weight)} {part})" for weight, part in zip(weights, parts, strict=True))
            names.append(reduce("(Add {} {})".format, terms, constant(offset)))
        elif op == "where":
            names.append(f"IfLe (Int 0) {' '.join(parts)}")
        elif op == "pow":
            names.append(f"Pow {parts[0]} {index}")
        elif op in _BINARY or op in _UNARY:
            names.append(" ".join([_BINARY.get(op, f"App {op.title()}"), *parts]))
        else:
            raise BeyondReach(f"the operation {op!r}")
    return listed(names), [f"(Local {len(names) - 1 - each})" for each in program.outputs]
