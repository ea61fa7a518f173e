"""What a tube must pass on its way into S, for any kind of set. The filters in Python and in C both follow this."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache
from itertools import zip_longest
from typing import NamedTuple

from certify.checker.disturbances import disturbance_box
from certify.checker.enclosing.intervals import Interval, enclose, fraction
from certify.checker.enclosing.stepper import Stepper
from certify.checker.kinds.certified_set import CertifiedSet, MarginSet
from certify.problem.graph import Program
from certify.problem.model import System, Variable
from certify.problem.observables import Observable, Orbit

Band = tuple[Fraction | None, Fraction | None]  # None is no bound


class Routine(NamedTuple):
    """The variables are the states, the inputs and the disturbances, in that order.

    If it `moves`, its first outputs are the next states and the inputs again. Then come the functions that are tested,
    and then whatever else must be defined.
    """

    program: Program
    moves: bool


class Stage(NamedTuple):
    """A zonotope passes if, on all of it and for all w, the routine is defined and each function is in its band."""

    routine: Routine
    bands: tuple[Band, ...]


class Step(NamedTuple):
    """Nodes: the next state, what must be <= 0 for the step to be allowed, and what must be defined."""

    successor: Sequence[int]
    limits: Sequence[int]
    guards: Sequence[int]


def open_step(loop: System) -> Step:
    """The plant's step under any input, with the limits that a state of X need not meet under it."""
    plant = loop.plant
    assert plant is not None
    own = len(loop.own_state_names)

    def ties(node: int) -> bool:
        """A state to a set point. The state may meet such a limit only with the set points that are given up."""
        return len({index < own for index in loop.graph.variables(node)}) > 1

    met = {limit.node for limit in loop.limits if not ties(limit.node)}
    return Step(plant.successor, [each.node for each in plant.limits if each.node not in met], plant.guards)


class Stages:
    """A zonotope is in S if it passes `entry`, or is the image of one that passes `open`; and then passes `loop`
    once at each step from 0 to some k <= `steps`, at which it is within.

    It is within if it passes the first few of the `calm` stages, or none, and then all stages of one of the `cores`.
    """

    def __init__(self, system: System, description: CertifiedSet) -> None:
        assert system.plant is not None
        self.system, self.plant = system, system.plant
        self.states, self.inputs = len(system.states), len(self.plant.inputs)
        self.own = self.states - len(system.set_points)
        self.variables = self.states + self.inputs
        self.disturbances = disturbance_box(system)
        first_noise = len(self.disturbances) - len(system.noise)
        noises = dict(zip(system.noise, self.disturbances[first_noise:], strict=True))
        self.noise: list[Interval | None] = [noises.get(name) for name in system.own_state_names]
        self.bounds = [self._inward(each) for each in (*system.states[self.own :], *self.plant.inputs)]
        self._routine, self._scaled = cache(self._new_routine), cache(self._new_scaled)
        self._orbit = Orbit(system, system.state_nodes)
        self._calm = system.undisturbed(system.successor), system.undisturbed(system.guards)

        step, limits = open_step(system), [limit.node for limit in system.limits]
        closed = Stepper.of(system)
        # A state that the plant itself clips to its bound leaves no room for rounding, and needs no test after a step.
        opened = self._routine(tuple(step.successor), tuple(limits), ()).program
        free = Stepper(opened, len(limits), [(None, None)] * self.variables, self.disturbances)
        kept = [one and other for one, other in zip(closed.kept, free.kept, strict=True)]
        first = [node for node, sure, idle in zip(limits, kept, closed.idle, strict=True) if sure and not idle]
        later = [node for node, sure in zip(limits, kept, strict=True) if not sure]
        self.open = self._stage(step.successor, step.limits, step.guards)
        self.entry = self._stage((), first, ())
        self.loop = self._stage(system.successor, later, system.guards)

        followed = description.followed
        inner = followed.with_margins
        self.calm = self._tightened(inner) if inner is not None and inner.tightens else []
        self.steps = followed.pull_back - len(self.calm)
        self.cores = list(map(self._core, followed.safe_cores(system)))

    @property
    def law(self) -> Program:
        """In the measured states and the set points."""
        assert self.system.law is not None
        return self.system.graph.program(self.system.law.inputs)

    def _tightened(self, inner: MarginSet) -> list[Stage]:
        conditions, (successor, guards) = inner.conditions(self.system), self._calm
        shifts = list(inner.shifts(self.system))[:-1]
        return [self._stage(successor, conditions, guards, each) for each in shifts]

    def _core(self, core: MarginSet) -> list[Stage]:
        """Each row is tested at the first step of the undisturbed orbit that it looks at."""
        graph, rows, guards = self.system.graph, defaultdict(list), defaultdict[int, set[int]](set)
        for step, expression in core.observables:
            guards[step] |= self.system.function(expression).guards
        for terms, bound in core.rows:
            seen = [core.observables[place] for place in terms]
            first = min((each.step for each in seen), default=0)
            nodes = [self._orbit.value(Observable(step - first, expression)).node for step, expression in seen]
            rows[first].append(graph.combine(zip(terms.values(), nodes, strict=True), -bound, flatten=False))
        stages = []
        for step in range(max(guards) + 1):
            stages += [self._stage(self._calm[0], (), self._calm[1])] if step else []
            stages += [self._stage((), rows[step], guards[step])] if rows[step] or guards[step] else []
        return stages

    def _stage(
        self,
        successor: Sequence[int],
        limits: Sequence[int],
        guards: Iterable[int],
        shifts: Sequence[Fraction] | None = None,
    ) -> Stage:
        """Each limit, plus its shift, must be <= 0. One that the shifts do not reach is not tested."""
        lows: dict[int, list[Fraction]] = defaultdict(list)
        highs: dict[int, list[Fraction]] = defaultdict(list)
        for limit, shift in zip_longest(limits, [Fraction(0)] * len(limits) if shifts is None else shifts):
            function, scale, offset = self._scaled(limit)
            if shift is not None:
                (highs if scale > 0 else lows)[function].append(-(offset + shift) / scale)
        functions = tuple(dict.fromkeys(self._scaled(limit)[0] for limit in limits))
        bands = tuple((max(lows[each], default=None), min(highs[each], default=None)) for each in functions)
        return Stage(self._routine(tuple(successor), functions, tuple(sorted(guards))), bands)

    def _new_scaled(self, limit: int) -> tuple[int, Fraction, Fraction]:
        """The limit as scale·function + offset. So a bound on a variable is tested with no rounding at all."""
        graph = self.system.graph
        op, args, _, weights, offset = graph.nodes[limit]
        if op != "sum" or not args:
            return limit, Fraction(1), Fraction(0)
        scale = weights[0] if len(args) == 1 else Fraction(1 if weights[0] > 0 else -1)
        return graph.combine(zip((each / scale for each in weights), args, strict=True), flatten=False), scale, offset

    def _new_routine(self, successor: tuple[int, ...], functions: tuple[int, ...], guards: tuple[int, ...]) -> Routine:
        graph, first_input = self.system.graph, self.states + len(self.disturbances)
        assert not successor or list(successor[self.own :]) == self.system.state_nodes[self.own :]
        inputs = [graph.variable(first_input + index) for index in range(self.inputs if successor else 0)]
        program = graph.program([*successor, *inputs, *functions, *guards])
        places = [*range(self.states), *range(self.variables, first_input + self.inputs)]
        places += range(self.states, self.variables)
        steps = (step._replace(index=places[step.index]) if step.op == "var" else step for step in program.steps)
        return Routine(program._replace(steps=tuple(steps)), bool(successor))

    def _inward(self, variable: Variable) -> Band:
        graph = self.system.graph
        low, high = (None if end is None else enclose(graph.program([end]), [])[0] for end in variable[1:3])
        return fraction(low.high) if low else None, fraction(high.low) if high else None
