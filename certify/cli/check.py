"""certify check"""

import argparse
import time

from certify.cli.common import (
    PROVED,
    UNDECIDED,
    Commands,
    add_json_option,
    add_work_options,
    command,
    progress,
    say,
    say_failure,
    say_json,
    work_options,
)
from certify.cli.show import as_json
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
    parser.add_argument("--exact", action="store_true", help="use no hardware float and no numpy (much slower)")
    parser.add_argument("--coq", action="store_true", help="also have Coq replay it; needs Coq and Interval")
    add_json_option(parser)
    add_work_options(parser)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.check import check
    from certify.output.terminal import indented

    deadline = time.monotonic() + options.time_limit
    if options.coq:
        from certify.api.coq import require_coq

        require_coq()
    try:
        certificate = check(
            options.certificate, options.problem, exact=options.exact, progress=progress(), **work_options(options)
        )
    except Undecided as obstacle:
        line = f"The check could not finish: {obstacle}. The certificate is neither accepted nor rejected."
        say_failure(options, "undecided", obstacle, line)
        return UNDECIDED
    if not options.json:
        say(ACCEPTED, *indented(certificate.claims))
    replayed = {}
    if options.coq:
        from certify.cli.coq import confirm

        try:
            replayed["coq"] = confirm(certificate, deadline)
        except Undecided as obstacle:
            reason = f"Coq did not confirm the certificate: {obstacle}"
            say_failure(options, "undecided", reason, f"{reason}.")
            return UNDECIDED
    if options.json:
        say_json(verdict="accepted", **as_json(certificate), **replayed)
    elif replayed:
        say(replayed["coq"])
    return PROVED
