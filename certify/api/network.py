"""A neural network from an ONNX file, for a traced function or for a problem file."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from certify.api.problem import FilePath
from certify.arithmetic.floats import Floats
from certify.extras import require_extra
from certify.frontends.comparison import Reading
from certify.frontends.symbols import Symbol, entries_of
from certify.frontends.tables import problem_text
from certify.frontends.terms import Term, entry_term, term_of, written
from certify.problem import arrays
from certify.problem.errors import InputError
from certify.problem.reader import read_system
from certify.problem.syntax import parse_expression
from certify.problem.tables import at, require_name


class Network:
    """A function from a vector of `inputs` numbers to a vector of `outputs`."""

    def __init__(self, path: FilePath, outputs: str | Sequence[str] | None = None) -> None:
        require_extra("onnx", "a network from an ONNX file")
        from certify.frontends.networks.model import Model
        from certify.frontends.networks.reference import require_same_network

        with at(str(path)):
            self._model = Model(path, [outputs] if isinstance(outputs, str) else outputs)
            self.inputs, self.outputs = self._model.inputs, self._model.outputs
            reading = self._reading()
            require_same_network(self._model, reading)
        self._floats = Floats.of(reading.graph, [node for _, node in reading.values])

    def __call__(self, x: Any) -> Any:
        """On symbols, the exact network. On numbers, its value in doubles, at one point or at one in each row."""
        points = np.atleast_1d(np.asarray(x))
        traced = points.dtype == object and any(isinstance(entry, Symbol) for entry in points.flat)
        if points.shape[-1] != self.inputs or (traced and points.size != self.inputs):
            raise InputError(
                f"the network takes a vector of {self.inputs}, but got the shape {points.shape}{self._parts()}"
            )
        shape = (*points.shape[:-1], self.outputs)
        if traced:
            return entries_of(self._model(Term("[", *map(term_of, points.flat))), self.outputs, False).reshape(shape)
        return self._floats(points.reshape(-1, self.inputs).T.astype(float)).T.reshape(shape)

    def text(self, inputs: Sequence[str] | None = None, name: str = "u") -> str:
        """The [parameters] and [definitions] that define `name`, from an expression for each of the inputs.

        These are x1, x2, … unless given. The result is a number if the network has one output, and else a vector.
        """
        return problem_text(self._tables(inputs, name))

    def _tables(self, inputs: Sequence[str] | None, name: str) -> dict[str, Any]:
        texts = [f"x{number + 1}" for number in range(self.inputs)] if inputs is None else list(inputs)
        if len(texts) != self.inputs:
            raise InputError(f"the network takes {self.inputs} input(s), but got {len(texts)}{self._parts()}")
        with at(f"the name {name!r}"):
            require_name(name)
        taken, entries = [name], []
        for text in texts:
            with at(f"the input {text!r}"):
                tree = parse_expression(text)
            taken += tree.names()
            entries.append(Term(text if tree.kind in ("name", "call", "index") else f"({text})"))
        result = self._model(Term("[", *entries))
        [text], definitions, parameters = written(
            [result if self.outputs > 1 else entry_term(result, 0)], taken, f"{name}_"
        )
        return {"parameters": parameters, "definitions": definitions | {name: text}}

    def _reading(self) -> Reading:
        states = {f"x{number + 1}": "0" for number in range(self.inputs)}
        tables = self._tables(None, "u") | {"states": dict.fromkeys(states, (0, 0)), "dynamics": states}
        system = read_system(problem_text(tables), "network")
        values = [
            (f"output {n}", node) for n, node in enumerate(arrays.entries(system.graph, system.names["u"].node), 1)
        ]
        return Reading(system.graph, list(states), values, guards=system.guards)

    def _parts(self) -> str:
        """Which inputs of the file make up ours, if there are several."""
        parts = [f"{math.prod(shape)} for {name!r}" for name, shape in self._model.shapes.items()]
        return f" ({', '.join(parts)}; choose outputs to drop the inputs that they do not need)" * (len(parts) > 1)

    def __repr__(self) -> str:
        return f"<Network of {self.inputs} input(s) and {self.outputs} output(s)>"


def network(path: FilePath, *, outputs: str | Sequence[str] | None = None) -> Network:
    """The network in an ONNX file, as a function for `Problem.from_function` to trace.

    Its weights keep their exact binary values, and it is evaluated over the reals. The file's inputs are joined into
    one vector, and so are its outputs. `outputs` names some of them, and drops the inputs that those do not need.
    """
    return Network(path, outputs)
