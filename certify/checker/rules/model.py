"""The linear model on which the rules "lifted" and "norm" rest: T(f(x, w)) = A·T(x) + c + E·w + d, with d in Δ."""

from functools import partial
from typing import Any

from certify.checker import fields
from certify.checker.enclosing.algebra import constant_value
from certify.checker.enclosing.cover import Rows, within
from certify.checker.enclosing.intervals import Interval, exact
from certify.checker.enclosing.linear import vector
from certify.checker.rules import MODEL_RULES
from certify.checker.rules.facts import Component, Facts
from certify.problem.errors import require


def check_model(facts: Facts, written: Any) -> list[Component]:
    model, sampled, size = [], [], len(facts.lift.now)
    for index, entry in enumerate(fields.items(written, size)):
        facts.work.tick()
        fields.record(entry, "terms", "offset", "disturbances", "low", "high", "proof")
        terms = fields.sparse(entry["terms"], size)
        effects = fields.sparse(entry["disturbances"], len(facts.disturbances))
        offset, low, high = (fields.number(entry[key]) for key in ("offset", "low", "high"))
        residual, bounds = facts.lift.residual(index, terms, effects, offset), Interval(exact(low), exact(high))
        rule = fields.variant(entry["proof"], "rule", **MODEL_RULES)
        if rule == "cover":
            facts.leave_to_cover(entry["proof"]["cover"], [residual], bounds.low, bounds.high, "mismatch")
        elif rule == "samples":
            sampled.append((index, residual, bounds, entry["proof"]))
        else:
            value = constant_value(facts.expander, [(1, residual)])
            holds = value is not None and within([bounds], [value])
            require(holds, "mismatch", f"component {index} of the model is not an identity")
        model.append(Component(vector(terms), vector(effects), Interval(exact(offset + low), exact(offset + high))))
    if sampled:
        from certify.checker.rules.sampling import Samplings

        samplings, graph = Samplings(), facts.system.graph
        for each in sampled:
            samplings.add(*each)
        domain = Rows(graph.program(facts.domain))
        facts.deferred.append(partial(samplings.check, graph, facts.root, domain, facts.work))
    return model
