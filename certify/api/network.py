"""A neural network from an ONNX file, for a traced function or for a problem file."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from certify.api.problem import FilePath
from certify.arithmetic.floats import Floats
from certify.extras import require_extra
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

    def __init__(self, path: FilePath) -> None:
        require_extra("onnx", "a network from an ONNX file")
        from certify.frontends.networks import Layers

        self._layers = Layers(path)
        self.inputs, self.outputs = self._layers.inputs, self._layers.outputs

    def __call__(self, x: Any) -> Any:
        """On symbols, the exact network. On numbers, its value in doubles, at one point or at one in each row."""
        points = np.atleast_1d(np.asarray(x))
        traced = points.dtype == object and any(isinstance(entry, Symbol) for entry in points.flat)
        if points.shape[-1] != self.inputs or (traced and points.size != self.inputs):
            raise InputError(f"the network takes a vector of {self.inputs}, but got the shape {points.shape}")
        shape = (*points.shape[:-1], self.outputs)
        if traced:
            return entries_of(self._layers(Term("[", *map(term_of, points.flat))), self.outputs, False).reshape(shape)
        return self._floats(points.reshape(-1, self.inputs).T.astype(float)).T.reshape(shape)

    def text(self, inputs: Sequence[str] | None = None, name: str = "u") -> str:
        """The [parameters] and [definitions] that define `name`, from an expression for each of the inputs.

        These are x1, x2, … unless given. The result is a number if the network has one output, and else a vector.
        """
        return problem_text(self._tables(inputs, name))

    def _tables(self, inputs: Sequence[str] | None, name: str) -> dict[str, Any]:
        texts = [f"x{number + 1}" for number in range(self.inputs)] if inputs is None else list(inputs)
        if len(texts) != self.inputs:
            raise InputError(f"the network takes {self.inputs} input(s), but got {len(texts)}")
        with at(f"the name {name!r}"):
            require_name(name)
        taken = [name]
        for text in texts:
            with at(f"the input {text!r}"):
                taken += parse_expression(text).names()
        result = self._layers(Term("[", *map(Term, texts)))
        [text], definitions, parameters = written(
            [result if self.outputs > 1 else entry_term(result, 0)], taken, f"{name}_"
        )
        return {"parameters": parameters, "definitions": definitions | {name: text}}

    @cached_property
    def _floats(self) -> Floats:
        states = {f"x{number + 1}": "0" for number in range(self.inputs)}
        tables = self._tables(None, "u") | {"states": dict.fromkeys(states, (0, 0)), "dynamics": states}
        system = read_system(problem_text(tables), "network")
        return Floats.of(system.graph, arrays.entries(system.graph, system.names["u"].node))

    def __repr__(self) -> str:
        return f"<Network of {self.inputs} input(s) and {self.outputs} output(s)>"


def network(path: FilePath) -> Network:
    """The dense network in an ONNX file, as a function for `Problem.from_function` to trace.

    Its weights keep their exact binary values, and it is evaluated over the reals.
    """
    return Network(path)
