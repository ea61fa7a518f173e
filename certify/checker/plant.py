"""What is said of a plant beside its claims: the law that they are about, and how nearly its target is steady."""

from decimal import ROUND_CEILING, Context, Decimal

from flint import ctx, fmpq

from certify.checker.enclosing.intervals import PRECISION, Unknown, enclose
from certify.problem.constants import approximate
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.plant import noise_of
from certify.problem.syntax import plain
from certify.problem.writing import text_of

LONGEST_NUMBER, SHOWN_DIGITS = 40, 15


def describe(system: System) -> list[str]:
    if not (system.plant and system.controller):
        return []
    lines = ["f is the plant under this law, and X includes the bounds of its inputs:"]
    # Each on one line, so that none can pose as a verdict.
    lines += [f"  {name} = {' '.join(plain(system.controller.law[name]).split())}" for name in system.plant.input_names]
    if system.noise:
        lines.append(f"The law sees {', '.join(f'{name} + {noise_of(name)}' for name in system.noise)}.")
    if admitted := system.controller.admitted:
        lines.append(
            f"X admits only the set points with {' and '.join(' '.join(plain(each).split()) for each in admitted)}."
        )
    if partial := _partial_targets(system):
        lines.append(f"f counts as defined only where the target is, as written: {', '.join(partial)}.")
    followed = [system.state_names[index] for index in system.followed]
    shown = (f"{name} {equals(system, node)}" for name, node in system.target.items() if name not in followed)
    lines.append(f"The target (x*, u*) is {', '.join(shown)}.")
    return lines if followed or system.flows else [*lines, _steadiness(system)]


def _partial_targets(system: System) -> list[str]:
    """Those that may be undefined where the law is not. They narrow O_∞, and their simplified form can hide it."""
    assert system.plant
    assert system.controller
    of_the_law = {guard for name in system.plant.input_names for guard in system.names[name].guards}
    return [
        f"{name} = {' '.join(plain(text).split())}"
        for name, text in system.controller.target.items()
        if isinstance(text, str) and system.graph.variables(*(system.function(text).guards - of_the_law))
    ]


def equals(system: System, node: int) -> str:
    """`= value` where that is exact and can be read, and otherwise `≈ value`."""
    if system.graph.variables(node):
        return f"= {text_of(system.graph, node, system.state_names)}"
    if (value := system.graph.value(node)) is not None and len(text := write_number(value)) <= LONGEST_NUMBER:
        return f"= {text}"
    value = approximate(system.graph, node)
    return f"≈ {Context(prec=SHOWN_DIGITS).divide(value.numerator, value.denominator):g}"


def at_target(system: System, nodes: list[int]) -> list[int]:
    """The nodes at x*, with w at the centre of W."""
    point = {index: system.target[name] for index, name in enumerate(system.state_names)}
    return system.graph.substitute(system.undisturbed(nodes), point)


def steadiness(system: System) -> list[str]:
    """Bounds on each entry of |f(x*) − x*| and of |law(x*) − u*|. Raises `Unknown` if f may be undefined at x*."""
    graph, size = system.graph, len(system.states)
    found = [*system.successor, *(system.names[name].node for name in list(system.target)[size:])]
    gaps = [graph.combine([(1, one), (-1, other)]) for one, other in zip(found, system.target.values(), strict=True)]
    with ctx.workprec(PRECISION):
        values = enclose(graph.program(at_target(system, [*gaps, *system.guards])), [])[: len(gaps)]
    sizes = [max(-value.low, value.high) for value in values]
    return [rounded_up(max(part)) for part in (sizes[:size], sizes[size:])]


def _steadiness(system: System) -> str:
    try:
        drift, error = steadiness(system)
    except Unknown:
        return "f may be undefined at x*."
    where = "With w at the centre of W, in" if system.disturbances else "In"
    return f"{where} each entry, |f(x*) − x*| ≤ {drift} and |law(x*) − u*| ≤ {error}."


def rounded_up(value: fmpq) -> str:
    return f"{Context(prec=2, rounding=ROUND_CEILING).divide(Decimal(int(value.p)), int(value.q)):g}"
