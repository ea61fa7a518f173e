"""Why a step of a search gave up. Code branches on the cause; the message is for people."""

from enum import Enum, auto

from certify.arithmetic.floats import Array
from certify.problem.errors import OutOfTime, TooLarge, Undecided


class Cause(Enum):
    VIOLATED = auto()  # in floats, the claim fails at a point
    UNDEFINED = auto()  # in floats, an expression has no value at a point
    BUDGET = auto()
    TOO_FINE = auto()  # boxes as small as doubles allow decide nothing
    UNSETTLED = auto()  # an iteration reached its cap
    EMPTY = auto()
    NO_POINT = auto()  # the set may be empty, or too thin to be hit
    UNBOUNDED = auto()
    SOLVER = auto()
    REFUSED = auto()  # by the checker
    TOO_LARGE = auto()
    TOO_LONG = auto()  # the set has more rows than the user allows
    TIME = auto()
    OTHER = auto()


class Obstacle(Undecided):
    """`point` is where it was met, if at one point. `boxes` are the corners of those that a cover left open."""

    def __init__(
        self, cause: Cause, message: str, point: Array | None = None, boxes: tuple[Array, Array] | None = None
    ) -> None:
        super().__init__(message)
        self.cause, self.point, self.boxes = cause, point, boxes


def cause_of(error: Undecided | TooLarge) -> Cause:
    if isinstance(error, Obstacle):
        return error.cause
    return (
        Cause.TIME if isinstance(error, OutOfTime) else Cause.TOO_LARGE if isinstance(error, TooLarge) else Cause.OTHER
    )
