"""Problems, sets and summaries as plain text."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from certify.checker.document import Document
from certify.checker.further.terminal import read_terminal_cost
from certify.problem import arrays
from certify.problem.constants import approximate
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.observables import Description, Observable, Row, Tightening

SHOWN_ROWS = 40
LONGEST_ARRAY = 2000  # characters; a network's weights would bury the rest


def harmless(text: str) -> str:
    """One line of somebody's text, with nothing in it that could steer a terminal or pass for a line of ours."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(each)[1:-1] if unicodedata.category(each) in hidden else each for each in text)


def table(entries: Mapping[str, object]) -> list[str]:
    width = max(map(len, entries), default=0)
    return [f"  {key:{width}}  {value}" for key, value in entries.items()]


def indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _parameter(system: System, name: str) -> str:
    text, size = system.parameters[name].text, arrays.shape(system.graph, system.names[name].node)
    return f"{text[:60]}… ({arrays.described(size)})" if size and len(text) > LONGEST_ARRAY else text


def _constant(system: System, node: int) -> str:
    value = approximate(system.graph, node)
    return f"{_digits(value):.17g}" if system.graph.value(node) is None else write_number(value)


def controller_json(document: Document) -> dict[str, Any]:
    system, cost = document.system, read_terminal_cost(document)
    if not system.controller:
        return {}
    found: dict[str, Any] = {"law": dict(system.controller.law)}
    found["target"] = {name: _constant(system, node) for name, node in system.target.items()}
    if cost:
        weight = [list(map(write_number, row)) for row in cost.weight]
        found["terminal_cost"] = {"steps": cost.steps, "weight": weight, "slack": write_number(cost.slack)}
    return found


def terminal_cost_lines(document: Document) -> list[str]:
    if not (cost := read_terminal_cost(document)):
        return []
    rows = (" ".join(f"{_digits(entry):12.6g}" for entry in row) for row in cost.weight)
    return ["", "P of the terminal cost, rounded for reading (--json has it exactly)", *indented(rows)]


def problem_lines(system: System) -> list[str]:
    """The problem as it was read. Of a closed loop that is the open plant, since the claims give the law."""
    system = system.plant or system
    rule = system.discretization
    equation = "d{}/dt = {}" if rule else "{}⁺ = {}"
    sections = {
        "Parameters": [f"{name} = {_parameter(system, name)}" for name in system.parameters],
        "States": [f"{each.name} in [{each.low_text}, {each.high_text}]" for each in system.states],
        "Inputs": [f"{each.name} in [{each.low_text}, {each.high_text}]" for each in system.inputs],
        "Disturbances W": [f"{each.name} in [{each.low_text}, {each.high_text}]" for each in system.disturbances],
        "Definitions": [f"{name} = {tree.text}" for name, tree in system.definitions.items()],
        "Dynamics": [equation.format(name, tree.text) for name, tree in system.dynamics.items()],
        "Constraints": [
            f"{limit.name}: {limit}" + " (strict, so read with a margin of 1e-12)" * limit.strict
            for limit in system.limits[
                sum((each.low is not None) + (each.high is not None) for each in (*system.states, *system.inputs)) :
            ]
        ],
    }
    sections["Target"] = [f"{name} = {_constant(system, node)}" for name, node in system.target.items()]
    for name, weight in zip("QR", system.cost or (), strict=False):
        rows = [[_constant(system, node) for node in row] for row in weight]
        diagonal = all(entry == "0" or i == j for i, row in enumerate(rows) for j, entry in enumerate(row))
        lines = [f"diagonal: {', '.join(row[i] for i, row in enumerate(rows))}"] if diagonal else map(", ".join, rows)
        sections[f"Weight {name}"] = list(lines)
    if rule:
        names = [*system.input_names, *rule.hold]
        held = f", holding {', '.join(names)} over each step" if names else ""
        sections["Dynamics"].append(f"discretised by {rule.method} with step {rule.step}{held}")
    lines = [f"Problem: {system.name}"]
    for title, entries in sections.items():
        lines += indented([title, *indented(entries)]) if entries else []
    return lines


def observable_text(observable: Observable) -> str:
    step, expression = observable
    return expression if step == 0 else f"{expression} after {step} step{'s' * (step > 1)}"


def row_text(row: Row) -> str:
    """A row to six digits, for reading only."""
    terms = " ".join(f"{_digits(weight):+.6g}*T{index}" for index, weight in sorted(row.terms.items()))
    return f"{terms.removeprefix('+') or 0} <= {_digits(row.bound):.6g}"


def _digits(value: Any) -> Any:
    return float(value) if abs(value) < 1e300 else Decimal(value.numerator) / value.denominator


def set_lines(description: Description) -> list[str]:
    steps, rows = description.pull_back, description.rows
    lines = [f"Set S: depth {description.depth}, {len(rows)} row{'s' * (len(rows) != 1)}"]
    if description.tube:
        lines.append(f"  x is in S if each disturbed orbit stays in X for {description.tube} steps, and is then here:")
    if description.tightening and steps:
        lines += indented(_tightening_lines(description.tightening, steps))
    elif steps:
        lines.append(
            f"  x is in S if its orbit stays in X for {steps} step{'s' * (steps > 1)}, and is then in the core."
        )
    subject = "The core" if steps or description.tube else "S"
    lines.append(f"  {subject} is where these observables are defined and meet the rows.")
    lines += indented(table({f"T{index}": observable_text(each) for index, each in enumerate(description.observables)}))
    lines.append("  Rows, rounded for reading (--json has them all, exactly)")
    lines += indented(indented(row_text(row) for row in rows[:SHOWN_ROWS]))
    return lines + ([f"    … and {len(rows) - SHOWN_ROWS} more"] if len(rows) > SHOWN_ROWS else [])


def _tightening_lines(tightening: Tightening, steps: int) -> list[str]:
    lines = [
        f"The undisturbed orbit meets the limits and any cuts before step {steps}, and is then in the core.",
        "Each of them tightens from step to step, by what a disturbance can do to it (--json has the amounts).",
    ]
    first = 0
    for cuts, spans in tightening.phases:
        lines += [f"  from step {first}: {row_text(cut)}" for cut in cuts if spans]
        first += sum(span.steps for span in spans)
    return lines


def set_json(description: Description | None) -> dict[str, Any]:
    if description is None:
        return dict.fromkeys(["depth", "rows", "pull_back", "observables", "inequalities"])
    more: dict[str, Any] = {"tube": description.tube} if description.tube else {}
    if description.tightening:
        more["phases"] = [
            {
                "cuts": list(map(_row_json, cuts)),
                "spans": [{"steps": steps, "growth": list(map(write_number, growth))} for steps, growth in spans],
            }
            for cuts, spans in description.tightening.phases
        ]
    return {
        "depth": description.depth,
        "rows": len(description.rows),
        "pull_back": description.pull_back,
        "observables": [observable._asdict() for observable in description.observables],
        "inequalities": list(map(_row_json, description.rows)),
        **more,
    }


def _row_json(row: Row) -> dict[str, Any]:
    terms = {index: write_number(weight) for index, weight in row.terms.items()}
    return {"terms": terms, "bound": write_number(row.bound)}


def summary_lines(name: str, claims: Sequence[str], facts: Mapping[str, object]) -> list[str]:
    return [f"Proved for {name}:", *indented(claims), "", *table(facts)]
