"""certify check"""

import argparse

from certify.cli.common import PROVED, UNDECIDED, Commands, add_work_options, command, say, work_options
from certify.problem.errors import Undecided

DETAILS = """\
The check uses exact and outward-rounded arithmetic, and none of the search. Without
--problem, the claims are about the problem inside the certificate: read it with `certify show`."""
ACCEPTED = "Accepted: every claim is proved."


def add(commands: Commands) -> argparse.ArgumentParser:
    summary = "prove a certificate's claims again"
    parser = command(commands, "check", summary, DETAILS, "building.cert.json --problem building.toml")
    parser.add_argument("certificate", metavar="CERT", help="the certificate")
    parser.add_argument("--problem", metavar="PROBLEM", help="require it to be about this problem file")
    add_work_options(parser)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.certificate import Certificate, document_of
    from certify.api.check import check
    from certify.api.problem import Problem, system_of
    from certify.checker.claims import statements
    from certify.output.terminal import indented

    certificate = Certificate.load(options.certificate)
    problem = None if options.problem is None else Problem.load(options.problem)
    try:
        check(certificate, problem, **work_options(options))
    except Undecided as obstacle:
        say(f"The check could not finish: {obstacle}. The certificate is neither accepted nor rejected.")
        return UNDECIDED
    say(ACCEPTED, *indented(statements(document_of(certificate), system_of(problem) if problem else None)))
    return PROVED
