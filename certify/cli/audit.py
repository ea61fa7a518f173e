"""certify audit"""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from certify.cli import flags
from certify.cli.common import NOT_KEPT, STATUS, Commands, command, require_output, saved, say, say_json, verdict_lines
from certify.problem.errors import InputError

if TYPE_CHECKING:
    from certify.api.audit import Audit

DETAILS = """\
The set is X, cut by every condition given. The verdict is a proof (exit 0), an exact
counterexample (exit 1), or undecided, with the region that is left open (exit 3).

A matrix is a CSV, .npy, .npz or .mat file. FILE:NAME picks an array that is not named A, b
or P. A binary float stands for the shortest decimal that rounds to it."""
MAY_START_WITH_MINUS = ("--set", "--level", "--centre", "--center", "--observable")
SHOWN_CONDITIONS = 12


def add(commands: Commands) -> argparse.ArgumentParser:
    examples = (
        'logistic.toml --set "x <= 0.0707" -o set.cert.json',
        "henon.toml --polytope A.csv b.csv",
        "chen_allgower.toml --ellipsoid P.csv --level 0.7 --largest",
        "building.toml --lipschitz 1.5402",
    )
    parser = command(commands, "audit", "prove or refute that a given set is invariant", DETAILS, *examples)
    parser.add_argument("--set", action="append", default=[], metavar="COND", help="an inequality; may be repeated")
    parser.add_argument("--polytope", nargs="+", metavar="FILE", help="A·x <= b: a file each for A and b, or one")
    parser.add_argument("--vertices", metavar="FILE", help="the convex hull of these points, one in each row")
    parser.add_argument("--set-of", metavar="CERT", help="the set of this certificate, whose map may be another")
    flags.add_observable(parser)
    parser.add_argument("--ellipsoid", metavar="FILE", help="the P of (x - centre)ᵀ·P·(x - centre) <= level")
    parser.add_argument("--level", metavar="C", help="the ellipsoid's level: a number, or a constant expression")
    parser.add_argument("--centre", "--center", metavar="X1,X2,…", help="of the ellipsoid, and of the scaling")
    parser.add_argument("--largest", action="store_true", help="find the largest scaling that can be proved")
    parser.add_argument("--nearest", action="store_true", help="if the set fails narrowly, prove one just beside it")
    parser.add_argument("--lipschitz", metavar="L", help="audit this Lipschitz constant of f on X instead of a set")
    parser.add_argument("-o", "--output", metavar="CERT", help="write the certificate here, if proved")
    text = "decide too whether (x - x*)ᵀ·P·(x - x*) falls enough"
    flags.add_law(parser).add_argument("--terminal-cost", metavar="FILE", help=text)
    flags.add_search(parser)
    parse = parser.parse_known_args
    parser.parse_known_args = lambda words, space: parse(_joined(words), space)  # type: ignore[assignment,method-assign]
    return parser


def _joined(words: Sequence[str]) -> list[str]:
    """`--set -x<=1` as `--set=-x<=1`, since argparse would take the condition for an option."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in MAY_START_WITH_MINUS and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def execute(options: argparse.Namespace) -> int:
    from certify.api.problem import Problem

    problem = Problem.load(options.problem)
    files = options.polytope or []
    if len(files) > 2:
        raise InputError(f"--polytope takes one file or two, but got {len(files)}")
    others = (options.ellipsoid, options.vertices, options.set_of, options.gain, options.terminal_cost)
    if options.output:
        require_output(options.output, options.problem, *files, *others)
    if options.lipschitz is not None:
        wishes = (options.level, options.centre, options.largest, options.nearest, options.observable, options.saturate)
        if options.set or files or any(others) or any(wishes):
            raise InputError("--lipschitz audits a constant on all of X, so it takes no set")
        from certify.api.lipschitz import audit_lipschitz

        result = audit_lipschitz(problem, options.lipschitz, **flags.search(options))
    else:
        from certify.api.audit import audit

        result = audit(
            problem,
            options.set,
            polytope=files[0] if len(files) == 1 else options.polytope,
            ellipsoid=options.ellipsoid,
            level=options.level,
            centre=options.centre,
            largest=options.largest,
            nearest=options.nearest,
            vertices=options.vertices,
            set_of=options.set_of,
            observables=options.observable,
            **flags.law(options),
            **flags.search(options),
        )
    written = saved(result.certificate, options.output)
    if options.json:
        say_json(**_as_json(result, written))
    else:
        say(*_as_lines(problem.name, result, written))
    return STATUS[result.verdict]


def _as_json(result: "Audit", written: str | None) -> dict[str, Any]:
    keys = {"refuted": ["point", "disturbance", "excess"], "undecided": ["region"]}.get(result.verdict, [])
    keys += ["other_point"] if result.other_point else []
    keys += ["scale"] * bool(result.scale) + ["centre"] * bool(result.centre) + ["level"] * (result.level is not None)
    return {
        "verdict": result.verdict,
        "reason": result.reason,
        "conditions": list(result.conditions),
        **{key: getattr(result, key) for key in keys},
        "warnings": list(result.warnings),
        "certificate": written,
    }


def _as_lines(name: str, result: "Audit", written: str | None) -> list[str]:
    from certify.problem.numbers import write_number
    from certify.sets.points import point_text, region_text

    points = {"point": result.point, "other point": result.other_point, "disturbance": result.disturbance}
    facts = {label: point_text(list(each), each.values()) for label, each in points.items() if each}
    if result.region:
        facts["left open"] = region_text(result.region)
    if result.level is not None:
        facts["largest level"] = write_number(result.level)
    elif result.scale:
        about = point_text(list(result.centre), list(result.centre.values()))
        facts["scaled by"] = f"{write_number(result.scale)}, about {about}"
    if result.certificate:
        facts["certificate"] = f"written to {written}" if written else NOT_KEPT
    claims = [_clipped(claim) for claim in result.certificate.claims] if result.certificate else []
    warnings = [f"Warning: {warning}." for warning in result.warnings]
    return [*verdict_lines(name, result.verdict, result.reason, claims, facts), *[""] * bool(warnings), *warnings]


def _clipped(claim: str) -> str:
    parts = claim.split("; ")
    more = len(parts) - SHOWN_CONDITIONS
    return "; ".join(parts[:SHOWN_CONDITIONS]) + f"; … and {more} more" * (more > 0)
