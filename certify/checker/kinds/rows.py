"""The kind "rows": linear rows on observables, which may be pulled back."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from certify.checker import effort, fields
from certify.checker.enclosing.intervals import Interval
from certify.checker.kinds import row_proof
from certify.checker.kinds.certified_set import Claim, MarginSet
from certify.checker.kinds.pulled_back import pulled_back
from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.inequalities import Limit
from certify.problem.model import System, refuse_strict
from certify.problem.observables import Observable, Row, affine_row
from certify.problem.tables import at
from certify.problem.work import Work


class RowSet(MarginSet):
    """A core by itself."""

    pull_back = 0
    observables: tuple[Observable, ...] = ()
    rows: tuple[Row, ...] = ()

    def __init__(self, observables: Iterable[Observable], rows: Iterable[Row]) -> None:
        self.observables, self.rows = tuple(observables), tuple(rows)

    @property
    def core(self) -> "RowSet":
        return self

    def cut_by(self, rows: Iterable[Row]) -> "RowSet":
        return RowSet(self.observables, (*self.rows, *rows))

    def prove(self, system: System, claim: Claim, work: Work) -> None:
        row_proof.prove(system, self, claim, work)

    def box(self, system: System, claim: Claim) -> dict[int, Interval]:
        return row_proof.read_box(system, self, claim.get("box"))

    def witness(self, system: System, claim: Claim) -> list[Fraction]:
        witness = fields.record(claim.get("witness"), "point", "radius")
        return list(map(fields.number, fields.items(witness["point"], len(system.states))))

    def written(self) -> dict[str, Any]:
        observables, rows = list(map(list, self.observables)), [row._asdict() for row in self.rows]
        return {"kind": "rows", "observables": observables, "rows": rows, "pull_back": 0}


def read(system: System, written: dict[str, Any], work: Work) -> MarginSet:
    with at("pull_back"):
        pull_back = fields.index(written["pull_back"], limits.PULL_BACK + 1)
    with at("observables"):
        effort.at_most(len(fields.items(written["observables"])), limits.OBSERVABLES, "observables")
        pairs = (fields.items(pair, 2) for pair in written["observables"])
        observables = [Observable(fields.index(k, limits.OBSERVABLE_STEP + 1), fields.text(g)) for k, g in pairs]
        if observables[: len(system.states)] != [Observable(0, name) for name in system.state_names]:
            raise InputError("the first must be the states, in order")
        effort.require_readable(system, observables)
        effort.require_liftable(system, observables)
    rows = []
    with at("rows"):
        effort.at_most(len(fields.items(written["rows"])), effort.ROWS, "rows")
        for row in written["rows"]:
            work.tick()
            rows.append(fields.row(row, len(observables)))
    return pulled_back(RowSet(observables, rows), pull_back)


def describe(written: dict[str, Any]) -> list[str]:
    return []


def within_limits(system: System, conditions: Sequence[Limit], steps: int) -> RowSet:
    """{x : the conditions hold at x, f(x), …, f^steps(x)}: for each step in turn, one row per condition."""
    if steps > limits.OBSERVABLE_STEP:
        raise TooLarge(f"more steps than the limit of {limits.OBSERVABLE_STEP}")
    places: dict[Observable, int] = {}
    rows = []
    for step in range(steps + 1):
        states = [places.setdefault(Observable(step, name), len(places)) for name in system.state_names]
        for limit in conditions:
            if row := affine_row(system, limit):
                rows.append(Row({states[index]: weight for index, weight in row.terms.items()}, row.bound))
            else:
                place = places.setdefault(Observable(step, system.label(limit)), len(places))
                rows.append(Row({place: Fraction(limit.sign)}, limit.bound))
    return RowSet(places, rows)


def of_conditions(system: System, conditions: Sequence[Limit], steps: int) -> RowSet:
    """As `within_limits`, for a certificate that claims just this set, and may ask for any size."""
    refuse_strict(conditions)
    effort.at_most((steps + 1) * len(conditions), effort.ROWS, "rows")
    terms = sum(len(system.graph.nodes[limit.node].args) for limit in conditions)
    effort.at_most(2 * (steps + 1) * terms, limits.GRAPH_OPERATIONS, "operations in the rows")
    found = within_limits(system, conditions, steps)
    effort.require_liftable(system, found.observables)
    return found
