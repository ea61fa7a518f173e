"""Convex sets R̄_0 ⊇ X, R̄_1, … with f^j(X) ⊆ R̄_j, of which one may be invariant and lie in X.

One cover of R̄_0 may prove the first sets directly. If that cover is `confined`, it follows only the orbits that stay in
X. Each later set holds the image of the one before.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

from flint import fmpq_mat

from certify.checker import effort, fields
from certify.checker.document import Document
from certify.checker.enclosing.algebra import exact_matrix
from certify.checker.enclosing.convex import Convex, dense, excess, read_hull, read_point, read_rows
from certify.checker.enclosing.cover import within
from certify.checker.enclosing.intervals import ZERO, exact
from certify.checker.enclosing.slopes import about_map, map_guards, quadratic_on
from certify.problem.errors import InputError, require
from certify.problem.observables import Row
from certify.problem.work import Work

MOST_STEPS = 1_000


def read(document: Document) -> dict[str, Any]:
    """The claim, with its shape checked. Other claims that rest on it read it too."""
    require("reachable" in document.claims, "premise", "the claim 'reachable' is missing")
    claim = fields.record(document.claims["reachable"], "hull", "sets", "direct", "steps", "invariant")
    effort.at_most(len(fields.items(claim["sets"])), MOST_STEPS, "reachable sets")
    if claim["direct"] is not None:
        direct = fields.record(claim["direct"], "sets", "confined", "tree")
        fields.index(direct["sets"], len(claim["sets"]) + 1)
        if type(direct["confined"]) is not bool:
            raise InputError("confined: expected true or false")
    if claim["invariant"] is not None:
        fields.index(fields.record(claim["invariant"], "step", "stays", "inside")["step"], len(claim["sets"]) + 1)
    return claim


def is_confined(claim: dict[str, Any]) -> bool:
    return bool(claim["direct"] and claim["direct"]["confined"])


def read_sets(document: Document, work: Work) -> list[Convex]:
    system, claim = document.system, read(document)
    sets = [read_hull(system, claim["hull"], work)]
    for rows in claim["sets"]:
        work.tick()
        sets.append(Convex(system, work, read_rows(system, rows)))
    return sets


def check(document: Document, work: Work) -> None:
    claim, sets = read(document), read_sets(document, work)
    first = claim["direct"]["sets"] if claim["direct"] else 0
    if claim["direct"]:
        check_orbits(sets[0], sets[1 : first + 1], claim["direct"])
    for step, proof in enumerate(fields.items(claim["steps"], len(sets) - 1 - first), first):
        check_image(sets[step], sets[step + 1].rows, proof, "step")
    if invariant := claim["invariant"]:
        require(invariant["step"] >= first, "invariance", "the sets after the invariant one must follow step by step")
        chosen = sets[invariant["step"]]
        check_image(chosen, chosen.rows, invariant["stays"], "invariance", chosen.excesses[len(chosen.rows) :])
        chosen.require_in_limits(invariant["inside"], "R̄ ⊆ X")


def check_orbits(start: Convex, sets: Sequence[Convex], direct: dict[str, Any]) -> None:
    """From each x of the start, f^j(x) is defined and in the jth set. Confined, x may leave X instead."""
    system, graph = start.system, start.graph
    successor, map_defined = system.undisturbed(system.successor), map_guards(system)
    state, excesses, guards, cuts = system.state_nodes, list[int](), list[int](), list[int]()
    for each in sets:
        start.work.tick()
        before = dict(enumerate(state))
        if direct["confined"]:
            cuts += graph.substitute([limit.node for limit in system.limits], before)
        guards += graph.substitute(map_defined, before)
        state = graph.substitute(successor, before)
        excesses += [excess(system, row, state) for row in each.rows]
    bounds = [(None, ZERO)] * len(excesses) + [(None, None)] * len(guards)
    start.cover(direct["tree"], [*excesses, *guards], partial(within, bounds), "orbits", cuts)


def check_image(source: Convex, rows: Sequence[Row], proof: Any, obligation: str, curved: Sequence[int] = ()) -> None:
    """For each x in the source, f(x) is defined and meets the rows, and the `curved` nodes are <= 0 there."""
    system = source.system
    if fields.variant(proof, "rule", vertices=("centre",), cover=("multipliers", "tree")) == "cover":
        successor = system.undisturbed(system.successor)
        nodes = [excess(system, row, successor) for row in rows]
        nodes += system.graph.substitute(curved, dict(enumerate(successor)))
        source.require_nonpositive(nodes, map_guards(system), proof, obligation)
        return
    # f(p) + (A + Ā(v))·(x - p) is affine in x and in v, so each row is at its largest at a pair of vertices.
    require(not curved, obligation, "vertices prove only rows")
    size, vertices = source.size, source.vertices
    quadratic = quadratic_on(source, read_point(proof["centre"], size), obligation)
    offsets = [exact(vertex[i] - quadratic.centre[i]) for i in range(size) for vertex in vertices]
    spokes, normals = fmpq_mat(size, len(vertices), offsets), dense(rows, size)
    at_centre = (normals * fmpq_mat([[exact(entry)] for entry in quadratic.value])).entries()
    room = [exact(row.bound) - value for row, value in zip(rows, at_centre, strict=True)]
    for vertex in vertices if quadratic.products else vertices[:1]:
        source.work.tick()
        secant = exact_matrix(quadratic.secant(vertex))
        reached = zip((normals * secant * spokes).tolist(), room, strict=True)
        require(all(max(values) <= most for values, most in reached), obligation, "a row fails at a pair of vertices")


def describe(document: Document) -> list[str]:
    claim, lines = read(document), []
    if count := len(claim["sets"]):
        orbits = f"every x in O_{claim['direct']['sets']}" if is_confined(claim) else "every x in X"
        lines.append(f"For each j ≤ {count} and {orbits}, f^j(x) is defined and in the convex set R̄_j.")
    if claim["invariant"]:
        step = claim["invariant"]["step"]
        lines.append(f"f(R̄_{step}) ⊆ R̄_{step} ⊆ X.")
    return about_map(document.system, lines or ["X lies in the convex set R̄_0."])
