"""The main claim for a core S₀ that is given by rows: it is bounded and not empty, lies in X, and no step leaves it."""

from fractions import Fraction
from functools import partial
from typing import Any

from certify.checker import fields
from certify.checker.enclosing.intervals import Interval, Unknown, enclose, exact
from certify.checker.enclosing.linear import Polytope, vector
from certify.checker.kinds.certified_set import Claim, MarginSet
from certify.checker.rules import Place
from certify.checker.rules.facts import Facts, Goal
from certify.checker.rules.model import check_model
from certify.problem.errors import Rejected, require
from certify.problem.model import System
from certify.problem.observables import Lift, Row
from certify.problem.tables import at
from certify.problem.work import Work

KEYS = ("set", "box", "witness", "domain", "limits", "model", "successors", "defined", "covers")


def prove(system: System, core: MarginSet, claim: Claim, work: Work) -> None:
    fields.record(claim, *KEYS, optional=["offsets"])
    with at("covers"):
        trees = [fields.text(tree) for tree in fields.items(claim["covers"])]
    with at("box"):
        polytope = Polytope(core.rows, read_box(system, core, claim["box"]), work.tick)
    facts = Facts(Lift(system, core.observables, work.tick), core.rows, polytope, trees, work)
    with at("box"):
        _check_box(facts, claim["box"])
    with at("offsets"):
        written = fields.items(claim.get("offsets", [None] * len(system.states)), len(system.states))
        facts.offsets = {
            state: fields.index(each, len(core.observables)) for state, each in enumerate(written) if each is not None
        }
        require(
            polytope.box.keys() >= set(facts.offsets.values()), "offsets", "the observable of an offset has no bounds"
        )
    with at("witness"):
        check_witness(facts.lift, facts.known, claim["witness"], work)
    with at("domain"):
        facts.settle_domain(_checked_domain(facts, claim["domain"]))
    with at("limits"):
        for limit, proof in zip(system.limits, fields.items(claim["limits"], len(system.limits)), strict=True):
            facts.prove(Goal.of(limit.node, Place.ANY, "S₀ ⊆ X", f"the limit {limit}"), proof)
    with at("model"):
        facts.model = [] if claim["model"] is None else check_model(facts, claim["model"])
    with at("successors"):
        place = Place.ANY | Place.SUCCESSOR | (Place.MODELLED if facts.model else Place.ANY)
        for number, proof in enumerate(fields.items(claim["successors"], len(core.rows))):
            node = partial(facts.lift.excess, core.rows[number], after_step=True)
            facts.prove(Goal(node, place, "successor", f"row {number} at the next step", row=number), proof)
    with at("defined"):
        _check_defined(facts, claim["defined"])
    with at("covers"):
        facts.check_covers()


def read_box(system: System, core: MarginSet, written: Any) -> dict[int, Interval]:
    entries = dict(enumerate(fields.items(written, len(core.observables))))
    entries = {index: entry for index, entry in entries.items() if entry is not None}
    require(entries.keys() >= set(range(len(system.states))), "root", "a state has no bounds")
    box = {}
    for index, entry in entries.items():
        fields.record(entry, "low", "high", "low_proof", "high_proof")
        box[index] = Interval(exact(fields.number(entry["low"])), exact(fields.number(entry["high"])))
        require(box[index].low < box[index].high, "root", f"the box of observable {index} has no width")
    return box


def _check_box(facts: Facts, written: Any) -> None:
    """S₀ is bounded, by its rows alone."""
    for index in facts.polytope.box:
        for side, sign in (("low", -1), ("high", 1)):
            face = Row({index: Fraction(sign)}, sign * fields.number(written[index][side]))
            what = f"the {side} bound of observable {index}"
            goal = Goal(partial(facts.lift.excess, face), Place.FACE, "root", what, face=(index, sign))
            facts.prove(goal, written[index][f"{side}_proof"])


def check_witness(lift: Lift, rows: list[int], written: Any, work: Work) -> None:
    """S₀ holds the witness box."""
    witness = fields.record(written, "point", "radius")
    point, radius = (
        [exact(fields.number(entry)) for entry in fields.items(witness[key], len(lift.system.states))]
        for key in ("point", "radius")
    )
    require(all(each >= 0 for each in radius), "witness", "a radius is negative")
    box = [Interval(centre - each, centre + each) for centre, each in zip(point, radius, strict=True)]
    try:
        values = enclose(lift.system.graph.program([*rows, *lift.now_guards]), box, work.tick)
    except Unknown:
        raise Rejected("witness", "the observables may be undefined at the witness") from None
    for number, value in enumerate(values[: len(rows)]):
        require(value.high <= 0, "witness", f"row {number} may fail at the witness")


def _checked_domain(facts: Facts, written: Any) -> list[int]:
    """S₀ ⊆ D, where D is the set on which covers prove their goals."""
    domain = []
    for number, entry in enumerate(fields.items(written)):
        facts.work.tick()
        row, what = fields.row(entry, len(facts.lift.now), "multipliers"), f"domain row {number}"
        facts.polytope.require_bound(vector(row.terms), exact(row.bound), entry["multipliers"], "S₀ ⊆ D", what)
        domain.append(facts.lift.excess(row))
    return domain


def _check_defined(facts: Facts, cover: Any) -> None:
    """f(x, w) and T(f(x, w)) are defined. A cover shows that of every part of its goals; the rest needs one."""
    graph = facts.system.graph
    rest = [each for each in sorted(facts.lift.open_guards - facts.shown_defined()) if graph.value(each) is None]
    if cover is None:
        require(not rest, "definedness", "no cover shows that f and the observables are defined")
    else:
        facts.leave_to_cover(cover, rest, None, None, "definedness")
