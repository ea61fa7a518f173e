"""The options that choose a covering, which `run` and `mismatch` share."""

from fractions import Fraction
from numbers import Integral, Real

from certify.covers.sampled import COVERINGS, DEFAULT_CONFIDENCE, Request
from certify.problem.errors import InputError
from certify.problem.numbers import read_number

Step = Fraction | float | str


def read_request(covering: str, step: Step | None, confidence: float | None, seed: int | None) -> Request | None:
    """None stands for the adaptive covering. An option that would have no effect is refused."""
    if covering not in COVERINGS:
        raise InputError(f"the covering must be one of {', '.join(COVERINGS)}, not {covering!r}")
    if covering != "random" and (confidence is not None or seed is not None):
        raise InputError(f"a confidence or a seed belongs to the random covering, not to the {covering} one")
    if covering == "adaptive":
        if step is not None:
            raise InputError("a step belongs to the grid and random coverings, not to the adaptive one")
        return None
    if confidence is not None and not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise InputError(f"the confidence must be above 0 and below 1, as in 0.99, not {confidence!r}")
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"the seed must be an integer, 0 or more, not {seed!r}")
    exact_step = None if step is None else _read_step(step)
    return Request(covering, exact_step, float(confidence or DEFAULT_CONFIDENCE), int(seed or 0))


def _read_step(step: Step) -> Fraction:
    try:
        value = read_number(str(step).strip())  # so that the float 0.1 means 1/10, as it does in a problem file
    except InputError as error:
        raise InputError(f"the step must be a positive number: {error}") from None
    if not Fraction(1, 10**100) <= value <= 10**100:
        raise InputError(f"the step must be a positive number from 1e-100 to 1e100, not {str(step)[:40]}")
    return value
