"""certify check --coq"""

import math
import sys
import time

from certify.api.certificate import Certificate, document_of
from certify.api.coq import replay
from certify.cli.common import say


def confirm(certificate: Certificate, deadline: float) -> str:
    """What Coq proves of a certificate that the checker has accepted. Raises `Undecided` if it does not confirm it."""
    document, started = document_of(certificate), time.monotonic()
    say("Replaying the main claim in Coq.", file=sys.stderr)
    replay(document, deadline - started if math.isfinite(deadline) else None)
    others = [name for name in document.claims if name != "invariant"]
    rest = f" It does not replay: {', '.join(others)}." if others else ""
    return f"Coq proved the theorem `invariant` in {time.monotonic() - started:.0f} s.{rest}"
