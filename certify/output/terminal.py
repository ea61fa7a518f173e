"""Problems, sets and summaries as plain text."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from certify.checker.document import Document
from certify.checker.kinds.certified_set import CertifiedSet
from certify.problem import arrays
from certify.problem.constants import approximate
from certify.problem.inequalities import Limit
from certify.problem.model import System, Variable
from certify.problem.numbers import write_number
from certify.problem.observables import Observable, printable
from certify.problem.plant import noise_of
from certify.problem.writing import text_of

if TYPE_CHECKING:
    from certify.checker.further.terminal import TerminalCost

Held = Mapping[str, Sequence[tuple[Fraction, Fraction]]]  # the parts of each range of set points, the longest first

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


def is_rounded(system: System, node: int) -> bool:
    """Whether `constant_text` is, as it must be for an irrational number."""
    return system.graph.value(node) is None and not system.graph.variables(node)


def constant_text(system: System, node: int) -> str:
    """A number or, for a target that follows set points, an expression in those."""
    if system.graph.variables(node):
        return text_of(system.graph, node, system.state_names)
    value = approximate(system.graph, node)
    return f"{printable(value):.17g}" if is_rounded(system, node) else write_number(value)


def _marked(system: System, node: int) -> str:
    return "≈ " * is_rounded(system, node) + constant_text(system, node)


def terminal_cost_of(document: Document) -> "TerminalCost | None":
    if "terminal_cost" not in document.claims:
        return None
    from certify.checker.further.terminal import read_terminal_cost

    return read_terminal_cost(document)


def set_point_facts(parts: Held) -> dict[str, str]:
    """Where the plant at rest is in S."""
    spans = {
        name: [f"from {write_number(low)} to {write_number(high)}" for low, high in sorted(own)]
        for name, own in parts.items()
    }
    texts = (f"{name} {' and '.join(own) or 'nowhere'}" for name, own in spans.items())
    return {"set points held": f"{', '.join(texts)} (tested on a grid)"} if parts else {}


def terminal_cost_lines(document: Document) -> list[str]:
    if not (cost := terminal_cost_of(document)):
        return []
    rows = (" ".join(f"{printable(entry):12.6g}" for entry in row) for row in cost.weight)
    return ["", "P of the terminal cost, rounded for reading (--json has it exactly)", *indented(rows)]


def model_lines(document: Document) -> list[str]:
    if "mismatch" not in document.claims:
        return []
    from certify.checker.further.mismatch import read_mismatch

    lines = ["", "The linear model, rounded for reading (--json has it exactly)"]
    for index, each in enumerate(read_mismatch(document).model):
        terms = [(weight, f"*T{place}") for place, weight in sorted(each.terms.items())]
        terms += [(weight, f"*{document.system.disturbances[at].name}") for at, weight in sorted(each.effects.items())]
        text = " ".join(_term(weight, name) for weight, name in [*terms, (each.offset, "")] if weight)
        lines.append(f"  T{index}⁺ ≈ {text.removeprefix('+ ') or 0}")
    return lines


def _term(weight: Fraction, name: str) -> str:
    size = f"{Decimal(abs(weight.numerator)) / weight.denominator:.6g}"  # a float could overflow
    return f"{'-' if weight < 0 else '+'} {(size + name).removeprefix('1*')}"


def _ranges(variables: Iterable[Variable]) -> list[str]:
    return [f"{each.name} in [{each.low_text}, {each.high_text}]" for each in variables]


def constraints_of(system: System) -> Sequence[Limit]:
    """The limits besides the bounds of the states and inputs, which come first."""
    bounds = sum((each.low is not None) + (each.high is not None) for each in (*system.states, *system.inputs))
    return system.stated_limits[bounds:]


def problem_lines(system: System) -> list[str]:
    """The problem as it was read. Of a closed loop that is the open plant, since the claims give the law."""
    system = system.plant or system
    rule = system.discretization
    equation = "d{}/dt = {}" if rule else "{}⁺ = {}"
    sections = {
        "Parameters": [f"{name} = {_parameter(system, name)}" for name in system.parameters],
        "States": _ranges(system.states),
        "Inputs": _ranges(system.inputs),
        "Disturbances W": _ranges(system.own_disturbances),
        "Definitions": [f"{name} = {tree.text}" for name, tree in system.definitions.items()],
        "Dynamics": [equation.format(name, tree.text) for name, tree in system.dynamics.items()],
        "Constraints": [
            f"{limit.name}: {limit}" + " (strict, so read with a margin of 1e-12)" * limit.strict
            for limit in constraints_of(system)
        ],
    }
    followed = [system.state_names[index] for index in system.followed]
    sections["Target"] = [
        f"{name} = {_marked(system, node)}".replace("= ≈", "≈")
        for name, node in system.target.items()
        if name not in followed
    ]
    sections["Noise"] = [f"the law sees {name} + {noise_of(name)}" for name in system.noise]
    if initial := system.initial:
        sections["Initial set"] = [
            *_ranges(initial.ranges),
            *(f"{each.name}: {each}" for each in initial.conditions if each.name not in system.state_names),
        ]
    for name, weight in zip("QR", system.cost or (), strict=False):
        rows = [[_marked(system, node) for node in row] for row in weight]
        diagonal = all(entry == "0" or i == j for i, row in enumerate(rows) for j, entry in enumerate(row))
        lines = [f"diagonal: {', '.join(row[i] for i, row in enumerate(rows))}"] if diagonal else map(", ".join, rows)
        sections[f"Weight {name}"] = list(lines)
    if rule:
        names = [*system.input_names, *rule.hold]
        held = f", holding {', '.join(names)} over each step" if names else ""
        how = "the exact flow, sampled" if system.flows else f"discretised by {rule.method}"
        sections["Dynamics"].append(f"{how} with step {rule.step}{held}")
    lines = [f"Problem: {system.name}"]
    for title, entries in sections.items():
        lines += indented([title, *indented(entries)]) if entries else []
    return lines


def observable_text(observable: Observable) -> str:
    step, expression = observable
    return expression if step == 0 else f"{expression} after {step} step{'s' * (step > 1)}"


def set_lines(description: CertifiedSet) -> list[str]:
    steps, rows = description.pull_back, description.rows
    lines = [f"Set S: depth {description.depth}, {len(rows)} row{'s' * (len(rows) != 1)}"]
    lines += indented(description.words())
    subject = "The core" if steps else "S"
    if not description.with_margins:
        subject = ("The core" if len(returning_cores(description)) == 1 else "The first core") + ", within X,"
    lines.append(f"  {subject} is where these observables are defined and meet the rows.")
    lines += indented(table({f"T{index}": observable_text(each) for index, each in enumerate(description.observables)}))
    lines.append("  Rows, rounded for reading (--json has them all, exactly)")
    lines += indented(indented(row.text() for row in rows[:SHOWN_ROWS]))
    return lines + ([f"    … and {len(rows) - SHOWN_ROWS} more"] if len(rows) > SHOWN_ROWS else [])


def returning_cores(description: CertifiedSet) -> list[dict[str, Any]]:
    """As the certificate has them."""
    written = {} if description.keeps_core else description.written()
    return list((written["beside"]["set"] if "beside" in written else written).get("cores", []))


def summary_lines(name: str, claims: Sequence[str], facts: Mapping[str, object]) -> list[str]:
    return [f"Proved for {name}:", *indented(claims), "", *table(facts)]
