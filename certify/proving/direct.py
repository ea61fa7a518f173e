"""Proves that a given set is invariant, row by row: by an identity where there is one, and otherwise by a cover."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array
from certify.covers.adaptive import find_cover, leaf_cost
from certify.lifting.domain import Frame
from certify.lifting.mismatch import guards_outside
from certify.problem.errors import Undecided
from certify.problem.graph import ONE, ZERO
from certify.problem.model import System
from certify.problem.observables import Description, Lift, Row
from certify.problem.polynomials import Expander, linear_form
from certify.problem.work import Work
from certify.proving.witness import domain_entry, used_domain, witness
from certify.sets.constants import constant_bounds, disturbance_root
from certify.sets.polytope import Multipliers, Polytope, direction

Proof = dict[str, Any]


def disturbance_faces(system: System) -> list[int]:
    """Nodes that are <= 0 exactly on W, in the checker's order."""
    return [
        system.graph.combine([(sign, node), (-sign, end)])
        for node, disturbance in zip(system.disturbance_nodes, system.disturbances, strict=True)
        for sign, end in ((-1, disturbance.low), (1, disturbance.high))
        if end is not None
    ]


class DirectProof:
    """The evidence for one set, gathered step by step. With an expander, identities are sought as polynomials."""

    def __init__(
        self, system: System, description: Description, frame: Frame, expander: Expander | None = None
    ) -> None:
        """The frame is that of the states."""
        self.system, self.graph, self.rows = system, system.graph, description.rows
        self.frame, self.expander = frame, expander
        self.lift = Lift(system, description.observables)
        self.known = [self.lift.excess(row) for row in self.rows]
        self.goals: list[int] = []  # what the cover must show to be <= 0
        self._symbols: dict[object, int] = {}
        self._parallel: dict[object, list[tuple[int, Fraction, Fraction]]] = {}
        for number, node in enumerate(self.known):
            row = self._as_row(node)
            key, size = direction(row)
            self._parallel.setdefault(key, []).append((number, size, row.bound))

    def _as_row(self, node: int) -> Row:
        """node <= 0, as a row on numbered monomials."""
        form: Mapping[Any, Fraction]
        if self.expander:
            form = self.expander.expand([(1, node)])
            offset = form.pop((), ZERO)
        else:
            form, offset = linear_form(self.graph, [(1, node)])
        return Row({self._symbols.setdefault(key, len(self._symbols)): value for key, value in form.items()}, -offset)

    def identity(self, node: int) -> Proof | None:
        """A proof of node <= 0, if it is a constant or a multiple of a row."""
        row = self._as_row(node)
        if not row.terms:
            return {"rule": "identity", "multipliers": {}} if row.bound >= 0 else None
        key, size = direction(row)
        for number, own_size, bound in self._parallel.get(key, ()):
            if bound / own_size <= row.bound / size:
                return {"rule": "identity", "multipliers": {number: size / own_size}}
        return None

    def by_cover(self, node: int, multipliers: Multipliers | None = None) -> Proof:
        """Leave node <= 0 to the cover, which sees the node less these multiples of the rows."""
        known = [*self.known, *disturbance_faces(self.system)]
        terms = [(ONE, node), *((-weight, known[number]) for number, weight in (multipliers or {}).items())]
        self.goals.append(self.graph.combine(terms))
        return {"rule": "direct", "multipliers": multipliers or {}, "cover": 0}

    def prove(self, node: int) -> Proof:
        return self.identity(node) or self.by_cover(node)

    def successor(self, number: int) -> int:
        return self.lift.excess(self.rows[number], after_step=True)

    def state_box(self) -> list[dict[str, Any]]:
        """Bounds on the states with their proofs, from the rows that are affine in the states."""
        size = len(self.system.states)
        numbers, rows = [], []
        for number, node in enumerate(self.known):
            if self.rows[number].terms.keys() <= set(range(size)):
                numbers.append(number)
                rows.append(self.rows[number])
            elif row := self._rounded_bound(node):
                numbers.append(-1 - number)
                rows.append(row)
        if not rows:
            raise Undecided("the rows do not bound the set")
        box = Polytope(rows, self.frame).box()
        for proof in (entry[side] for entry in box for side in ("low_proof", "high_proof")):
            multipliers = {numbers[place]: weight for place, weight in proof["multipliers"].items()}
            if any(number < 0 for number in multipliers):
                proof["rule"] = "identity"
            proof["multipliers"] = {max(number, -1 - number): weight for number, weight in multipliers.items()}
        return box

    def _rounded_bound(self, node: int) -> Row | None:
        """The node as an irrational bound on one state, rounded outward."""
        form, offset = linear_form(self.graph, [(1, node)])
        varying = [atom for atom in form if self.graph.variables(atom)]
        if len(varying) != 1 or self.graph.nodes[varying[0]].op != "var":
            return None
        rest = self.graph.combine([(weight, atom) for atom, weight in form.items() if atom not in varying], offset)
        return Row({self.graph.nodes[varying[0]].index: form[varying[0]]}, -constant_bounds(self.graph, rest)[0])

    def evidence(
        self,
        box: Sequence[dict[str, Any]],
        limits: Sequence[Proof],
        successors: Sequence[Proof],
        tries: Iterable[Array],
        budget: float,
        work: Work,
    ) -> tuple[dict[str, Any], int]:
        """Find the cover, and give the whole evidence and the number of leaves."""
        found = witness(self.lift, self.rows, tries, self.frame.scale)
        goals, bounds = self.cover_goals()
        if not goals:
            return self.assembled(box, found, limits, successors, []), 0
        root = [(entry["low"], entry["high"]) for entry in box] + disturbance_root(self.system)
        most_leaves = int(budget / leaf_cost(self.graph, goals)) + 1
        cover = find_cover(self.graph, root, self.known, goals, bounds, most_leaves, work)
        return self.assembled(box, found, limits, successors, [cover.tree]), cover.leaves

    def cover_goals(self) -> tuple[list[int], tuple[Array, Array]]:
        """What is left to the cover, with its bounds: the goals, then the guards that need only be defined."""
        guards = guards_outside(self.lift, self.goals)
        high = np.array([0.0] * len(self.goals) + [np.inf] * len(guards))
        return [*self.goals, *guards], (np.full(len(high), -np.inf), high)

    def assembled(
        self,
        box: Sequence[dict[str, Any]],
        found: dict[str, list[Fraction]],
        limits: Sequence[Proof],
        successors: Sequence[Proof],
        trees: Sequence[str],
    ) -> dict[str, Any]:
        """The evidence as a certificate lays it out. In the proofs, multipliers past the rows are on W's faces."""
        covers, domain = used_domain(trees, self.rows)

        def past_domain(proof: Proof) -> Proof:
            weights = proof["multipliers"].items()
            return proof | {"multipliers": {at + len(domain) * (at >= len(self.rows)): each for at, each in weights}}

        return {
            "box": [*box, *[None] * (len(self.lift.now) - len(box))],
            "witness": found,
            "domain": [domain_entry(row, {self.rows.index(row): ONE}) for row in domain],
            "limits": list(limits),
            "model": None,
            "successors": list(map(past_domain, successors)),
            "defined": 0 if guards_outside(self.lift, self.goals) else None,
            "covers": covers,
        }

    def plain_evidence(self, tries: Iterable[Array], budget: float, work: Work) -> tuple[dict[str, Any], int]:
        """The evidence when nothing more is known of the set."""
        limits = [self.prove(limit.node) for limit in self.system.limits]
        successors = [self.prove(self.successor(number)) for number in range(len(self.rows))]
        return self.evidence(self.state_box(), limits, successors, tries, budget, work)
