"""The errors that the reader, the search and the checker share, and the reader's warning."""

import warnings
from collections.abc import Iterable


class CertifyError(Exception):
    """Base of every error that certify raises on purpose."""


class InputError(CertifyError, ValueError):
    """Bad input. The message names the place and the cause."""


class TooLarge(InputError):
    """Input beyond one of the stated limits."""


class Undecided(CertifyError):
    """Nothing was proved and nothing refuted. The message says what stood in the way."""


class OutOfTime(Undecided):
    """The time limit was reached."""


class Rejected(CertifyError):
    """A certificate does not prove its claim. `obligation` names the step that fails."""

    def __init__(self, obligation: str, detail: str) -> None:
        super().__init__(obligation, detail)
        self.obligation, self.detail = obligation, detail

    def __str__(self) -> str:
        return f"{self.obligation}: {self.detail}"


class ProblemWarning(UserWarning):
    """A text has one meaning, but its author may well have meant another. The message says how it was read."""


def warn(doubts: Iterable[str]) -> None:
    # All come from this one line, so that Python shows each once, however often a command reads its problem.
    for doubt in doubts:
        warnings.warn(doubt, ProblemWarning, stacklevel=1)


def require(holds: bool, obligation: str, detail: str) -> None:
    if not holds:
        raise Rejected(obligation, detail)
