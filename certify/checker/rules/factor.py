"""The rule "factor": division by a row.

Its quotient is a multiplier that is a function, for a limit that is met with equality.
"""

from typing import Any

from certify.checker import effort, fields
from certify.checker.rules.facts import Facts, Goal
from certify.problem.errors import Rejected
from certify.problem.graph import Graph
from certify.problem.polynomials import linear_form

NESTED_FACTORS = 20


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    graph, terms = facts.system.graph, facts.less_multiples(goal, proof["multipliers"])
    effort.at_most(goal.depth + 1, NESTED_FACTORS, "factor rules within each other")
    row = facts.known[fields.index(proof["row"], len(facts.known))]
    state = fields.index(proof["state"], len(facts.system.states))
    if not (parts := divided(graph, graph.combine(terms), row, state)):
        raise Rejected(goal.obligation, f"{goal.what} is divided by a row in which the state is no term")
    facts.prove(goal.part(parts[0]), proof["rest"])
    facts.prove(goal.part(graph.combine([(-1, parts[1])])), proof["quotient"])


def divided(graph: Graph, node: int, row: int, state: int) -> tuple[int, int] | None:
    """Nodes (rest, quotient) with node = rest + row·quotient, wherever the node and the row are defined.

    The state is solved for on row = 0, and put into the sums and products of the node. Other operations stay whole in
    the rest, so nothing new can be undefined. None if the state is no term of the row.
    """
    variable, zero = graph.variable(state), graph.constant(0)
    weight = linear_form(graph, [(1, row)])[0].get(variable)
    if not weight:
        return None
    parts = {variable: (graph.combine([(1, variable), (-1 / weight, row)]), graph.constant(1 / weight))}
    for each in graph.needed([node]):
        op, args, exponent, weights, offset = graph.nodes[each]
        if op not in ("sum", "mul", "pow") or all(parts[arg][1] == zero for arg in args):
            parts.setdefault(each, (each, zero))
        elif op == "sum":
            rests, quotients = zip(*(parts[arg] for arg in args), strict=True)
            parts[each] = (
                graph.combine(zip(weights, rests, strict=True), offset),
                graph.combine(zip(weights, quotients, strict=True)),
            )
        else:
            first, *others = args if op == "mul" else args * exponent
            rest, quotient = parts[first]
            for other in others:  # (r + k·q)·b = r·r_b + k·(q·b + r·q_b), as b = r_b + k·q_b
                terms = [graph.multiply(quotient, other), graph.multiply(rest, parts[other][1])]
                rest, quotient = graph.multiply(rest, parts[other][0]), graph.combine((1, term) for term in terms)
            parts[each] = rest, quotient
    return parts[node]
