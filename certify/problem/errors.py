"""The errors that the reader, the search and the checker share."""


class CertifyError(Exception):
    """Base of every error that certify raises on purpose."""


class InputError(CertifyError, ValueError):
    """Bad input. The message names the place and the cause."""


class TooLarge(InputError):
    """Input beyond one of the stated limits."""


class Undecided(CertifyError):
    """Nothing was proved and nothing refuted. The message says what stood in the way."""
