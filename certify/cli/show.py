"""certify show"""

import argparse

from certify.cli.common import PROVED, Commands, command, say

DETAILS = "This does not prove the certificate again; `certify check` does."


def add(commands: Commands) -> argparse.ArgumentParser:
    summary = "print a certificate's problem, claims and set"
    parser = command(commands, "show", summary, DETAILS, "building.cert.json", "building.cert.json --json")
    parser.add_argument("certificate", metavar="CERT", help="the certificate")
    parser.add_argument("--json", action="store_true", help="print JSON, with exact numbers as strings")
    return parser


def execute(options: argparse.Namespace) -> int:
    import json

    from certify.api.certificate import Certificate, description_of, document_of, held_set_points
    from certify.output import mismatch, terminal

    certificate = Certificate.load(options.certificate)
    _, system, claims, notes = document = document_of(certificate)
    description = description_of(certificate) if "invariant" in claims else None
    held = held_set_points(certificate)
    if options.json:
        about: dict[str, object] = {"name": system.name, "states": system.state_names, "claims": certificate.claims}
        about |= terminal.set_json(description) | ({"depth": certificate.depth} if description else {})
        about |= terminal.controller_json(document, held) | mismatch.model_json(document)
        print(json.dumps({**about, "notes": notes, "problem": system.text}, indent=1))
        return PROVED
    say(
        *terminal.problem_lines(system),
        "",
        "Claims (not checked here; use `certify check`)",
        *terminal.indented(certificate.claims),
        *(["", *terminal.set_lines(description)] if description else []),
        *terminal.table(terminal.set_point_facts(held)),
        *terminal.terminal_cost_lines(document),
        *mismatch.model_lines(document),
        *(["", "Notes of the search (not proved)", *terminal.table(notes)] if notes else []),
    )
    return PROVED
