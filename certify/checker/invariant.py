"""The main claim: S is not empty, S ⊆ X, and for every x in S and w in W, f(x, w) is defined and in S.

Everything here is about the core S₀. The claim then carries over to its pull-back S.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial
from math import prod
from typing import Any, NamedTuple

from flint import fmpq

from certify.checker import fields
from certify.checker.document import Document, read_set, written_set
from certify.checker.effort import at_most
from certify.checker.enclosing.algebra import constant_value, never_positive
from certify.checker.enclosing.cover import Goal, Rows, check_cover, within
from certify.checker.enclosing.intervals import ZERO, Interval, Unknown, enclose, exact, fraction
from certify.checker.enclosing.linear import Polytope, Vector, combination, largest, read_multipliers, vector
from certify.checker.further import convergence
from certify.checker.kinds import tightened
from certify.checker.rules import corners, norm, sampling
from certify.checker.rules.factors import NESTED_FACTORS, divided
from certify.problem.errors import Rejected, require
from certify.problem.model import System
from certify.problem.observables import Description, Lift, Row
from certify.problem.polynomials import Expander
from certify.problem.syntax import plain
from certify.problem.tables import at
from certify.problem.work import Work

KEYS = ("set", "box", "witness", "domain", "limits", "model", "successors", "defined", "covers")
Rules = Mapping[str, tuple[str, ...]]  # a rule's name, and its keys
EXACT_RULES = {"identity": ("multipliers",), "quadratic": ("multipliers",)}
ROW_RULES = EXACT_RULES | {
    "direct": ("multipliers", "cover"),
    "factor": ("multipliers", "row", "state", "quotient", "rest"),
}


class Component(NamedTuple):
    """T_i(f(x, w)) lies in terms·T(x) + disturbances·w + rest."""

    terms: Vector
    disturbances: Vector
    rest: Interval


def check(document: Document, work: Work) -> None:
    claim = fields.record(document.claims["invariant"], "set", optional=(*KEYS, "slopes"))
    system, description = document.system, read_set(document, work)
    if "volume" in document.claims:
        require(not description.tube, "volume", "a paving follows undisturbed orbits, which do not place a tube's set")
    if description.tightening:
        tightened.check(system, description, claim, disturbance_box(system), work)
    else:
        _Check(document, description, work).run()


def describe(document: Document) -> list[str]:
    system, written = document.system, written_set(document)
    if system.disturbances:
        lines = ["S is not empty, S ⊆ X, and for every x in S and w in W, f(x, w) is defined and in S."]
    else:
        lines = ["S is not empty, S ⊆ X, and for every x in S, f(x) is defined and in S."]
    if written["kind"] == "maximal":
        lines.append(f"S is O_{written['steps']}, and so it is the maximal invariant set O_∞.")
    if written["kind"] == "tube":
        lines.append(f"S is pulled back robustly by {written['steps']} steps, so it has no margins; its core has.")
    if written["kind"] == "audit":
        # On one line, so that none can pose as a verdict, and with nothing invisible that bears on the meaning.
        visible = (text if text.isprintable() else plain(text) for text in written["conditions"])
        conditions = " ".join("; ".join(visible).split())
        lines.append(f"S is X, cut by: {conditions}" if conditions else "S is X.")
    return lines


def disturbance_box(system: System) -> list[Interval]:
    """W, rounded outward where its bounds are irrational. It must hold a point, or its faces would prove anything."""
    graph, box = system.graph, []
    for name, low, high, _, _ in system.disturbances:
        assert low is not None
        assert high is not None
        try:
            first, last, width = enclose(graph.program([low, high, graph.combine([(1, high), (-1, low)])]), [])
        except Unknown:
            raise Rejected("definedness", f"a bound of {name} may be undefined") from None
        require(width.low >= 0, "root", f"the range of {name} may be empty")
        box.append(Interval(first.low, last.high))
    return box


def _fractions(terms: Vector) -> dict[int, Fraction]:
    return {index: fraction(value) for index, value in terms.items()}


class _Check:
    def __init__(self, document: Document, description: Description, work: Work) -> None:
        self.system, self.graph, self.work = document.system, document.system.graph, work
        self.claim = fields.record(document.claims["invariant"], *KEYS)
        self.set = description
        self.size = len(self.set.observables)
        self.lift = Lift(self.system, self.set.observables, work.tick)
        self.expander = Expander(self.graph, tick=work.tick)
        self.disturbances = disturbance_box(self.system)
        # Nodes that are known to be <= 0 on S₀ × W. Multipliers refer to this list, which grows as facts are proved.
        self.known: list[int] = []
        for row in self.set.rows:
            work.tick()
            self.known.append(self.lift.excess(row))
        with at("covers"):
            self.trees = [fields.text(tree) for tree in fields.items(self.claim["covers"])]
        # For each cover, the bounds that it must prove on each node, and the obligations that rest on it.
        self.goals: list[list[tuple[int, fmpq | None, fmpq | None, str]]] = [[] for _ in self.trees]
        self.samplings = sampling.Samplings()

    def run(self) -> None:
        if self.system.disturbances:
            require(not self.set.pull_back, "pull-back", "a pulled-back set need not be invariant under disturbances")
            require(self.claim["set"]["kind"] != "maximal", "maximal", "O_k ignores the disturbances")
        with at("box"):
            polytope = self.check_box()
        with at("witness"):
            self.check_witness()
        with at("domain"):
            domain = self.check_domain(polytope)
        self.known += [*domain, *self.disturbance_faces()]
        with at("limits"):
            proofs = fields.items(self.claim["limits"], len(self.system.limits))
            for limit, proof in zip(self.system.limits, proofs, strict=True):
                self.prove(limit.node, proof, ROW_RULES, "S₀ ⊆ X", f"the limit {limit}")
        with at("model"):
            model = self.check_model()
        with at("successors"):
            self.check_successors(polytope, model)
        with at("defined"):
            self.check_defined()
        with at("covers"):
            self.check_covers([polytope.box[index] for index in range(len(self.system.states))], domain)

    def check_box(self) -> Polytope:
        """S₀ is bounded, by its rows alone."""
        entries = dict(enumerate(fields.items(self.claim["box"], self.size)))
        entries = {index: entry for index, entry in entries.items() if entry is not None}
        require(entries.keys() >= set(range(len(self.system.states))), "root", "a state has no bounds")
        box = {}
        for index, entry in entries.items():
            fields.record(entry, "low", "high", "low_proof", "high_proof")
            box[index] = Interval(exact(fields.number(entry["low"])), exact(fields.number(entry["high"])))
            require(box[index].low < box[index].high, "root", f"the box of observable {index} has no width")
        polytope = Polytope(self.set.rows, box, self.work.tick)
        for index, entry in entries.items():
            for side, sign in (("low", -1), ("high", 1)):
                proof, what = entry[f"{side}_proof"], f"the {side} bound of observable {index}"
                if fields.variant(proof, "rule", linear=("multipliers",), **EXACT_RULES) == "linear":
                    polytope.require_face(index, sign, proof["multipliers"], what)
                else:
                    face = Row({index: Fraction(sign)}, sign * fields.number(entry[side]))
                    self.prove(self.lift.excess(face), proof, EXACT_RULES, "root", what)
        return polytope

    def check_witness(self) -> None:
        """S₀ holds the witness box."""
        witness = fields.record(self.claim["witness"], "point", "radius")
        point, radius = (
            [exact(fields.number(entry)) for entry in fields.items(witness[key], len(self.system.states))]
            for key in ("point", "radius")
        )
        require(all(each >= 0 for each in radius), "witness", "a radius is negative")
        box = [Interval(centre - each, centre + each) for centre, each in zip(point, radius, strict=True)]
        try:
            values = enclose(self.graph.program([*self.known, *self.lift.now_guards]), box, self.work.tick)
        except Unknown:
            raise Rejected("witness", "the observables may be undefined at the witness") from None
        for number, value in enumerate(values[: len(self.set.rows)]):
            require(value.high <= 0, "witness", f"row {number} may fail at the witness")

    def check_domain(self, polytope: Polytope) -> list[int]:
        """S₀ ⊆ D, where D is the set on which covers prove their goals."""
        domain = []
        for number, entry in enumerate(fields.items(self.claim["domain"])):
            self.work.tick()
            row = fields.row(entry, self.size, "multipliers")
            what = f"domain row {number}"
            polytope.require_bound(vector(row.terms), exact(row.bound), entry["multipliers"], "S₀ ⊆ D", what)
            domain.append(self.lift.excess(row))
        return domain

    def disturbance_faces(self) -> list[int]:
        return [
            self.graph.combine([(sign, node), (-sign, end)])
            for node, disturbance in zip(self.system.disturbance_nodes, self.system.disturbances, strict=True)
            for sign, end in ((-1, disturbance.low), (1, disturbance.high))
            if end is not None
        ]

    def prove(self, node: int, proof: Any, rules: Rules, obligation: str, what: str, depth: int = 0) -> None:
        """node <= 0 on S₀ × W, because it is so even after known rows are taken off."""
        self.work.tick()
        rule = fields.variant(proof, "rule", **rules)
        multipliers = read_multipliers(proof["multipliers"], len(self.known), obligation)
        terms = [(Fraction(1), node), *((-weight, self.known[index]) for index, weight in multipliers.items())]
        if rule == "direct":
            self.leave_to_cover(proof["cover"], self.graph.combine(terms), None, ZERO, obligation)
        elif rule == "factor":
            at_most(depth + 1, NESTED_FACTORS, "factor rules within each other")
            row = self.known[fields.index(proof["row"], len(self.known))]
            state = fields.index(proof["state"], len(self.system.states))
            if not (parts := divided(self.graph, self.graph.combine(terms), row, state)):
                raise Rejected(obligation, f"{what} is divided by a row in which the state is no term")
            self.prove(parts[0], proof["rest"], ROW_RULES, obligation, what, depth + 1)
            self.prove(self.graph.combine([(-1, parts[1])]), proof["quotient"], ROW_RULES, obligation, what, depth + 1)
        elif rule == "quadratic":
            holds = never_positive(self.expander.expand(terms), self.work.tick)
            require(holds, obligation, f"{what} fails the quadratic rule")
        else:
            value = constant_value(self.expander, terms)
            require(value is not None and value.high <= 0, obligation, f"{what} fails the identity rule")

    def leave_to_cover(self, cover: Any, node: int, low: fmpq | None, high: fmpq | None, obligation: str) -> None:
        self.goals[fields.index(cover, len(self.trees))].append((node, low, high, obligation))

    def check_model(self) -> list[Component] | None:
        """T(f(x, w)) = A·T(x) + c + E·w + d on S₀ × W, with d in Δ."""
        if self.claim["model"] is None:
            return None
        model = []
        for index, entry in enumerate(fields.items(self.claim["model"], self.size)):
            self.work.tick()
            fields.record(entry, "terms", "offset", "disturbances", "low", "high", "proof")
            terms = fields.sparse(entry["terms"], self.size)
            effects = fields.sparse(entry["disturbances"], len(self.disturbances))
            offset, low, high = (fields.number(entry[key]) for key in ("offset", "low", "high"))
            residual = self.lift.residual(index, terms, effects, offset)
            self.bound_residual(index, residual, Interval(exact(low), exact(high)), entry["proof"])
            model.append(Component(vector(terms), vector(effects), Interval(exact(offset + low), exact(offset + high))))
        return model

    def bound_residual(self, index: int, residual: int, bounds: Interval, proof: Any) -> None:
        rule = fields.variant(proof, "rule", identity=(), cover=("cover",), samples=sampling.KEYS)
        if rule == "cover":
            self.leave_to_cover(proof["cover"], residual, *bounds, "mismatch")
        elif rule == "samples":
            self.samplings.add(index, residual, bounds, proof)
        else:
            value = constant_value(self.expander, [(1, residual)])
            holds = value is not None and within([bounds], [value])
            require(holds, "mismatch", f"component {index} of the model is not an identity")

    def check_successors(self, polytope: Polytope, model: Sequence[Component] | None) -> None:
        """Each row holds at f(x, w)."""
        rules = ROW_RULES | {"corners": ("degrees", "multipliers")}
        rules |= {"lifted": ("multipliers",), "norm": ("multipliers", "weights")} if model else {}
        rules["contraction"] = ("ball",)
        for number, proof in enumerate(fields.items(self.claim["successors"], len(self.set.rows))):
            what = f"row {number} at the next step"
            rule = fields.variant(proof, "rule", **rules)
            if rule == "corners":
                self.prove_at_corners(self.lift.excess(self.set.rows[number], after_step=True), proof, polytope, what)
            elif model and rule == "norm":
                self.prove_by_norm(self.known[number], proof, model[: len(self.system.states)], what)
            elif rule == "contraction":
                require(not self.disturbances, "contraction", "a ball's contraction ignores the disturbances")
                level = convergence.ball_level(self.system, proof["ball"], self.work)
                convergence.require_ball_row(self.system, self.known[number], level, self.work)
            elif model and rule == "lifted":
                weights = polytope.terms[number]
                terms = combination(((weight, model[index].terms) for index, weight in weights.items()), self.work.tick)
                effects = combination((weight, model[index].disturbances) for index, weight in weights.items())
                added = largest(effects, self.disturbances) + largest(weights, {j: model[j].rest for j in weights})
                polytope.require_bound(
                    terms, polytope.bounds[number] - added, proof["multipliers"], "multipliers", what
                )
            else:
                self.prove(self.lift.excess(self.set.rows[number], after_step=True), proof, rules, "successor", what)

    def prove_at_corners(self, node: int, proof: Any, polytope: Polytope, what: str) -> None:
        """node <= 0 on S₀ × W, because it is a mean of affine functions that are."""
        count = len(self.disturbances)
        degrees = [fields.index(each, corners.MOST_DEGREE + 1) for each in fields.items(proof["degrees"], count)]
        proofs = fields.items(proof["multipliers"], prod(degree + 1 for degree in degrees))
        terms = corners.terms_of(self.graph, self.expander.expand([(1, node)]), len(self.system.states), degrees)
        if terms is None:
            raise Rejected("corners", f"{what} is not affine in the states, with these degrees in the disturbances")
        for (weights, constant), each in zip(
            corners.at_corners(terms, degrees, self.disturbances), proofs, strict=True
        ):
            polytope.require_bound(weights, -constant, each, "corners", what)

    def prove_by_norm(self, row: int, proof: Any, model: Sequence[Component], what: str) -> None:
        """The row holds at the model's successor, for every disturbance and mismatch in their ranges."""
        ranges = [(fraction(low), fraction(high)) for low, high in (*self.disturbances, *(each.rest for each in model))]
        forms = [(_fractions(each.terms), _fractions(each.disturbances)) for each in model]
        node = norm.at_model(self.lift, row, forms, ranges, read_multipliers(proof["weights"], len(ranges), "norm"))
        self.prove(node, {"rule": "quadratic", "multipliers": proof["multipliers"]}, EXACT_RULES, "norm", what)

    def check_defined(self) -> None:
        """f(x, w) and T(f(x, w)) are defined. A cover shows that of every part of its goals; the rest needs one."""
        shown = self.graph.needed(node for goals in self.goals for node, *_ in goals)
        rest = sorted(self.lift.open_guards.difference(shown))
        rest = [guard for guard in rest if self.graph.value(guard) is None]
        if self.claim["defined"] is None:
            require(not rest, "definedness", "no cover shows that f and the observables are defined")
        else:
            fields.index(self.claim["defined"], len(self.trees))
            for guard in rest:
                self.leave_to_cover(self.claim["defined"], guard, None, None, "definedness")

    def check_covers(self, states: Sequence[Interval], domain: Sequence[int]) -> None:
        exclusions = Rows(self.graph.program(domain))
        self.samplings.check(self.graph, (*states, *self.disturbances), exclusions, self.work)
        for number, (tree, goals) in enumerate(zip(self.trees, self.goals, strict=True)):
            self.work.tick()
            program = self.graph.program([node for node, *_ in goals])
            goal = Goal(program, partial(within, [(low, high) for _, low, high, _ in goals]))
            try:
                check_cover(tree, (*states, *self.disturbances), exclusions, goal, self.work, "cover")
            except Rejected as failure:
                serves = ", ".join(sorted({obligation for *_, obligation in goals}))
                raise Rejected("cover", f"in cover {number} (for {serves or 'nothing'}), {failure.detail}") from None
