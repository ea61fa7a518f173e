"""certify mismatch"""

import argparse
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING

from certify.cli import flags
from certify.cli.common import PROVED, Commands, command, require_output, saved, say, say_json

if TYPE_CHECKING:
    from certify.api.mismatch import Mismatch
    from certify.api.problem import Problem

DETAILS = """\
It fits a linear model to the lift T = (x, f, …, f^M), and bounds the largest component of
its error on O_M, the states that stay in X for M steps. The sampled figure is no bound;
the certified one is proved in outward-rounded arithmetic.

With --observable, T is the states and then your observables, and each component is bounded
on X. --model gives your own A, as from EDMD, in a CSV, .npy, .npz or .mat file.

With -o, the bound is written as a certificate, which `certify check` proves again."""


def add(commands: Commands) -> argparse.ArgumentParser:
    examples = (
        "building.toml --depth 5 -o mismatch.cert.json",
        "building.toml --depth 2 --covering grid --step 0.05",
        'vanderpol.toml --observable "x1^2*x2" --model A.csv',
    )
    parser = command(commands, "mismatch", "compare a model's sampled and certified mismatch", DETAILS, *examples)
    parser.add_argument("--depth", type=int, metavar="M", help="the last iterate of the lift")
    parser.add_argument("--model", metavar="FILE", help="your own A, for T⁺ ≈ A·T")
    parser.add_argument("--samples", metavar="FILE", help="fit A to these rows: x, or x and its successor")
    flags.add_lift(parser)
    parser.add_argument("--check", action="store_true", help="have the independent checker prove the bound too")
    parser.add_argument("-o", "--output", metavar="CERT", help="check the bound, and write its certificate here")
    flags.add_search(parser, effort=False)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.problem import Problem

    problem = Problem.load(options.problem)
    if options.output is not None:
        require_output(options.output, options.problem, options.model, options.samples)
    from certify.api.mismatch import mismatch

    result = mismatch(
        problem,
        options.depth,
        model=options.model,
        samples=options.samples,
        check=options.check or options.output is not None,
        **flags.lift(options),
        **flags.search(options),
    )
    saved(result.certificate, options.output)
    if options.json:
        observables = [{"step": step, "expression": expression} for step, expression in result.observables]
        lists = {"observables": observables, "components": [each._asdict() for each in result.components]}
        facts = {key: value for key, value in vars(result).items() if key != "certificate"}
        say_json(**facts | lists)
    else:
        own = bool(options.observable or options.model or options.samples)
        say(*_as_lines(problem, result, options.output, own=own))
    return PROVED


def _as_lines(problem: "Problem", result: "Mismatch", output: str | None, *, own: bool) -> list[str]:
    from certify.output.terminal import table
    from certify.problem.numbers import write_number

    def text(value: Fraction | None) -> str:
        written = write_number(value or 0)
        return written if "/" in written else f"{Decimal(written):g}"

    domain = ("X" if own and not result.depth else f"O_{result.depth}") + " × W" * bool(problem.disturbances)
    facts = {"sampled": text(result.sampled), "certified": text(result.certified)}
    if not result.certified:
        facts["certified"] += " (the immersion is exact, so no covering is needed)"
    elif result.units is None:
        facts["covering"] = f"adaptive, {result.points:,} boxes"
    else:
        drawn = f" drawn, of which {result.evaluated:,} are verified to cover" * (result.covering == "random")
        facts["covering"] = f"{result.covering}, {result.points:,} points{drawn}"
        facts |= {"step η": text(result.step), "radius ε": text(result.epsilon)}
        if set(result.units) != {1}:
            units = zip([*problem.states, *problem.disturbances], result.units, strict=True)
            facts["in units of"] = ", ".join(f"{name} = {text(unit)}" for name, unit in units if unit)
        facts["Lipschitz, residual"] = f"{text(result.lipschitz_residual)} (proved within ε of {domain})"
        if result.lipschitz is not None:
            facts["Lipschitz, f"] = f"{text(result.lipschitz)} (proved within ρ = {text(result.rho)} of X)"
            gives = f"which would certify {text(result.certified_by_formula)}"
            facts["Lipschitz, paper's formula"] = f"{text(result.lipschitz_formula)}, {gives}"
        elif own:
            facts["Lipschitz, paper's formula"] = "does not apply to your own lift"
        elif problem.disturbances:
            facts["Lipschitz, paper's formula"] = "does not apply with disturbances"
        else:
            facts["Lipschitz, paper's formula"] = "none: no L was proved within ρ = ε·L^M of X; try a smaller step"
    if result.checked:
        facts["checked"] = "by the independent checker too"
    if output:
        facts["written to"] = output
    from certify.api.problem import system_of

    rule = system_of(problem).discretization
    note = ["", f"f is the discretised map ({rule.method}, step {rule.step})."] if rule else []
    size = len(result.observables)
    heading = f"Mismatch of {problem.name} on {domain}, with {size} observable{'s' * (size > 1)}:"
    ranges = {
        " ".join(name.split()): "exact" if low == high == 0 else f"[{text(low)}, {text(high)}]"
        for name, low, high in result.components
    }
    components = ["", "Each observable at the next step, less its model:", *table(ranges)] if own else []
    return [heading, *table(facts), *components, *note]
