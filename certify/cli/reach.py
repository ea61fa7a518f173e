"""certify reach"""

import argparse
import math
import os
from typing import TYPE_CHECKING, Any

from certify.cli import flags
from certify.cli.common import NOT_KEPT, STATUS, Commands, command, require_output, saved, say, say_json, verdict_lines
from certify.problem.errors import InputError

if TYPE_CHECKING:
    from certify.api.reach import Reach

DETAILS = """\
The problem's [initial] table gives the starts. An orbit is safe if it is defined and in X,
whatever the disturbances do. The verdict is a proof (exit 0), an exact orbit that fails
(exit 1), or undecided, with the share that is proved and where the rest lies (exit 3)."""


def add(commands: Commands) -> argparse.ArgumentParser:
    examples = ("reach_prajna.toml --while-in-box -o safe.cert.json", "loop.toml --steps 400 --orbit failure.csv")
    parser = command(
        commands, "reach", "prove or refute that all orbits from an initial set are safe", DETAILS, *examples
    )
    parser.add_argument("--steps", type=int, metavar="N", help="ask for steps 0 to N only (default: for ever)")
    parser.add_argument(
        "--while-in-box", action="store_true", help="follow an orbit until it leaves the states' bounds"
    )
    parser.add_argument("-o", "--output", metavar="CERT", help="write the certificate here, if proved")
    parser.add_argument("--orbit", metavar="CSV", help="write the orbit that fails here, if refuted")
    parser.add_argument("--report", metavar="FILE", help="draw the tubes or that orbit: .html, .png, .svg or .pdf")
    parser.add_argument("--states", metavar="A,B", help="the plane that the report shows")
    flags.add_law(parser)
    flags.add_search(parser)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.problem import Problem, system_of
    from certify.api.reach import reach

    problem = Problem.load(options.problem)
    outputs = [each for each in (options.output, options.orbit, options.report) if each]
    states = flags.plane(options)
    if options.report:
        from certify.api.report import chosen_kind, chosen_slice

        chosen_kind(options.report)
        chosen_slice(system_of(problem), states, None)
    elif states:
        raise InputError("--states chooses the plane of a report, so it needs --report")
    for output in outputs:
        require_output(output, options.problem, options.gain)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise InputError("two outputs have the same name")
    asked = {"steps": options.steps, "while_in_box": options.while_in_box}
    result = reach(problem, **asked, **flags.law(options), **flags.search(options))
    written = {"certificate": saved(result.certificate, options.output)}
    written["orbit"] = options.orbit if result.point else None
    if written["orbit"]:
        result.save_orbit(options.orbit)
    written["report"] = options.report if result.verdict != "undecided" else None
    if written["report"]:
        result.report(options.report, states)
    if options.json:
        say_json(**_as_json(result), **written)
    else:
        say(*_as_lines(problem.name, result, written))
    return STATUS[result.verdict]


def _as_json(result: "Reach") -> dict[str, Any]:
    own = {"refuted": ["point", "step", "limit", "excess", "disturbances"], "undecided": ["share", "region"]}
    keys = ["verdict", "reason", *["law"] * bool(result.law), *own.get(result.verdict, [])]
    return {key: getattr(result, key) for key in keys}


def _as_lines(name: str, result: "Reach", written: dict[str, str | None]) -> list[str]:
    from certify.api.reach import orbit_facts
    from certify.sets.points import region_text

    law = ", ".join(f"{key} = {text}" for key, text in result.law.items())
    facts = {"law": law} if law and not result.certificate else {}
    if result.point:
        facts |= orbit_facts(result)
        facts["orbit"] = "replayed exactly; --orbit FILE writes it as CSV"
    if result.share is not None and result.region:
        facts["proved safe"] = f"{math.floor(1000 * result.share) / 10:g}% of the initial set"
        facts["the rest is in"] = region_text(result.region)
    if result.certificate:
        facts["leaves"] = result.certificate.notes["leaves"]
        facts["certificate"] = NOT_KEPT
    facts |= {key: f"written to {path}" for key, path in written.items() if path}
    claims = result.certificate.claims if result.certificate else []
    return verdict_lines(name, result.verdict, result.reason, claims, facts)
