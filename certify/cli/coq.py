"""certify check --coq"""

import math
import time

from certify.api.certificate import Certificate, document_of
from certify.api.coq import replay
from certify.cli.common import progress


def confirm(certificate: Certificate, deadline: float) -> str:
    """What Coq proves of a certificate that the checker has accepted. Raises `Undecided` if it does not confirm it."""
    document, started = document_of(certificate), time.monotonic()
    exported = replay(document, deadline - started if math.isfinite(deadline) else None, progress())
    rest = f" It does not replay: {', '.join(exported.left_out)}." if exported.left_out else ""
    return f"Coq proved {exported.named} in {time.monotonic() - started:.0f} s.{rest}"
