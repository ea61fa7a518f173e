"""Certificates that both the tests of the export and the replays use."""

from checker.samples import by
from checker.test_cases_forgeries import cases
from checker.test_factor_forgeries import BY_IDENTITY, factor, positive


def factored(dynamics):
    """On [0, 1], x stays >= 0: by a factor where x < 0.5, whose cover leaves out a leaf by that branch's row."""
    proof = cases("x - 0.5", factor(by("direct", cover=1), BY_IDENTITY), by("direct", cover=2))
    written = positive(dynamics, proof) | {"version": 3}
    written["claims"]["invariant"]["covers"] += ["s0 b s0 b x0", "s0 b b"]
    return written
