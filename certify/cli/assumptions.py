"""certify assumptions"""

import argparse
from typing import TYPE_CHECKING, Any

from certify.cli import flags
from certify.cli.common import NOT_KEPT, STATUS, Commands, command, require_output, saved, say, say_json
from certify.problem.numbers import write_number

if TYPE_CHECKING:
    from certify.api.assumptions import Assumptions
    from certify.api.problem import Problem

MEANINGS = {
    "A1": "f is Lipschitz on X",
    "A2": "X is compact, and holds an invariant set with an interior",
    "A3": "orbits from X tend uniformly to a set in the interior of X",
    "A4": "on some O_k, orbits that start close stay close",
}
DETAILS = "\n".join(
    [
        *(f"  {name}  {meaning}" for name, meaning in MEANINGS.items()),
        "",
        "Exit 0 if all four are proved, 1 if one is refuted, and 3 otherwise. With disturbances,",
        "f is the undisturbed map. `certify run` needs none of the four.",
    ]
)
CONSTANTS = {
    "lipschitz": "L_f, the Lipschitz constant on X",
    "invariant_step": "first k with f(R̄_k) ⊆ R̄_k ⊆ X",
    "decay_rate": "ρ in β(s, t) = c·ρ^t·s",
    "decay_factor": "c in β",
    "lipschitz_on_invariant": "Lipschitz constant where orbits end",
    "incremental_factor": "constant of A4",
}


def add(commands: Commands) -> argparse.ArgumentParser:
    summary = "prove or refute the paper's assumptions A1 to A4"
    parser = command(commands, "assumptions", summary, DETAILS, "building.toml", "building.toml -o constants.json")
    parser.add_argument("-o", "--output", metavar="CERT", help="write a certificate of whatever is proved")
    flags.add_search(parser, effort=False)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.problem import Problem

    problem = Problem.load(options.problem)
    if options.output:
        require_output(options.output, options.problem)
    from certify.api.assumptions import assumptions

    result = assumptions(problem, **flags.search(options))
    written = saved(result.certificate, options.output)
    if options.json:
        say_json(**_as_json(problem, result, written))
    else:
        say(*_as_lines(problem, result, written))
    return STATUS[result.verdict]


def _remarks(problem: "Problem") -> list[str]:
    remarks = ["f is the undisturbed map, with w at the centre of W."] if problem.disturbances else []
    from certify.api.problem import system_of

    if rule := system_of(problem).discretization:
        remarks.append(f"f is the discretised map ({rule.method}, step {rule.step}).")
    return remarks


def _as_json(problem: "Problem", result: "Assumptions", written: str | None) -> dict[str, Any]:
    return {
        "verdict": result.verdict,
        **{name: {"verdict": result.verdicts[name], "reason": result.reasons[name]} for name in MEANINGS},
        **{key: getattr(result, key) for key in (*CONSTANTS, "weight")},
        "equilibrium": dict(result.equilibrium) or None,
        "remarks": _remarks(problem),
        "certificate": written,
    }


def _as_lines(problem: "Problem", result: "Assumptions", written: str | None) -> list[str]:
    from certify.output.terminal import indented

    lines = [f"Assumptions of {problem.name}:", *indented(_remarks(problem)), ""]
    for name, meaning in MEANINGS.items():
        lines += [f"  {name} {result.verdicts[name]}: {meaning}", f"       {result.reasons[name]}"]
    values = {label: getattr(result, key) for key, label in CONSTANTS.items()}
    facts = [f"{write_number(value):>12}  {label}" for label, value in values.items() if value is not None]
    if facts:
        lines += ["", "Constants, rounded up:", *facts]
    if result.weight:
        lines.append("The constant where orbits end is in a weighted norm, which --json gives; the others are not.")
    if result.certificate:
        kept = f"written to {written}" if written else NOT_KEPT
        lines += ["", f"The certificate of what is proved was {kept}."]
    return lines
