"""certify check"""

import argparse
import math
import time
from typing import TYPE_CHECKING

from certify.cli import flags
from certify.cli.common import PROVED, UNDECIDED, Commands, command, progress, say, say_failure, say_json
from certify.cli.show import as_json
from certify.problem.errors import Undecided

if TYPE_CHECKING:
    from certify.api.certificate import Certificate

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
    flags.add_json(parser)
    flags.add_work(parser)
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
            options.certificate, options.problem, exact=options.exact, progress=progress(), **flags.work(options)
        )
    except Undecided as obstacle:
        line = f"The check could not finish: {obstacle}. The certificate is neither accepted nor rejected."
        say_failure(options, "undecided", obstacle, line)
        return UNDECIDED
    if not options.json:
        say(ACCEPTED, *indented(certificate.claims))
    replayed = {}
    if options.coq:
        try:
            replayed["coq"] = _confirmed(certificate, deadline)
        except Undecided as obstacle:
            reason = f"Coq did not confirm the certificate: {obstacle}"
            say_failure(options, "undecided", reason, f"{reason}.")
            return UNDECIDED
    if options.json:
        say_json(verdict="accepted", **as_json(certificate), **replayed)
    elif replayed:
        say(replayed["coq"])
    return PROVED


def _confirmed(certificate: "Certificate", deadline: float) -> str:
    """What Coq proves of a certificate that the checker has accepted. Raises `Undecided` if it does not confirm it."""
    from certify.api.certificate import document_of
    from certify.api.coq import replay

    document, started = document_of(certificate), time.monotonic()
    exported = replay(document, deadline - started if math.isfinite(deadline) else None, progress())
    rest = f" It does not replay: {', '.join(exported.left_out)}." if exported.left_out else ""
    return f"Coq proved {exported.named} in {time.monotonic() - started:.0f} s.{rest}"
