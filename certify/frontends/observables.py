"""A user's own observables, which follow the states in the lift T."""

from collections.abc import Sequence

from certify.problem.errors import InputError
from certify.problem.model import System
from certify.problem.tables import at

MOST_OBSERVABLES = 300  # a model has the square of this many entries, and a matrix file may have 100,000


def read_observables(system: System, given: str | Sequence[str]) -> list[str]:
    texts = [given] if isinstance(given, str) else list(given)
    if not all(isinstance(text, str) for text in texts):
        raise InputError('an observable is a text, such as "x1*x2"')
    if len(texts) > MOST_OBSERVABLES:
        raise InputError(f"there are more observables than the limit of {MOST_OBSERVABLES}")
    seen = dict(zip(system.state_nodes, system.state_names, strict=True))
    for number, text in enumerate(texts, 1):
        with at(f"observable {number}, {text[:80]!r}"):
            if (node := system.function(text).node) in seen:
                raise InputError(f"it repeats {seen[node]}; the lift is the states, and then each observable once")
        seen[node] = text
    return [text.strip() for text in texts]
