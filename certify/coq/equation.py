"""The statement of an exact flow. `Equation` is trusted, as `Statement` is; `Reduced` only helps to define the set."""

from collections.abc import Sequence
from dataclasses import replace

from certify.coq import nodes
from certify.coq.formulas import Block
from certify.coq.statement import NOTHING, Chain, Statement, bounds, definition
from certify.coq.text import wrapped
from certify.problem.inequalities import Limit
from certify.problem.model import InitialSet, System


class Equation(Statement):
    """The differential equation, with the problem's own disturbances. Its twin's limits may use what is held."""

    def __init__(self, system: System) -> None:
        super().__init__(replace(system, disturbances=tuple(system.own_disturbances)))

    def _state(self) -> None:
        system, arguments = self._system, self._arguments
        box, step, held = self._disturbance_box(), self._length(), self._held_values()
        own, start = arguments + " held" * bool(self._held), f" (held_values {arguments})" * bool(self._held)
        rest = " disturbance" * bool(self._disturbances) + start
        block = self._within_step()
        equations = [(name, block.term(tree)) for name, tree in system.dynamics.items()]
        dynamics = block.data([term for _, term in equations], block.guards)
        self._define("The derivative of the state.", "derivative", own, "list R", block.vector(equations))
        self._define("Where that is defined.", "derivative_defined", own, "Prop", block.condition(block.guards))
        limits = self._timed_limits(own)
        self._operations("defined")
        size = len(self._states)
        self.definitions += [
            "(** The function y solves the equation for one step from the state. *)\n"
            f"Definition solves ({arguments} : list R) (y : R -> list R) : Prop :=\n"
            f"  y 0 = state /\\ forall t, 0 <= t <= step -> length (y t) = {size}%nat /\\\n"
            f"    forall i, (i < {size})%nat ->\n"
            f"      derivable_pt_lim (fun t => (y t).[i]) t (derivative (y t){rest}).[i].",
            definition(
                "What is asked of each point of a step from the state.",
                "allowed",
                f"{arguments} point",
                "Prop",
                f"  X point{rest} /\\ derivative_defined point{rest}",
            ),
        ]
        blocks = [wrapped(each) for each in (step, held, dynamics, NOTHING, limits, box)]
        self.system = "\n".join([f"System {len(self._states)} {len(self._disturbances)} Euler", *blocks])

    def _within_step(self) -> Block:
        return Block(self._system, state=self._states, disturbance=self._disturbances, held=self._held)

    def _timed_limits(self, arguments: str) -> str:
        """While orbits are followed only in the states' bounds, those are no limits."""
        assert self._system.scheme
        block, states = self._within_step(), len(bounds(self._system.states))
        chains = list(enumerate(self._limits))[states * self._system.scheme.while_in_box :]
        parts = [(label * (place >= states), block.links(links)[0]) for place, (label, links) in chains]
        parts += block.guards
        size = f"  length state = {len(self._states)}%nat /\\\n"
        self._define("The limits.", "X", arguments, "Prop", size + block.condition(parts))
        return block.data([], parts)

    def conditions(self, chains: Sequence[Chain]) -> str:
        remark = "The set that is audited: the limits at a sample, and then the conditions."
        return self._region(remark, "conditions", [*self._limits, *chains])

    def _flows(self, given: str, end: str) -> str:
        return (
            f"defined {given} /\\ (exists y, solves {given} y) /\\\n"
            f"    (forall y z t, solves {given} y -> solves {given} z -> 0 <= t <= step -> y t = z t) /\\\n"
            f"    forall y, solves {given} y -> (forall t, 0 <= t <= step -> allowed {given} (y t)) /\\ {end} (y step)"
        )

    @property
    def invariance(self) -> str:
        given, premise = ("x w", "S x -> W w") if self._disturbances else ("x", "S x")
        return f"(exists x, S x) /\\\n  forall {given}, {premise} -> allowed {given} x /\\ {self._flows(given, 'S')}"

    def _safety(self) -> tuple[str, str, str]:
        remark = "For so many steps from the state there is just one solution, which is allowed throughout"
        return remark, f"{self._for_all}allowed {self._arguments} state", self._flows(self._arguments, "safe steps")


class Reduced(Statement):
    """The disturbed map, as the nodes of the checker's own graph. What the reader sees is the `equation`."""

    as_stated = "unlimited"

    def __init__(self, system: System, *, merge: bool) -> None:
        """theories/Slopes.v merges all sums, and would not know the map again unless they are merged here too."""
        self._sums = nodes.merged if merge else str
        super().__init__(system)

    def _state(self) -> None:
        system, self.equation = self._system, Equation(self._system)
        box, operations = self._disturbance_box(), self._operations("defined")
        self.pieces = [[place] for place in range(len(system.limits))]
        self.limits, limits = "map_limits", nodes.inequalities(system, [each.node for each in system.limits])
        blocks = (NOTHING, NOTHING, self._sums(nodes.block(system, system.successor)), operations, self.limits, box)
        self.system = "\n".join(
            [f"System {len(self._states)} {len(self._disturbances)} Discrete", *map(wrapped, blocks)]
        )
        words = {"f": "successor", "defined": "step_defined", "X": "in_X", "W": "in_W", "W_centre": "centre"}
        self.auxiliary = [
            f"Definition {self.limits} :=\n{wrapped(self._sums(limits))}.",
            f"Definition problem := {self.system}.",
            "\n".join(f"Local Notation {word} := ({meaning} problem)." for word, meaning in words.items()),
        ]

    def __str__(self) -> str:
        return str(self.equation)

    def conditions(self, chains: Sequence[Chain]) -> str:
        """They repeat the problem's limits, since the map's are tighter and must not cut an audited set."""
        twin = self.equation.conditions(chains)
        self.inequalities = {"X": [], "conditions": self.equation.inequalities["conditions"]}
        kept = (
            "(states problem) (disturbances problem) Discrete (step_length problem) (held problem) (dynamics problem)"
        )
        body = wrapped(f"System {kept} (operations problem) {NOTHING} (disturbance_box problem)")
        self.auxiliary.append(f"Definition {self.as_stated} :=\n{body}.")
        return twin

    def starts(self, initial: InitialSet) -> str:
        return self.equation.starts(initial)

    def question(self, horizon: int | None, while_in_box: bool) -> tuple[str, str]:
        return self.equation.question(horizon, while_in_box)

    def function(self, name: str, text: str) -> str:
        node, guards = self._system.function(text)
        twin = self._twin(name, nodes.grouped(self._system, [len(self._states)], [node], sorted(guards)))
        self.auxiliary.append(definition("", name, "state", "R", f"  (values [state] {twin}).[0]"))
        self.auxiliary.append(definition("", f"{name}_defined", "state", "Prop", f"  holds [state] {twin}"))
        return twin

    def curved(self, limits: Sequence[Limit]) -> str:
        twin = self._twin("curved", nodes.block(self._system, [limit.node for limit in limits]))
        self.auxiliary.append(definition("", "curved", "state", "list R", f"  values [state] {twin}"))
        return twin

    def _twin(self, name: str, block: str) -> str:
        self.auxiliary.append(f"Definition {name}_block :=\n{wrapped(self._sums(block))}.")
        return f"{name}_block"
