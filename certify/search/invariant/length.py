"""How long a set is: its exported margins, beyond X's own limits at step 0."""

from certify.checker.kinds.certified_set import CertifiedSet
from certify.checker.kinds.rows import within_limits
from certify.problem.model import System
from certify.sets.obstacles import Cause, Obstacle


def step_rows(system: System) -> int:
    """What a step of pull-back adds at most: the limits, and the arguments that must not be negative."""
    nodes = (system.graph.nodes[guard] for guard in system.undisturbed(system.guards))
    return max(len(system.limits) + sum(node.op in ("sqrt", "log") for node in nodes), 1)


def steps_within(system: System, most_rows: int, core_rows: int = 1) -> int:
    """The longest pull-back of a core with so many rows."""
    return max((most_rows + len(system.limits) - core_rows) // step_rows(system), 0)


def require_short(system: System, description: CertifiedSet, most_rows: int) -> None:
    """Raises `Obstacle` if the set, as it stands, has more rows."""
    if description.pull_back and (margined := description.with_margins):
        conditions = sum(map(len, margined.shifts(system))) - (margined.pull_back + 1) * len(system.limits)
        rows = len(description.rows) + conditions + margined.pull_back * step_rows(system) - len(system.limits)
    else:
        own = _named_rows(within_limits(system, system.limits, 0))
        rows = sum(row not in own for row in _named_rows(description))
    if rows > most_rows:
        raise Obstacle(
            Cause.TOO_LONG,
            f"it has {rows:,} row{'s' * (rows != 1)} beyond the limits, and --max-rows allows {most_rows:,}",
        )


def _named_rows(description: CertifiedSet) -> list[object]:
    return [
        ({description.observables[index]: weight for index, weight in terms.items()}, bound)
        for terms, bound in description.rows
    ]
