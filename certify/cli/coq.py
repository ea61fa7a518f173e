"""certify check --coq"""

import math
import sys
import time

from certify.api.certificate import Certificate, document_of
from certify.api.coq import replay
from certify.cli.common import PROVED, UNDECIDED, say
from certify.problem.errors import Undecided


def confirm(certificate: Certificate, deadline: float) -> int:
    """Report what Coq makes of a certificate that the checker has accepted."""
    document, started = document_of(certificate), time.monotonic()
    say("Replaying the main claim in Coq.", file=sys.stderr)
    try:
        replay(document, deadline - started if math.isfinite(deadline) else None)
    except Undecided as obstacle:
        say(f"Coq did not confirm the main claim: {obstacle}.")
        return UNDECIDED
    others = [name for name in document.claims if name != "invariant"]
    rest = f" It does not replay: {', '.join(others)}." if others else ""
    say(f"Coq proved the theorem `invariant` in {time.monotonic() - started:.0f} s.{rest}")
    return PROVED
