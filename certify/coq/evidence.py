"""A certificate's evidence as a script. Coq checks every step, so nothing here is trusted."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import product
from math import comb, prod
from typing import Any, NamedTuple

from certify.checker import fields
from certify.checker.enclosing.branches import SWITCHES
from certify.checker.enclosing.intervals import Interval, exact, fraction
from certify.checker.kinds.certified_set import CertifiedSet
from certify.checker.kinds.row_proof import KEYS
from certify.checker.rules import corners
from certify.checker.rules.cases import flattened, on_side, read_gap
from certify.checker.rules.factor import divided
from certify.coq import nodes
from certify.coq.growth import rate_of
from certify.coq.script import Script, linear, number, only, outward
from certify.coq.text import BeyondReach, listed
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.observables import Lift, Row
from certify.problem.polynomials import Expander, linear_form

RULES = {
    "linear": ("multipliers",),
    "identity": ("multipliers",),
    "quadratic": ("multipliers",),
    "lifted": ("multipliers",),
    "direct": ("multipliers", "cover"),
    "norm": ("multipliers", "weights"),
    "corners": ("degrees", "multipliers"),
    "cases": ("gap", "below", "above"),
    "empty": ("row", "proof"),
    "contraction": ("ball",),
    "factor": ("multipliers", "row", "state", "quotient", "rest"),
}
_ROW_RULES = ("identity", "quadratic", "direct", "factor", "cases")
_PARTS = ("rest", "quotient")
MODEL_RULES = {"identity": (), "cover": ("cover",)}

Name = tuple[str, int]  # of a fact, before it has a number


class _Branch(NamedTuple):
    """A script for the part of the core that cases have chosen."""

    script: Script
    known: Sequence[int]  # the node of each known row, less the kinks that the cases decide
    rows: Sequence[tuple[int, int]] = ()  # the fact of each row that cases have added, and its node

    @property
    def facts(self) -> list[int]:
        return [fact for fact, _ in self.rows]


def known(value: Any, *keys: str) -> dict[str, Any]:
    """An object with just these keys. Another key would be a rule that is not replayed."""
    for key in value if isinstance(value, dict) else ():
        if key not in keys:
            raise BeyondReach(f"the key {fields.shown(key)}")
    return fields.record(value, *keys)


def _rule(proof: Any, rules: Mapping[str, tuple[str, ...]], *allowed: str) -> str:
    rule = proof.get("rule") if isinstance(proof, dict) else None
    if rule not in (allowed or tuple(rules)):
        raise BeyondReach(f"the rule {fields.shown(rule)}")
    known(proof, "rule", *rules[rule])
    return str(rule)


def multipliers_on(written: Any, facts: Sequence[int]) -> list[tuple[int, Fraction]]:
    if not isinstance(written, dict) or not all(isinstance(weight, str) for weight in written.values()):
        raise BeyondReach("multipliers that are not numbers")
    return [(facts[place], weight) for place, weight in fields.sparse(written, len(facts)).items()]


def root(script: Script, written: Any, first: int, size: int, rows: int) -> dict[int, list[Fraction]]:
    """Prove the box of the observables, which are the quantities from `first` on. The rows are the first facts."""
    sides, box = [], {}
    for place, entry in enumerate(fields.items(written, size)):
        if entry is not None:
            known(entry, "low", "high", "low_proof", "high_proof")
            box[place] = [fields.number(entry[side]) for side in ("low", "high")]
            ends = []
            for sign, end, proof in zip((-1, 1), box[place], (entry["low_proof"], entry["high_proof"]), strict=True):
                rule = _rule(proof, RULES, "linear", "identity", "quadratic")
                multipliers = linear(multipliers_on(proof["multipliers"], range(rows)))
                if rule != "linear":
                    face = linear([(first + place, Fraction(sign))], -sign * end)
                    multipliers = only(script.add(f"Algebra (Own {face}) {multipliers}"))
                ends.append(f"({number(end)}, {multipliers})")
            sides.append(f"({first + place}, {ends[0]}, {ends[1]})")
    script.add("Root [" + ";\n    ".join(sides) + "]", 0)
    return box


class Evidence:
    """The script that shows the core's rows at the next step, in order, and finds a fact for each limit.

    Its quantities are x or its offsets, w, T(x), T(f(x, w)), the limits' `functions`, and some `nodes` of the problem's
    graph. It assumes the rows, W's faces, and a bound on the growth of f for each of the `balls`.
    """

    def __init__(self, system: System, description: CertifiedSet, claim: Any) -> None:
        self._system, self._rows, self._claim = system, description.rows, claim
        known({key: claim[key] for key in claim if key != "offsets"}, *KEYS)
        self._size, self._states = len(description.observables), len(system.states)
        self._now = self._states + len(system.disturbances)
        self._next = self._now + self._size
        self.functions = {limit.function: limit for limit in system.limits}
        self.nodes: list[int] = []
        # For each state, the observable that the covers take in its place.
        offsets = fields.items(claim.get("offsets", [None] * self._states), self._states)
        self._inputs = [place if at is None else fields.index(at, self._size) for place, at in enumerate(offsets)]
        self._observables = description.observables
        self._known = list(range(len(self._rows)))  # the fact of each of the format's known rows
        faces = range(len(self._rows), len(self._rows) + 2 * len(system.disturbances))
        successors = fields.items(self._claim["successors"], len(self._rows))
        contracted = [place for place, each in enumerate(successors) if _rule(each, RULES) == "contraction"]
        self.balls = {place: successors[place]["ball"] for place in contracted}
        self._contracted = {place: faces.stop + number for number, place in enumerate(contracted)}
        self.script = Script("main", faces.stop + len(self.balls))
        self._trees = [fields.text(tree) for tree in fields.items(self._claim["covers"])]
        # For each cover, its claims and the names of the facts that each gives.
        self._waiting: list[list[tuple[str, list[Name]]]] = [[] for _ in self._trees]
        self._facts: dict[Name, int] = {}
        self._sides: list[list[int]] = []  # the facts that put each disturbance between rational ends
        self._divisions: list[tuple[Name, str, Any, Name, Name]] = []

        self._root(faces)
        domain = self._domain_facts = self._domain()
        self._known += [*domain, *faces]
        for place, proof in enumerate(fields.items(self._claim["limits"], len(system.limits))):
            self._prove(("limit", place), self._limit(system.limits[place]), proof)
        self._model()
        lifted = self._successors()
        self._covers(domain)
        for name, claim, proof, rest, quotient in self._divisions:
            self._facts[name] = self._multiplied(self._whole, claim, proof, self._facts[rest], self._facts[quotient])
        for place, proof in lifted.items():
            (self._lifted if proof["rule"] == "lifted" else self._norm)(place, proof)
        self.script.results += [self._facts["row", place] for place in range(len(self._rows))]
        self.limit_facts = [self._facts["limit", place] for place in range(len(system.limits))]

    @property
    def coordinates(self) -> list[str]:
        """Blocks from x to the inputs, and back. An offset is x_i - c, so x_i is twice the input less that."""
        graph, states = self._system.graph, self._system.state_nodes
        forth = [states[at] if at == place else self._lift.now[at] for place, at in enumerate(self._inputs)]
        back = [graph.combine([(2, state), (-1, node)]) for state, node in zip(states, forth, strict=True)]
        return [nodes.block(self._system, each) for each in (forth, back)]

    def _multipliers(self, proof: Any, added: Sequence[int] = ()) -> list[tuple[int, Fraction]]:
        return multipliers_on(proof["multipliers"], [*self._known, *added])

    def _excess(self, row: Row) -> str:
        return f"(Own {linear(((self._now + place, weight) for place, weight in row.terms.items()), -row.bound)})"

    def _limit(self, limit: Limit) -> str:
        place = self._next + self._size + list(self.functions).index(limit.function)
        return f"(Own {linear([(place, Fraction(limit.sign))], -limit.bound)})"

    def _root(self, faces: range) -> None:
        box = root(self.script, self._claim["box"], self._now, self._size, len(self._rows))
        # The box is on the observables, and a cover needs one on the inputs.
        for place, at in enumerate(self._inputs):
            if at in box:
                rows = [Row({at: Fraction(sign)}, sign * end) for sign, end in zip((-1, 1), box[at], strict=True)]
                self.script.bound(place, box[at], [self.script.add(f"Linear {self._excess(row)} Zero") for row in rows])
        for place, interval in enumerate(outward(self._system)):
            self._sides.append([])
            for sign, end, assumed in zip((-1, 1), interval, faces[2 * place : 2 * place + 2], strict=True):
                side = linear([(self._states + place, Fraction(sign))], -sign * end)
                self._sides[-1].append(self.script.add(f"Algebra (Own {side}) {only(assumed)}"))
            self.script.bound(self._states + place, interval, self._sides[-1])

    def _domain(self) -> list[int]:
        facts = []
        for entry in fields.items(self._claim["domain"]):
            row = fields.row(known(entry, "terms", "bound", "multipliers"), self._size, "multipliers")
            facts.append(self.script.add(f"Linear {self._excess(row)} {linear(self._multipliers(entry))}"))
        return facts

    def _prove(self, name: Name, claim: str, proof: Any) -> None:
        rule = _rule(proof, RULES, *_ROW_RULES)
        if rule == "direct":
            self._leave(proof["cover"], f"({claim}, {linear(self._multipliers(proof))}, None)", name)
        elif rule == "factor":
            parts = self._parts(self._whole, self._node(name), proof)
            for node, key in zip(parts, _PARTS, strict=True):
                self._prove(("node", node), self._own(node), proof[key])
            self._divisions.append((name, claim, proof, ("node", parts[0]), ("node", parts[1])))
        elif rule == "cases":
            self._facts[name] = self._in_branch(self._whole, claim, self._node(name), proof)
        else:
            self._facts[name] = self.script.add(f"Algebra {claim} {linear(self._multipliers(proof))}")

    def _in_branch(self, branch: _Branch, claim: str, node: int, proof: Any) -> int:
        """Prove at once the claim that the node is <= 0."""
        graph, script = self._system.graph, branch.script
        rule = _rule(proof, RULES, *_ROW_RULES, "empty", "corners")
        if rule == "cases":
            return self._cases(branch, claim, node, proof)
        if rule == "empty":
            absurd, goal = linear([], 1), graph.constant(1)
            if proof["row"] is not None:
                row = fields.index(proof["row"], len(branch.known))
                place, goal = row - len(self._known), graph.combine([(-1, branch.known[row])])
                absurd = linear([(self._quantity(branch.rows[place][1]), Fraction(-1))]) if place >= 0 else "Zero"
            return script.add(f"Absurd {claim} {self._in_branch(branch, f'(Own {absurd})', goal, proof['proof'])}")
        if rule == "corners":
            return self._corners(branch, claim, node, proof)
        if rule == "factor":
            parts = zip(self._parts(branch, node, proof), _PARTS, strict=True)
            rest, quotient = (self._in_branch(branch, self._own(part), part, proof[key]) for part, key in parts)
            return self._multiplied(branch, claim, proof, rest, quotient)
        multipliers = linear(self._multipliers(proof, branch.facts))
        if rule != "direct":
            return script.add(f"Algebra {claim} {multipliers}")
        tree, rows = self._trees[fields.index(proof["cover"], len(self._trees))], [*self._domain_facts, *branch.facts]
        return script.cover([f"({claim}, {multipliers}, None)"], 1, tree, rows, last=False)

    def _cases(self, branch: _Branch, claim: str, node: int, proof: Any) -> int:
        graph, gap, sides = self._system.graph, read_gap(self._system, proof["gap"]).node, []
        smooth = [each for each in self._calls([node, *branch.known]) if graph.nodes[each].op not in SWITCHES]
        nodes = flattened(graph, [node, *branch.known, *smooth])
        for key, row in (("below", gap), ("above", graph.combine([(-1, gap)]))):
            side, (goal, *rest) = branch.script.branch(), on_side(graph, nodes, row, strict=key == "below")
            rows, calls = rest[: len(branch.known)], list(filter(graph.variables, rest[len(branch.known) :]))
            if len(set(calls)) < len(calls):
                raise BeyondReach("cases that make two calls of a function the same")
            self._in_branch(_Branch(side, [*rows, row], [*branch.rows, (side.latest, row)]), claim, goal, proof[key])
            sides.append(side.steps)
        return branch.script.add(f"Cases {claim} {self._own(gap)}\n    {sides[0]}\n    {sides[1]}")

    def _quantity(self, node: int) -> int:
        if node not in self.nodes:
            self.nodes.append(node)
        return self._next + self._size + len(self.functions) + self.nodes.index(node)

    def _own(self, node: int) -> str:
        return f"(Own {only(self._quantity(node))})"

    def _parts(self, branch: _Branch, node: int, proof: Any) -> tuple[int, int]:
        """Of the factor rule: the rest, and the quotient's negative."""
        graph, rows = self._system.graph, branch.known
        taken = [(-weight, rows[j]) for j, weight in fields.sparse(proof["multipliers"], len(rows)).items()]
        row, state = fields.index(proof["row"], len(rows)), fields.index(proof["state"], self._states)
        if not (parts := divided(graph, graph.combine([(1, node), *taken]), rows[row], state)):
            raise BeyondReach("a division by a row in which the state is no term")
        if branch.rows and not self._calls(parts) <= self._calls([*self._written, *(row for _, row in branch.rows)]):
            raise BeyondReach("the rule 'factor' within cases that rewrite the argument of a function")
        return parts[0], graph.combine([(-1, parts[1])])

    def _calls(self, nodes: Sequence[int]) -> set[int]:
        """To Coq's algebra each is a symbol, which it tells from any other."""
        graph = self._system.graph
        return {each for each in graph.needed(nodes) if graph.nodes[each].op not in ("sum", "mul", "pow", "var", "pi")}

    def _multiplied(self, branch: _Branch, claim: str, proof: Any, rest: int, quotient: int) -> int:
        """The goal is rest + row·quotient, and the slacks are -rest, -row and the quotient."""
        others = linear([*self._multipliers(proof, branch.facts), (rest, Fraction(1))])
        row = [*self._known, *branch.facts][proof["row"]]
        return branch.script.add(f"Algebra {claim} (Factor {row} {only(quotient)} {others})")

    def _node(self, name: Name) -> int:
        """What the fact says to be <= 0, in the problem's graph."""
        kind, place = name
        if kind == "row":
            return self._lift.excess(self._rows[place], after_step=True)
        return self._system.limits[place].node if kind == "limit" else place

    @cached_property
    def _lift(self) -> Lift:
        return Lift(self._system, self._observables)

    @cached_property
    def _written(self) -> list[int]:
        """The goals and the known rows, before any cases."""
        later = (self._lift.excess(row, after_step=True) for row in self._rows)
        return [*later, *(limit.node for limit in self._system.limits), *self._whole.known]

    @cached_property
    def _whole(self) -> _Branch:
        system = self._system
        domain = [fields.row(entry, self._size, "multipliers") for entry in self._claim["domain"]]
        faces = [
            system.graph.combine([(sign, node), (-sign, end)])
            for node, disturbance in zip(system.disturbance_nodes, system.disturbances, strict=True)
            for sign, end in ((-1, disturbance.low), (1, disturbance.high))
            if end is not None
        ]
        return _Branch(self.script, [*map(self._lift.excess, [*self._rows, *domain]), *faces])

    def _leave(self, cover: Any, claim: str, *names: Name) -> None:
        self._waiting[fields.index(cover, len(self._trees))].append((claim, list(names)))

    def _model(self) -> None:
        """Each component gives two facts: its residual is at most `high`, and at least `low`."""
        model = self._claim["model"]
        for place, entry in enumerate([] if model is None else fields.items(model, self._size)):
            known(entry, "terms", "offset", "disturbances", "low", "high", "proof")
            offset, low, high = (fields.number(entry[key]) for key in ("offset", "low", "high"))
            effects = fields.sparse(entry["disturbances"], len(self._system.disturbances))
            terms = [(self._now + j, -weight) for j, weight in fields.sparse(entry["terms"], self._size).items()]
            terms += [
                (self._next + place, Fraction(1)),
                *((self._states + j, -weight) for j, weight in effects.items()),
            ]
            upper = f"(Own {linear(terms, -offset - high)})"
            if _rule(entry["proof"], MODEL_RULES) == "cover":
                claim = f"({upper}, Zero, Some {number(high - low)})"
                self._leave(entry["proof"]["cover"], claim, ("high", place), ("low", place))
            else:
                lower = f"(Own {linear(((j, -weight) for j, weight in terms), offset + low)})"
                self._facts["high", place] = self.script.add(f"Algebra {upper} Zero")
                self._facts["low", place] = self.script.add(f"Algebra {lower} Zero")

    def _successors(self) -> dict[int, Any]:
        """Returns the proofs that rest on the model, which must wait for the covers."""
        lifted = {}
        rules = [*_ROW_RULES, "corners", "contraction", *["lifted", "norm"] * bool(self._claim["model"])]
        for place, proof in enumerate(fields.items(self._claim["successors"], len(self._rows))):
            if _rule(proof, RULES, *rules) in ("lifted", "norm"):
                lifted[place] = proof
            elif proof["rule"] == "corners":
                goal = self._node(("row", place))
                self._facts["row", place] = self._corners(self._whole, f"(Target {place})", goal, proof)
            elif proof["rule"] == "contraction":
                multipliers = [(self._contracted[place], Fraction(1)), (place, rate_of(proof["ball"]))]
                self._facts["row", place] = self.script.add(f"Algebra (Target {place}) {linear(multipliers)}")
            else:
                self._prove(("row", place), f"(Target {place})", proof)
        return lifted

    def _corners(self, branch: _Branch, claim: str, node: int, proof: Any) -> int:
        """The goal is a sum of its corners times Bernstein polynomials, which are products of W's slacks."""
        graph, box = self._system.graph, outward(self._system)
        degrees = [fields.index(each, corners.MOST_DEGREE + 1) for each in fields.items(proof["degrees"], len(box))]
        terms = corners.terms_of(graph, Expander(graph).expand([(1, node)]), self._states, degrees)
        if terms is None or any(degree and low == high for degree, (low, high) in zip(degrees, box, strict=True)):
            raise BeyondReach("the rule 'corners' for this row, or for a disturbance with no width")
        values = corners.at_corners(terms, degrees, [Interval(*map(exact, ends)) for ends in box])
        picks = list(product(*(range(degree + 1) for degree in degrees)))
        rows, total = [*range(len(self._rows)), *(self._cut(branch.script, *each) for each in branch.rows)], "Zero"
        for pick, (weights, constant), written in zip(
            picks, values, fields.items(proof["multipliers"], len(picks)), strict=True
        ):
            corner = self._excess(
                Row({state: fraction(weight) for state, weight in weights.items()}, -fraction(constant))
            )
            fact = branch.script.add(f"Linear {corner} {linear(multipliers_on(written, rows))}")
            sides = list(zip(pick, degrees, box, self._sides, strict=True))
            term = linear([], prod(comb(degree, ups) / (high - low) ** degree for ups, degree, (low, high), _ in sides))
            for ups, degree, _, (lower, upper) in sides:
                for side in [lower] * ups + [upper] * (degree - ups):
                    term = f"(Factor {side} {term} Zero)"
            total = f"(Factor {fact} {term} {total})"
        return branch.script.add(f"Algebra {claim} {total}")

    def _cut(self, script: Script, fact: int, row: int) -> int:
        """A branch's row as one on the observables, or 0 <= 0 unless it is affine in the states."""
        form, offset = linear_form(self._system.graph, [(1, row)])
        states = self._system.state_nodes
        if not form.keys() <= set(states):
            return script.add("Linear (Own Zero) Zero")
        excess = self._excess(Row({states.index(state): weight for state, weight in form.items()}, -offset))
        return script.add(f"Algebra {excess} {only(fact)}")

    def _lifted(self, place: int, proof: Any) -> None:
        """The lifted rule is a linear proof, in which the row's own weights are multipliers on the model."""
        weights = self._rows[place].terms.items()
        model = [(self._facts["high" if weight > 0 else "low", j], abs(weight)) for j, weight in weights]
        self._facts["row", place] = self.script.add(
            f"Linear (Target {place}) {linear(model + self._multipliers(proof))}"
        )

    def _norm(self, place: int, proof: Any) -> None:
        """The quadratic rule, in which the next state is a symbol, and each range gives a product of two facts."""
        ranges = [*self._sides, *([self._facts[end, j] for end in ("low", "high")] for j in range(self._states))]
        total = linear(self._multipliers(proof))
        for j, weight in fields.sparse(proof["weights"], len(ranges)).items():
            total = f"(Factor {ranges[j][0]} {linear([(ranges[j][1], weight)])} {total})"
        states = listed([str(self._next + j) for j in range(self._states)])
        self._facts["row", place] = self.script.add(f"Squares (Target {place}) {total} {states}")

    def _covers(self, domain: Sequence[int]) -> None:
        """The cover for definedness goes last, and takes the guards that no other has met."""
        defined = self._claim["defined"]
        last = None if defined is None else fields.index(defined, len(self._trees))
        wanted = [cover for cover, claims in enumerate(self._waiting) if claims and cover != last]  # not a branch's
        for cover in wanted if last is None else [*wanted, last]:
            claims = [claim for claim, _ in self._waiting[cover]]
            names = [name for _, names in self._waiting[cover] for name in names]
            first = self.script.cover(claims, len(names), self._trees[cover], domain, last=cover == last)
            self._facts |= {name: first + place for place, name in enumerate(names)}
        if last is None:
            self.script.cover([], 0, "b", domain, last=True)
