"""A plant's law, target and stage cost, as the theorem `terminal_cost` states them. The reader trusts this too."""

from collections.abc import Sequence
from typing import Any

from certify.coq.formulas import Block, entries
from certify.coq.statement import Statement, definition
from certify.coq.terms import Term, numeral
from certify.coq.text import listed
from certify.problem.files import parse_toml
from certify.problem.model import System
from certify.problem.plant import set_point_of
from certify.problem.tables import split_tables


class Costs:
    """Adds its definitions to the statement. `twins` are the first fields of `Cost` in theories/Terminal.v."""

    def __init__(self, system: System, statement: Statement) -> None:
        assert system.plant
        assert system.controller
        self._system, self._statement, inputs = system, statement, system.plant.input_names
        tables = split_tables(parse_toml(system.plant.text))
        given = {name: set_point_of(name) if isinstance(at, list) else at for name, at in tables["target"].items()}
        followed = {system.state_names[index]: system.state_names[index] for index in system.followed}
        target = {**dict.fromkeys(system.state_names, "0"), **given, **system.controller.target, **followed}
        self.laws = [(name, system.controller.law[name]) for name in inputs]
        self.states, self.inputs = ([(name, target[name]) for name in names] for names in (system.state_names, inputs))
        self.argument = " state" * bool(followed)
        statement.compare_centre()
        self.twins = [
            self._vector("The law, when it sees the true state.", "law", "state", self.laws),
            self._vector("The target.", "target_state", self.argument.strip(), self.states),
            self._vector("", "target_input", self.argument.strip(), self.inputs),
            self._weight("The weights of the stage cost.", "Q_weight", tables["cost"]["Q"]),
            self._weight("", "R_weight", tables["cost"]["R"]),
        ]
        body = (
            f"  quadratic Q_weight (minus state {self.target('state')})"
            f" + quadratic R_weight (minus input {self.target('input')})"
        )
        statement.definitions.append(definition("", "stage_cost", "state input", "R", body))

    def target(self, of: str) -> str:
        return f"(target_{of}{self.argument})" if self.argument else f"target_{of}"

    def _vector(self, remark: str, name: str, arguments: str, labelled: Sequence[tuple[str, Any]]) -> str:
        block = Block(self._system, state=self._system.state_names)
        terms = [(label, term_of(block, written)) for label, written in labelled]
        self._statement.definitions.append(definition(remark, name, arguments, "list R", block.vector(terms)))
        return block.data([term for _, term in terms])

    def _weight(self, remark: str, name: str, written: Any) -> str:
        block = Block(self._system)
        value = block.read(written)
        assert isinstance(value, list)
        if isinstance(value[0], list):
            rows = list(map(entries, value))
            body = block.array("", [list(row) for row in rows])
        else:
            diagonal = entries(value)
            rows = [[each if i == j else numeral("0") for j in range(len(value))] for i, each in enumerate(diagonal)]
            body = block.array("diagonal", list(diagonal))
        self._statement.definitions.append(definition(remark, name, "", "list (list R)", body))
        return listed(list(map(block.data, rows)))


def term_of(block: Block, written: Any) -> Term:
    """A number or a text, of the problem file or of the certificate."""
    (term,) = entries(block.read(written))
    return term
