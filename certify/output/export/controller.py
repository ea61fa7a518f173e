"""What the export of a plant holds beside its set, so that an MPC need not state the model again."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from certify.checker.further.terminal import TerminalCost
from certify.output.terminal import constraints_of
from certify.problem.constants import approximate
from certify.problem.model import System, Variable
from certify.problem.stage_cost import StageCost, quadratic_form


class Routine(NamedTuple):
    name: str
    remark: str
    takes_input: bool
    outputs: list[int]  # the variables are the states and then the inputs
    scalar: bool = False


class ControllerCode:
    """terminal_cost(x) adds stage_cost over `steps` steps of the law, and then `tail` at the last state."""

    def __init__(self, loop: System, terminal: TerminalCost | None) -> None:
        plant, graph, size = loop.plant, loop.graph, len(loop.states)
        assert plant is not None
        assert loop.law is not None
        self.loop, self.plant, self.steps = loop, plant, terminal.steps if terminal else None
        point = [graph.variable(index) for index in range(len(loop.target))]
        first = size + len(plant.disturbances)

        def open_loop(nodes: list[int]) -> list[int]:
            return graph.substitute(plant.undisturbed(nodes), dict(enumerate(point[size:], first)))

        self.constraints = open_loop([limit.node for limit in constraints_of(plant)])
        step = "The next state of the open plant" + ", by the map that approximates its flow" * loop.flows + "."
        self.routines = [
            Routine("step", step, True, open_loop(list(plant.successor))),
            Routine("law", "The input that keeps S invariant.", False, list(loop.law.inputs)),
            Routine(
                "constraints", "Each must be at most 0. They are the limits besides the bounds.", True, self.constraints
            ),
        ]
        if loop.followed:
            self.routines.append(
                Routine("target", "x* and then u*, for the set points in x.", False, list(loop.target.values()))
            )
        self.tail: Routine | None = None
        if loop.cost:
            stage = StageCost.at(loop, point)
            self.routines.append(Routine("stage_cost", "The cost of one step.", True, [stage.node], scalar=True))
            if terminal:
                form = quadratic_form(
                    graph, [list(map(graph.constant, row)) for row in terminal.weight], stage.state_errors
                )
                self.tail = Routine("tail", "The last term of the terminal cost.", False, [form], scalar=True)

    @property
    def everything(self) -> list[Routine]:
        return [*self.routines, self.tail] if self.tail else self.routines

    def variable(self, template: str) -> Callable[[int], str]:
        """Names a variable, by a template for its vector and its place in that."""
        size = len(self.loop.states)
        return lambda index: template.format(*(("x", index) if index < size else ("u", index - size)))

    @property
    def vectors(self) -> dict[str, list[Fraction | None]]:
        """The bounds, and the target unless it follows set points. None is no bound."""
        found: dict[str, list[Fraction | None]] = {}
        for letter, variables in (("x", self.plant.states), ("u", self.plant.inputs)):
            nodes = zip(*map(self._nodes, variables), strict=True)
            for what, column in zip(("target", "low", "high"), nodes, strict=True):
                if what != "target" or not self.loop.followed:
                    found[f"{letter}_{what}"] = [
                        None if at is None else approximate(self.loop.graph, at) for at in column
                    ]
        return found

    def _nodes(self, variable: Variable) -> tuple[int, int | None, int | None]:
        return self.loop.target[variable.name], variable.low, variable.high
