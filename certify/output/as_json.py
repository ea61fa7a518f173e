"""What `show --json` says of a certificate. Fractions are left for the writer, which gives them as exact strings."""

from typing import Any

from certify.checker.document import Document
from certify.checker.kinds.certified_set import CertifiedSet
from certify.output.terminal import Held, constant_text, is_rounded, returning_cores, terminal_cost_of


def set_json(description: CertifiedSet | None) -> dict[str, Any]:
    if description is None:
        return dict.fromkeys(["depth", "rows", "pull_back", "has_margins", "observables", "inequalities"])
    return {
        "depth": description.depth,
        "rows": len(description.rows),
        **description.json(),
        "has_margins": description.has_margins,
        "observables": [observable._asdict() for observable in description.observables],
        "inequalities": [row.json() for row in description.rows],
        **({"returning": cores} if (cores := returning_cores(description)) else {}),
    }


def controller_json(document: Document, held: Held) -> dict[str, Any]:
    system = document.system
    if not system.controller:
        return {}
    found: dict[str, Any] = {"law": dict(system.controller.law)}
    found["target"] = {name: constant_text(system, node) for name, node in system.target.items()}
    if rounded := [name for name, node in system.target.items() if is_rounded(system, node)]:
        found["target_rounded"] = rounded
    if held:
        found["set_points"] = {name: parts[0] if parts else None for name, parts in held.items()}
    if cost := terminal_cost_of(document):
        found["terminal_cost"] = {"steps": cost.steps, "weight": cost.weight, "slack": cost.slack}
    return found


def questions_json(document: Document) -> dict[str, Any]:
    """The claims that describe no set, without their evidence."""
    found: dict[str, Any] = {}
    if "mismatch" in document.claims:
        from certify.checker.further.mismatch import read_mismatch

        claim = read_mismatch(document)
        model = [{key: each[key] for key in each if key != "proof"} for each in document.claims["mismatch"]["model"]]
        observables = [each._asdict() for each in claim.observables]
        found["mismatch"] = {"depth": claim.depth, "observables": observables, "model": model}
    if "initial" in document.claims:
        from certify.checker.further.initial import read_question

        found["initial"] = read_question(document)._asdict()
    return found
