"""A problem as read: the map, the limits and the disturbances."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as made
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from certify.problem.doubts import doubts_of
from certify.problem.errors import InputError, warn
from certify.problem.field import Field, RightSide
from certify.problem.graph import Graph
from certify.problem.inequalities import Limit, Splitter
from certify.problem.limits import WEIGHTS
from certify.problem.plant import Controller, Cost, Law, Target
from certify.problem.scheme import Refinement, Scheme
from certify.problem.scope import Effort, Value, evaluate
from certify.problem.syntax import Comparison, Tree, parse_expression, parse_inequality, substituted


class Variable(NamedTuple):
    """A state, disturbance or input. Its bounds are constant nodes, or None where they are infinite."""

    name: str
    low: int | None
    high: int | None
    low_text: str
    high_text: str


class Discretization(NamedTuple):
    method: str
    step: str
    hold: tuple[str, ...]
    length: Value  # of the step


class InitialSet(NamedTuple):
    """The states at which every condition is defined and holds. The ranges' finite ends are among the conditions."""

    ranges: tuple[Variable, ...]
    conditions: tuple[Limit, ...]
    inequalities: Mapping[str, str]  # as written, by name


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """x⁺ = f(x, w), with limits on x. In the graph, the states are the first variables and the disturbances follow.

    An open plant has `inputs`, which are the last variables. Closing its loop gives a system that has none.
    """

    text: str
    name: str
    graph: Graph
    states: tuple[Variable, ...]
    disturbances: tuple[Variable, ...]
    parameters: Mapping[str, Tree]
    definitions: Mapping[str, Tree]  # each after those that it uses
    dynamics: Mapping[str, Tree]
    constraints: Mapping[str, str]
    discretization: Discretization | None
    names: Mapping[str, Value]
    disturbed_names: Mapping[str, str]  # a name, and a disturbance that it depends on
    successor: tuple[int, ...]  # f(x, w)
    guards: tuple[int, ...]  # f(x, w), with every definition and constraint, is defined where these are
    limits: tuple[Limit, ...]  # X: the finite state bounds, then the constraints
    equilibrium_hint: tuple[int, ...] | None  # a plant's leaves out the set points
    doubts: tuple[str, ...]  # where the text may not say what its author meant
    inputs: tuple[Variable, ...] = ()
    target: Target = made(default_factory=dict)  # an open plant has only the given ones
    cost: Cost | None = None  # Q weighs the plant's own states, which leave out the set points
    set_points: tuple[
        str, ...
    ] = ()  # the states and inputs with a range in [target]. The last states are their targets
    noise: tuple[str, ...] = ()  # the states in [noise]. The last disturbances are their noise
    plant: "System | None" = None  # of a closed loop: the open plant, in the same graph
    controller: Controller | None = None  # and what closed it, as written
    law: Law | None = None  # and as read
    initial: InitialSet | None = None
    refinement: Refinement = Refinement()  # noqa: RUF009 - it cannot change
    scheme: Scheme | None = None  # of an exact flow that `flow.as_map` has made a map
    stated: tuple[Limit, ...] | None = None  # and X as the problem has it, since `limits` then asks for more
    _functions: dict[str, Value] = made(default_factory=dict)

    @property
    def state_names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def state_nodes(self) -> list[int]:
        return [self.graph.variable(index) for index in range(len(self.states))]

    @property
    def disturbance_nodes(self) -> list[int]:
        return [self.graph.variable(len(self.states) + index) for index in range(len(self.disturbances))]

    @property
    def input_names(self) -> list[str]:
        return [each.name for each in self.inputs]

    @property
    def constant_states(self) -> list[int]:
        """The indices of the states with x⁺ = x, whatever x and w are."""
        return [index for index, node in enumerate(self.state_nodes) if self.successor[index] == node]

    @property
    def moving_states(self) -> list[int]:
        """The indices of the other states."""
        return sorted(set(range(len(self.states))).difference(self.constant_states))

    @property
    def own_state_names(self) -> list[str]:
        return self.state_names[: len(self.states) - len(self.set_points)]

    @property
    def followed(self) -> list[int]:
        """The indices of the constant states on which the target may depend. Each is its own target."""
        nodes = zip(self.state_names, self.state_nodes, strict=True)
        return [index for index, (name, node) in enumerate(nodes) if self.target.get(name) == node]

    @property
    def steered(self) -> list[int]:
        """The indices of the other states."""
        return sorted(set(range(len(self.states))).difference(self.followed))

    @property
    def fair_noise(self) -> bool:
        """Whether the law sees the true state at the centre of W."""
        noises = self.disturbance_nodes[len(self.disturbances) - len(self.noise) :]
        return all(self.graph.value(centre) == 0 for centre in self.undisturbed(noises))

    @cached_property
    def vector_field(self) -> Field | None:
        """What [discretize] approximates. It is built on demand, since new nodes would reorder the later ones."""
        if not (rule := self.discretization):
            return None
        side = RightSide(self.graph, self.dynamics, self.definitions, self.names, rule.hold)
        first = len(self.states) + len(self.disturbances) + len(self.inputs)
        # A filter changes the inputs, and so all that is held with them, even under a law that is constant.
        used = (name for name in rule.hold if self.plant and self.graph.variables(self.plant.names[name].node))
        return Field.of(side, rule.length.node, first, Effort(WEIGHTS), set(used))

    @property
    def field(self) -> Field:
        assert self.vector_field is not None
        return self.vector_field

    @property
    def flows(self) -> bool:
        """Whether the problem is about the exact flow."""
        return self.discretization is not None and self.discretization.method == "exact"

    @property
    def stated_limits(self) -> tuple[Limit, ...]:
        return self.limits if self.stated is None else self.stated

    @property
    def own_disturbances(self) -> list[Variable]:
        """Without the remainders, which come just before the noise."""
        last = len(self.disturbances) - len(self.noise)
        return [*self.disturbances[: last - len(self.refinement.remainder)], *self.disturbances[last:]]

    def undisturbed(self, nodes: Sequence[int]) -> list[int]:
        """The nodes with w at the centre of W."""
        centre = {
            len(self.states) + index: self.graph.combine(
                (Fraction(1, 2), end) for end in (low, high) if end is not None
            )
            for index, (_, low, high, _, _) in enumerate(self.disturbances)
        }
        return self.graph.substitute(nodes, centre)

    @cached_property
    def worst_cases(self) -> dict[str, Value]:
        """The functions of the limits that use a disturbance or a time, by their labels, which are no expressions."""
        found = (*self.stated_limits, *self.limits)
        return {limit.function: limit.value for limit in found if limit.written is not None}

    def function(self, text: str) -> Value:
        """A function of the states, written with the problem's names."""
        if text in self.worst_cases:
            return self.worst_cases[text]
        if text not in self._functions:
            tree = parse_expression(text, self.names)
            refuse_disturbances(tree, self.disturbed_names)
            self._functions[text] = evaluate(self.graph, tree, self.names)
        return self._functions[text]

    def label(self, limit: Limit) -> str:
        """The text of a limit's function. From now on `function` gives the limit's own value for it, unread."""
        if self._functions.setdefault(limit.function, limit.value) != limit.value:
            raise InputError(f"{limit.function[:80]!r} stands for two different functions")
        return limit.function

    def conditions(self, texts: Sequence[str]) -> list[Limit]:
        """Further inequalities on the states, split as the constraints are."""
        splitter = Splitter(self.graph, self.names, self.definitions)
        found = []
        for number, text in enumerate(texts, 1):
            try:
                links = parse_inequality(text, self.names)
                found += read_limits(splitter, f"condition {number}", links, self.disturbed_names)
            except InputError as error:
                raise type(error)(f"condition {number}, {text[:80]!r}: {error}") from None
            warn(f"condition {number}: {doubt}" for link in links for doubt in doubts_of(link, self.graph, self.names))
        return found

    def reworded(self, conditions: Sequence[str], known: Collection[str]) -> list[str]:
        """The conditions, with each parameter and definition that is not among the known names written out."""
        foreign = {name: tree for name, tree in {**self.parameters, **self.definitions}.items() if name not in known}
        links = [link for text in conditions for link in parse_inequality(text)]
        needed = {name for link in links for name in (*link.smaller.names(), *link.larger.names())}
        for name in reversed(foreign):
            if name in needed:
                needed.update(foreign[name].names())
        meanings: dict[str, str] = {}
        effort = Effort()

        def written_out(text: str) -> str:
            text = substituted(text, meanings)
            effort.spend(len(text) // 16)
            return text

        for name, tree in foreign.items():
            if name in needed:
                meanings[name] = f"({written_out(tree.text)})" if tree.parts else written_out(tree.text)
        return [written_out(text) if meanings else text for text in conditions]


def read_limits(
    splitter: Splitter, name: str, links: Sequence[Comparison], disturbed_names: Mapping[str, str]
) -> list[Limit]:
    found = []
    for comparison in links:
        for side in (comparison.smaller, comparison.larger):
            refuse_disturbances(side, disturbed_names)
        found += splitter.limits(name, comparison)
    return found


def refuse_disturbances(tree: Tree, disturbed_names: Mapping[str, str]) -> None:
    for name in tree.names():
        if name in disturbed_names:
            through = "" if disturbed_names[name] == name else f" through '{name}'"
            raise InputError(f"it uses the disturbance '{disturbed_names[name]}'{through}, but may use states only")


def refuse_inexact(limits: Sequence[Limit]) -> None:
    """For a claim that needs all of X, and not just a part of it."""
    if limit := next((each for each in limits if not each.exact), None):
        raise InputError(
            f"the worst disturbance for '{limit.name}' has no closed form, so X is known only from within; "
            "this question needs X exactly"
        )


def refuse_strict(limits: Sequence[Limit]) -> None:
    """A claim about exactly the written set cannot afford the margin with which < is read, nor a mere bound."""
    for limit in limits:
        if limit.strict:
            raise InputError(
                f"'{limit.name}' is a strict inequality, whose margin could flip the verdict; write <= or >="
            )
    refuse_inexact(limits)
