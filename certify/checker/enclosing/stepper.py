"""What a tube follows: one step of a system, and the limits that it must meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from flint import ctx

from certify.checker import effort
from certify.checker.enclosing.intervals import PRECISION, Box, Interval, Unknown, enclose, steps_of
from certify.checker.enclosing.plans import FREE, Ends, Plan, bounds_of, plan_of
from certify.problem.errors import Rejected
from certify.problem.graph import Graph, Program
from certify.problem.model import System, Variable

MOST_STEPS = 100_000  # of one tube
MOST_GENERATORS = 2_000  # that a tube carries from step to step
MOST_SYMBOLS = 4_000  # within a step: those, the disturbances and the atoms
MOST_COEFFICIENTS = 30_000_000  # in one step of one tube
PIECES = 4  # into which the range of a smooth function's argument is cut, to bound the function's error


@dataclass(frozen=True)
class Stepper:
    """x⁺ = f(x, w) for w in a box, with X the states at which each limit is <= 0 for all w.

    The program's variables are the states and then w. Its outputs are f, the limits, and whatever else must be defined.
    `bounds` must hold X.
    """

    program: Program
    limits: int
    bounds: Sequence[Ends]
    disturbances: Box

    @classmethod
    def of(cls, system: System) -> "Stepper":
        """The system's own map."""
        graph, limits = system.graph, [limit.node for limit in system.limits]
        ranges = (ends_of(graph, each) for each in system.disturbances)
        return cls(
            graph.program([*system.successor, *limits, *system.guards]),
            len(limits),
            [ends_of(graph, state) for state in system.states],
            [Interval(low, high) for low, high in ranges if low is not None and high is not None],
        )

    @property
    def size(self) -> int:
        return len(self.bounds)

    @cached_property
    def constant(self) -> list[int]:
        """The states with x⁺ = x exactly. Their forms never change, and their symbols are dropped last."""
        steps = (self.program.steps[place] for place in self.program.outputs[: self.size])
        return [index for index, step in enumerate(steps) if step.op == "var" and step.index == index]

    @cached_property
    def moving(self) -> list[int]:
        return [index for index in range(self.size) if index not in self.constant]

    @cached_property
    def plan(self) -> Plan:
        """Its outputs are the moving states' successors, and then the limits."""
        outputs = self.program.outputs
        wanted = (*(outputs[index] for index in self.moving), *outputs[self.size : self.size + self.limits])
        return plan_of(self.program._replace(outputs=wanted), self.size + len(self.disturbances))

    @cached_property
    def idle(self) -> list[bool]:
        """Which limits hold wherever they are defined, as those on a clipped input do."""
        return self.met([FREE] * self.size)

    @cached_property
    def kept(self) -> list[bool]:
        """Which limits hold after every step from X. A state that f clips to its bound leaves no room for rounding."""
        return self.met(self._outputs(self.bounds)[: self.size])

    def met(self, box: Sequence[Ends]) -> list[bool]:
        """Which limits hold wherever on the box they are defined."""
        return [high is not None and high <= 0 for _, high in self._outputs(box)[self.size : self.size + self.limits]]

    def _outputs(self, box: Sequence[Ends]) -> list[Ends]:
        with ctx.workprec(PRECISION):
            found = bounds_of(steps_of(self.program), [*box, *self.disturbances])
        return [found[place] for place in self.program.outputs]

    def require_affordable(self, generators: int, steps: int = 0) -> None:
        effort.at_most(steps, MOST_STEPS, "steps in a tube")
        effort.at_most(generators, MOST_GENERATORS, "generators in a tube")
        require_affordable(self.plan, generators + len(self.disturbances))


def require_affordable(plan: Plan, symbols: int) -> int:
    """How many coefficients a run of the plan holds at once, if its variables have so many symbols."""
    effort.at_most(symbols + plan.atoms, MOST_SYMBOLS, "symbols in a step of a tube")
    rows = max([len(plan.outputs), *(sum(len(atom.args) for atom in level) for level in plan.levels)])
    count = (plan.variables + plan.atoms + rows) * (max(symbols, plan.variables) + plan.atoms)
    effort.at_most(count, MOST_COEFFICIENTS, "coefficients in a step of a tube")
    return count


def ends_of(graph: Graph, variable: Variable) -> Ends:
    """Rounded outward where they are irrational."""
    ends = variable.low, variable.high
    try:
        low, high = (None if end is None else enclose(graph.program([end]), [])[0] for end in ends)
    except Unknown:
        raise Rejected("definedness", f"a bound of {variable.name} may be undefined") from None
    return low.low if low else None, high.high if high else None
