"""A problem, as the API hands it about."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from certify import examples
from certify.certificate.writing import write_atomically
from certify.extras import require_extra
from certify.problem import limits
from certify.problem.errors import InputError, warn
from certify.problem.files import read_text
from certify.problem.model import System
from certify.problem.reader import difference, read_system

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FilePath = str | PathLike[str]
Table = Mapping[Any, Any]


class Problem:
    """A system with its limits. It is always backed by the text of a problem file, which a certificate then holds."""

    def __init__(self, text: str, *, source: str = "problem") -> None:
        """Read the text of a problem file. Errors are `InputError`s, and start with `source`."""
        if not isinstance(text, str):
            raise InputError(f"expected text, not a {type(text).__name__}; see Problem.load and Problem.from_dict")
        self._source = source
        self._system = read_system(text, source)
        warn(self._system.doubts)

    @classmethod
    def load(cls, path: FilePath) -> "Problem":
        if str(path) in examples.names() and not Path(path).exists():
            raise InputError(
                f"{path}: no such file; for the bundled problem, first: certify example {path} > {path}.toml"
            )
        return cls(read_text(path, limits.PROBLEM_BYTES), source=str(path))

    @classmethod
    def example(cls, name: str) -> "Problem":
        """One of the bundled problems, such as "building"."""
        return cls(examples.text(name), source=name)

    @classmethod
    def from_dict(cls, tables: Table) -> "Problem":
        """The tables of a problem file, as dicts. A float means the decimal that Python prints for it."""
        from certify.frontends.tables import problem_text

        return cls(problem_text(tables))

    @classmethod
    def from_function(
        cls,
        dynamics: Callable[..., Any],
        states: Table,
        *,
        control: Callable[..., Any] | None = None,
        constraints: Callable[..., Any] | None = None,
        inputs: Table | None = None,
        target: Table | None = None,
        cost: Table | None = None,
        noise: Table | None = None,
        disturbances: Table | None = None,
        discretize: Table | None = None,
        initial: Table | None = None,
        hints: Table | None = None,
        name: str | None = None,
    ) -> "Problem":
        """Run plain functions of numpy vectors on symbols, and record what they compute.

        The calls are `control(x)`, `constraints(x, u)` and `dynamics(x, u, w)`, without `u` if there is no control and
        without `w` if there are no disturbances. `constraints` returns a list or a dict of inequalities. With
        `discretize`, `dynamics` gives the derivative, and `u` is held over each step. A plant has `inputs` in place of
        `control`, and perhaps a `target`, a `cost` and `noise`. The functions never see the set points or the noise.
        """
        from certify.frontends.tracing import traced_tables

        plain = {"name": name, "states": states, "disturbances": disturbances, "discretize": discretize, "hints": hints}
        plain |= {"inputs": inputs, "target": target, "cost": cost, "noise": noise, "initial": initial}
        return cls.from_dict(traced_tables(dynamics, control, constraints, plain))

    @classmethod
    def from_sympy(
        cls,
        dynamics: Table | Sequence[Any],
        states: Table,
        *,
        constraints: Table | Sequence[Any] | None = None,
        inputs: Table | None = None,
        target: Table | None = None,
        cost: Table | None = None,
        noise: Table | None = None,
        disturbances: Table | None = None,
        parameters: Table | None = None,
        definitions: Table | None = None,
        discretize: Table | None = None,
        initial: Table | None = None,
        hints: Table | None = None,
        name: str | None = None,
    ) -> "Problem":
        """The tables of a problem file, with SymPy's symbols as keys and its expressions as values."""
        require_extra("sympy", "a problem from SymPy")
        from certify.frontends.from_sympy import sympy_tables

        tables = {"name": name, "parameters": parameters, "states": states, "disturbances": disturbances}
        tables |= {"definitions": definitions, "discretize": discretize, "hints": hints}
        tables |= {"inputs": inputs, "target": target, "cost": cost, "noise": noise, "initial": initial}
        return cls.from_dict(sympy_tables({**tables, "dynamics": dynamics, "constraints": constraints}))

    @classmethod
    def from_casadi(
        cls,
        dynamics: Any,
        states: Table,
        *,
        constraints: Any = None,
        inputs: Table | None = None,
        target: Table | None = None,
        cost: Table | None = None,
        noise: Table | None = None,
        disturbances: Table | None = None,
        discretize: Table | None = None,
        initial: Table | None = None,
        hints: Table | None = None,
        name: str | None = None,
    ) -> "Problem":
        """From a `casadi.Function` of (x, u, w), without `u` if there are no inputs, and likewise without `w`.

        It gives the next state or, with `discretize`, the derivative. `constraints` is a function of (x, u), each of
        whose values is a comparison or must be at most 0.
        """
        require_extra("casadi", "a problem from CasADi")
        from certify.frontends.from_casadi import casadi_tables

        plain = {"name": name, "states": states, "disturbances": disturbances, "discretize": discretize, "hints": hints}
        plain |= {"inputs": inputs, "target": target, "cost": cost, "noise": noise, "initial": initial}
        return cls.from_dict(casadi_tables(dynamics, constraints, plain))

    @property
    def text(self) -> str:
        return self._system.text

    @property
    def name(self) -> str:
        return self._system.name

    @property
    def states(self) -> list[str]:
        return self._system.state_names

    @property
    def inputs(self) -> list[str]:
        return self._system.input_names

    @property
    def disturbances(self) -> list[str]:
        return [disturbance.name for disturbance in self._system.disturbances]

    def step(
        self, points: "ArrayLike", disturbance: "ArrayLike | None" = None, *, inputs: "ArrayLike | None" = None
    ) -> Any:
        """f at a point, or at each row of an array, in doubles; NaN where it is undefined. This proves nothing.

        The disturbance is the centre of W unless it is given. A plant needs its `inputs`.
        """
        from certify.api.points import successors

        return successors(self._system, points, disturbance, inputs)

    def __eq__(self, other: object) -> bool:
        """As `check` compares problems: comments, layout, labels and hints do not count. [initial] does."""
        if not isinstance(other, Problem):
            return NotImplemented
        return self.text == other.text or difference(self.text, other.text, initial=True) is None

    def __hash__(self) -> int:
        return hash(tuple(self.states))

    def save(self, path: FilePath) -> None:
        write_atomically(path, self.text)

    def __repr__(self) -> str:
        disturbed = f", disturbances {', '.join(self.disturbances)}" if self.disturbances else ""
        driven = f", inputs {', '.join(self.inputs)}" if self.inputs else ""
        return f"<Problem {self.name!r}: states {', '.join(self.states)}{driven}{disturbed}>"


def as_problem(problem: Problem | FilePath) -> Problem:
    if not isinstance(problem, Problem | str | PathLike):
        raise InputError(f"expected a Problem or the path of a problem file, but got a {type(problem).__name__}")
    return problem if isinstance(problem, Problem) else Problem.load(problem)


def system_of(problem: Problem) -> System:
    """The problem as it was read, for certify's own modules. A search takes `fresh_system`."""
    return problem._system


def fresh_system(problem: Problem | FilePath) -> System:
    """The problem in a graph of its own. A search adds nodes to it, and must not depend on an earlier one's."""
    system = fresh_plant(problem)
    if system.inputs:
        raise InputError(f"{system.name} is a plant, but this needs a closed loop: define each input by a law")
    if system.flows:
        raise InputError('this question is about a map, and not proved for the exact flow; write method = "rk4"')
    return system


def fresh_plant(problem: Problem | FilePath) -> System:
    """The same, for a caller that can close the loop of a plant."""
    problem = as_problem(problem)
    return read_system(problem.text, problem._source)
