"""Exact immersions of polynomial maps, found in exact arithmetic: by iterates, or by the Veronese lift."""

from collections.abc import Sequence
from contextlib import suppress

from certify.lifting.basis import EXPANSION_BUDGET, Basis, is_polynomial, iterates
from certify.lifting.screening import degrees_settle
from certify.problem.errors import TooLarge
from certify.problem.graph import Graph
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.observables import Observable
from certify.problem.polynomials import Expander, Monomial

MOST_MONOMIALS = 120
HIGHEST_DEGREE = 12
DEEPEST = 4


def exact_immersion(system: System, limits: Sequence[Limit]) -> Basis | None:
    """Observables, those of the limits among them, whose successors are exactly affine. The shallowest comes first."""
    plain = iterates(system, 0, limits)
    if not plain.fitted:
        return plain
    if not is_polynomial(system):
        return None
    with suppress(TooLarge):
        if degrees_settle(system, HIGHEST_DEGREE) and (basis := veronese_lift(system, limits)):
            return basis
    for depth in range(1, 0 if system.disturbances else DEEPEST + 1):
        basis = iterates(system, depth, limits)
        if not basis.fitted:
            return basis
    return None


def veronese_lift(system: System, limits: Sequence[Limit]) -> Basis | None:
    """The monomials of the states and limits, closed under composition with f. That ends for the paper's cascades.

    A constant such as sqrt(2) stays a factor of its monomial, so that the model's coefficients are rational.
    """
    graph, size = system.graph, len(system.states)
    expander = Expander(graph, 10 * EXPANSION_BUDGET)
    texts: dict[Monomial, str] = {}
    waiting: list[Monomial] = [((node, 1),) for node in system.state_nodes]
    for limit in limits:
        waiting += expander.expand([(1, limit.value.node)])
    pushes = {((node, 1),) for node in system.disturbance_nodes}
    for monomial in waiting:  # the list grows
        if not monomial or monomial in texts or monomial in pushes:
            continue
        uses = graph.variables(*(symbol for symbol, _ in monomial))
        opaque = any(graph.variables(symbol) and graph.nodes[symbol].op != "var" for symbol, _ in monomial)
        degree = sum(exponent for _, exponent in monomial)
        if opaque or not uses or uses[-1] >= size or degree > HIGHEST_DEGREE or len(texts) == MOST_MONOMIALS:
            return None
        texts[monomial] = monomial_text(system, monomial)
        node = system.function(texts[monomial]).node
        waiting += expander.expand([(1, graph.substitute([node], dict(enumerate(system.successor)))[0])])
    basis = Basis(system, [Observable(0, text) for text in texts.values()], expander)
    return None if basis.fitted else basis


def monomial_text(system: System, monomial: Monomial) -> str:
    factors = [(_text(system.graph, symbol, system.state_names), exponent) for symbol, exponent in monomial]
    return "*".join(text if exponent == 1 else f"{text}^{exponent}" for text, exponent in factors)


def _text(graph: Graph, node: int, names: Sequence[str]) -> str:
    """A state or a small constant, written so that it reads back as the same node."""
    if len(graph.needed([node])) > 12:
        raise TooLarge("a constant is too involved to write out")
    op, args, index, weights, offset = graph.nodes[node]
    parts = [_text(graph, arg, names) for arg in args]
    if op == "sum":
        terms = [f"{write_number(weight)}*{part}" for weight, part in zip(weights, parts, strict=True)]
        return f"({' + '.join([*terms, write_number(offset)])})"
    if op in ("var", "pi"):
        return "pi" if op == "pi" else names[index]
    if op in ("mul", "pow", "inv"):
        return {"mul": f"({'*'.join(parts)})", "pow": f"({parts[0]}^{index})", "inv": f"(1/{parts[0]})"}[op]
    return f"{op}{parts[0]}" if len(parts) == 1 and parts[0][0] == "(" else f"{op}({', '.join(parts)})"
