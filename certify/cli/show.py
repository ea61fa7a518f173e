"""certify show"""

import argparse
from typing import TYPE_CHECKING

from certify.cli import flags
from certify.cli.common import PROVED, Commands, command, say, say_json

if TYPE_CHECKING:
    from certify.api.certificate import Certificate

DETAILS = "This does not prove the certificate again; `certify check` does."


def add(commands: Commands) -> argparse.ArgumentParser:
    summary = "print a certificate's problem, claims and set"
    parser = command(commands, "show", summary, DETAILS, "building.cert.json", "building.cert.json --json")
    parser.add_argument("certificate", metavar="CERT", help="the certificate")
    flags.add_json(parser)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.certificate import Certificate, description_of, document_of, held_set_points
    from certify.output import terminal

    certificate = Certificate.load(options.certificate)
    if options.json:
        say_json(**as_json(certificate))
        return PROVED
    _, system, claims, notes = document = document_of(certificate)
    description = description_of(certificate) if "invariant" in claims else None
    held = held_set_points(certificate)
    say(
        *terminal.problem_lines(system),
        "",
        "Claims (not checked here; use `certify check`)",
        *terminal.indented(certificate.claims),
        *(["", *terminal.set_lines(description)] if description else []),
        *terminal.table(terminal.set_point_facts(held)),
        *terminal.terminal_cost_lines(document),
        *terminal.model_lines(document),
        *(["", "Notes of the search (not proved)", *terminal.table(notes)] if notes else []),
    )
    return PROVED


def as_json(certificate: "Certificate") -> dict[str, object]:
    from certify.api.certificate import description_of, document_of, held_set_points
    from certify.output.as_json import controller_json, questions_json, set_json

    _, system, claims, notes = document = document_of(certificate)
    description = description_of(certificate) if "invariant" in claims else None
    about: dict[str, object] = {"name": system.name, "states": system.state_names, "claims": certificate.claims}
    about |= set_json(description) | ({"depth": certificate.depth} if description else {})
    about |= controller_json(document, held_set_points(certificate)) | questions_json(document)
    return {**about, "notes": notes, "problem": system.text}
