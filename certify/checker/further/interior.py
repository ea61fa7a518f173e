"""A2: X is compact, and holds an invariant set with an interior. That set comes from another claim."""

from typing import Any

from certify.checker import fields
from certify.checker.document import Document
from certify.checker.enclosing.convex import limit_guards, read_hull, read_point
from certify.checker.enclosing.intervals import Interval, Unknown, enclose, exact
from certify.checker.enclosing.slopes import about_map
from certify.checker.further import equilibrium, reachable
from certify.problem.derivatives import jump_guards
from certify.problem.errors import Rejected, require
from certify.problem.work import Work


def _read(document: Document) -> dict[str, Any]:
    claim = fields.record(document.claims["interior"], "hull", "closed", "set")
    fields.variant(claim["set"], "claim", equilibrium=(), reachable=("point",), invariant=())
    return claim


def check(document: Document, work: Work) -> None:
    system, claim = document.system, _read(document)
    hull = read_hull(system, claim["hull"], work)
    hull.require_bounded("compactness")
    # Limits are continuous where they are defined and do not jump, so X meets each closed leaf in a closed set.
    jumps = jump_guards(system.graph, [limit.node for limit in system.limits])
    hull.require_defined([*limit_guards(system), *jumps], claim["closed"], "compactness")
    source = claim["set"]["claim"]
    require(source in document.claims, "premise", f"the claim '{source}' is missing")
    if source == "equilibrium":
        equilibrium.read_centre(document)  # its ball has a positive radius
    elif source == "reachable":
        _check_point(document, claim["set"]["point"], work)
    else:
        main = document.claims["invariant"]
        witness = fields.record(main.get("witness") if isinstance(main, dict) else None, "point", "radius")
        require(min(read_point(witness["radius"], hull.size)) > 0, "interior", "the witness box of S is flat")


def _check_point(document: Document, written: Any, work: Work) -> None:
    invariant = reachable.read(document)["invariant"]
    require(invariant is not None, "premise", "no reachable set is claimed to be invariant")
    chosen = reachable.read_sets(document, work)[invariant["step"]]
    point = [Interval(exact(each), exact(each)) for each in read_point(written, chosen.size)]
    try:
        values = enclose(chosen.graph.program(chosen.excesses), point, work.tick)
    except Unknown:
        raise Rejected("interior", "a limit may be undefined at the point") from None
    require(all(value.high < 0 for value in values), "interior", "the point is not strictly inside the invariant set")


def describe(document: Document) -> list[str]:
    _read(document)
    return about_map(document.system, ["X is compact, and holds an invariant set with a non-empty interior."])
