"""What the exported theorem says: the problem over the reals. This is the only part of the exporter that is trusted."""

import re
from collections.abc import Sequence

from certify.coq import nodes
from certify.coq.formulas import Block, entries, formula_definition, given_definition
from certify.coq.terms import binary, numeral
from certify.coq.text import BeyondReach, identifier, wrapped
from certify.problem.files import parse_toml
from certify.problem.inequalities import Limit
from certify.problem.model import InitialSet, System, Variable
from certify.problem.numbers import write_number
from certify.problem.syntax import Comparison, Tree, parse_expression, parse_inequality
from certify.problem.tables import split_tables

Chain = tuple[str, list[Comparison]]  # the links of a variable's bounds or of a constraint, under its name
_METHODS = {"euler": "Euler", "rk4": "RK4"}
NOTHING = "(Block [] [] Always)"


def bounds(variables: Sequence[Variable]) -> list[Chain]:
    chains = []
    for variable in variables:
        name, links = Tree("name", variable.name, (), variable.name), []
        if variable.low is not None:
            links.append(Comparison(parse_expression(variable.low_text), name, strict=False))
        if variable.high is not None:
            links.append(Comparison(name, parse_expression(variable.high_text), strict=False))
        if links:
            chains.append((variable.name, links))
    return chains


def definition(remark: str, name: str, arguments: str, kind: str, body: str) -> str:
    head = f"Definition {name}{f' ({arguments} : list R)' * bool(arguments)} : {kind} :="
    return f"(** {remark} *)\n" * bool(remark) + f"{head}\n{body}."


class Statement:
    """Its text is for the reader, and `system` is their twin for the checker."""

    as_stated = "problem"  # the twin that has no limits but those of `inequalities["X"]`

    def __init__(self, system: System) -> None:
        self._system = system
        self._states, self._disturbances = system.state_names, [each.name for each in system.disturbances]
        self._arguments = "state disturbance" if system.disturbances else "state"
        self.definitions: list[str] = []  # what the reader compares with the problem
        self.auxiliary: list[str] = []  # what only the set uses
        # For each inequality in X and in the conditions, the name under which the reader lists its pieces.
        self.inequalities: dict[str, list[str]] = {"conditions": []}
        self._limits = bounds(system.states)
        self._limits += [(name, parse_inequality(text)) for name, text in system.constraints.items()]
        rule = system.discretization
        self._step_length = parse_expression(rule.step) if rule else None
        self._held = list(dict.fromkeys(rule.hold)) if rule and rule.method != "euler" else []
        self._state()

    def _state(self) -> None:
        system, rule = self._system, self._system.discretization
        if rule and rule.method not in _METHODS:
            raise BeyondReach(f"the method {rule.method!r}")
        box = self._disturbance_box()
        limits = self.written_limits = self._region("The limits.", "X", self._limits)
        # For each inequality of the twin's X, the limits that are its pieces.
        self.pieces = [self.limits_named(name) for name in self.inequalities["X"]]
        if any(limit.written is not None for limit in system.limits):  # the checker works with their worst cases
            self.pieces = [[place] for place in range(len(system.limits))]
            limits = nodes.inequalities(system, [limit.node for limit in system.limits])
        self.limits = limits
        step, held, dynamics, operations = self._map()
        method = _METHODS[rule.method] if rule else "Discrete"
        blocks = [wrapped(block) for block in (step, held, dynamics, operations, limits, box)]
        self.system = "\n".join([f"System {len(self._states)} {len(self._disturbances)} {method}", *blocks])

    def __str__(self) -> str:
        system, text = self._system, "\n".join([*self.definitions, *self.auxiliary])
        text = re.sub(r"\(\*.*?\*\)", "", text, flags=re.DOTALL)
        formulas, given = (set(re.findall(rf"\b{module}\.([\w']+)", text)) for module in ("Formula", "Given"))
        modules = {
            "Formula": [formula_definition(system, name) for name in sorted(formulas)],
            "Given": [given_definition(system, name) for name in system.parameters if identifier(name) in given],
        }
        opening = ["\n".join([f"Module {name}.", *lines, f"End {name}."]) for name, lines in modules.items() if lines]
        return "\n\n".join([*opening, *self.definitions])

    def conditions(self, chains: Sequence[Chain]) -> str:
        """Define the further conditions of an audit, and return their twin."""
        return self._region("The conditions of the audit.", "conditions", chains)

    def starts(self, initial: InitialSet) -> str:
        """Define the initial set, and return its twin."""
        chains = [(name, parse_inequality(text)) for name, text in initial.inequalities.items()]
        ranges = [("", links) for _, links in bounds(initial.ranges)]
        return self._region("The initial set.", "starts", [*ranges, *chains])

    def question(self, horizon: int | None, while_in_box: bool) -> tuple[str, str]:
        """Define what is asked of the initial set. Returns that claim, and the twin of where orbits count."""
        box, premise, (remark, now, step) = NOTHING, "", self._safety()
        if while_in_box and (chains := bounds(self._system.states)):
            box = self._region("The states' bounds.", "in_box", [("", links) for _, links in chains])
            premise, remark = "in_box state -> ", f"{remark}, or until it leaves the bounds"
        self.definitions.append(
            f"(** {remark}. *)\nFixpoint safe (steps : nat) (state : list R) : Prop :=\n  {premise}{now} /\\\n"
            f"  match steps with\n  | O => True\n  | S steps => {step}\n  end."
        )
        if horizon is not None:
            self._define("The last step that is asked about.", "horizon", "", "nat", f"  N.to_nat {horizon}")
        within = "(steps <= horizon)%nat -> " * (horizon is not None)
        return f"(exists x, starts x) /\\ forall x steps, starts x -> {within}safe steps x", box

    def _safety(self) -> tuple[str, str, str]:
        """A remark on `safe`, what that asks of the state, and what of a step."""
        step = f"{self._for_all}defined {self._arguments} /\\ safe steps (f {self._arguments})"
        return "Every orbit from the state is defined and in X at steps 0 to `steps`", "X state", step

    @property
    def _for_all(self) -> str:
        return "forall disturbance, W disturbance -> " * bool(self._disturbances)

    def limits_named(self, name: str) -> list[int]:
        return [place for place, limit in enumerate(self._system.limits) if limit.name == name]

    def compare_centre(self) -> None:
        """A theorem speaks of the centre of W, so the reader must see it."""
        if self._disturbances:
            self.definitions.append(self.auxiliary.pop(0))

    def function(self, name: str, text: str) -> str:
        """Define a function of the states and where it is defined, and return their twin."""
        block = Block(self._system, state=self._states)
        term = block.term(parse_expression(text))
        self.auxiliary.append(definition("", name, "state", "R", block.number(term)))
        self.auxiliary.append(definition("", f"{name}_defined", "state", "Prop", block.condition(block.guards)))
        return block.data([term], block.guards)

    def functions(self, name: str, remark: str, texts: Sequence[tuple[str, str]]) -> str:
        """Define a list of functions of the states, each with a label, and return their twin."""
        block = Block(self._system, state=self._states)
        terms = [(label, block.term(parse_expression(text))) for label, text in texts]
        self.auxiliary.append(definition(remark, name, "state", "list R", block.vector(terms) if terms else "  []"))
        return block.data([term for _, term in terms])

    def curved(self, limits: Sequence[Limit]) -> str:
        """Define the excesses of the limits that a set tightens besides its rows, and return their twin."""
        if any(limit.written is not None for limit in limits):
            raise BeyondReach("a tightened set under a curved constraint that uses a disturbance")
        texts = [(each.name, f"{each.sign}*({each.function}) - ({write_number(each.bound)})") for each in limits]
        return self.functions("curved", "The limits that are not affine, which the set tightens too.", texts)

    def _define(self, remark: str, name: str, arguments: str, kind: str, body: str) -> None:
        self.definitions.append(definition(remark, name, arguments, kind, body))

    def _block(self) -> Block:
        return Block(self._system, state=self._states, disturbance=self._disturbances)

    def _region(self, remark: str, name: str, chains: Sequence[Chain]) -> str:
        block, states, size = Block(self._system, state=self._states), 0, ""
        if name in ("X", "starts"):
            size = f"  length state = {len(self._states)}%nat /\\\n"
        if name == "X":
            states = len(bounds(self._system.states))  # a state's bounds show its name themselves
            if any(limit.written is not None for limit in self._system.limits):
                block, size = self._block(), f"{size}  forall disturbance, W disturbance ->\n"
        parts, self.inequalities[name] = [], []
        for place, (label, links) in enumerate(chains):
            term, count = block.links(links)
            parts.append((label * (place >= states), term))
            self.inequalities[name] += [label] * count
        parts += block.guards
        self._define(remark, name, "state", "Prop", size + block.condition(parts))
        return block.data([], parts)

    def _disturbance_box(self) -> str:
        if not self._disturbances:
            return NOTHING
        block, chains = Block(self._system, disturbance=self._disturbances), bounds(self._system.disturbances)
        parts = [("", block.links(links)[0]) for _, links in chains]
        size = f"  length disturbance = {len(chains)}%nat /\\\n"
        self._define("The disturbances.", "W", "disturbance", "Prop", size + block.condition(parts))
        centre = [
            (name, binary(binary(block.term(low.smaller), "+", block.term(high.larger)), "/", numeral("2")))
            for name, (low, high) in chains
        ]
        self.auxiliary.append(definition("The centre of W.", "W_centre", "", "list R", block.vector(centre)))
        return block.data([term for _, term in centre], parts)

    def _map(self) -> tuple[str, str, str, str]:
        """Define f and `defined`. Returns the twins of the step's length, the held values, the dynamics and guards."""
        rule, arguments = self._system.discretization, self._arguments
        block = Block(self._system, state=self._states, disturbance=self._disturbances, held=self._held)
        equations = [(name, block.term(tree)) for name, tree in self._system.dynamics.items()]
        dynamics = block.data([term for _, term in equations], block.guards)
        if rule is None:
            self._define("The next state.", "f", arguments, "list R", block.vector(equations))
            return NOTHING, NOTHING, dynamics, self._operations("defined")
        step, held = self._length(), self._held_values()
        own = arguments + " held" * bool(self._held)
        self._define("The derivative of the state.", "derivative", own, "list R", block.vector(equations))
        rest = " disturbance" * bool(self._disturbances) + f" (held_values {arguments})" * bool(self._held)
        staged = f"step (fun point => derivative point{rest}) state"
        self._define("The next state.", "f", arguments, "list R", f"  {rule.method} {staged}")
        if rule.method != "rk4":
            return step, held, dynamics, self._operations("defined")
        operations = self._operations("defined_at_start")
        self._define(
            "Where the derivative is defined.", "derivative_defined", own, "Prop", block.condition(block.guards)
        )
        stages = f"at_stages (fun point => derivative_defined point{rest}) {staged}"
        self._define("", "defined", arguments, "Prop", f"  defined_at_start {arguments} /\\\n{wrapped(stages)}")
        return step, held, dynamics, operations

    def _length(self) -> str:
        assert self._step_length
        block = Block(self._system)
        term = block.term(self._step_length)
        self._define("The length of a step.", "step", "", "R", block.number(term))
        return block.data([term])

    def _held_values(self) -> str:
        block = self._block()
        held = [(name, term) for name in self._held for term in entries(block.value(Tree("name", name, (), name)))]
        if held:
            self._define("What is held over a step.", "held_values", self._arguments, "list R", block.vector(held))
        return block.data([term for _, term in held])

    def _operations(self, name: str) -> str:
        system, block = self._system, self._block()
        block.open([*system.parameters, *system.definitions])
        for tree in [*system.dynamics.values(), *filter(None, [self._step_length])]:
            block.term(tree)
        for _, links in [*self._limits, *bounds(system.disturbances)]:
            block.links(links)
        if system.plant and system.controller:
            tables = split_tables(parse_toml(system.plant.text))
            block.read([*tables["target"].values(), *system.controller.target.values(), *tables["cost"].values()])
        remark = "Coq's functions are total. This says that each operation in the problem is defined as written."
        self._define(remark, name, self._arguments, "Prop", block.condition(block.guards))
        return block.data([], block.guards)
