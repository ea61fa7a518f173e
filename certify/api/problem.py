"""A problem, as the API hands it about."""

from os import PathLike
from pathlib import Path

from certify import examples
from certify.certificate.writing import write_atomically
from certify.problem import limits
from certify.problem.errors import InputError
from certify.problem.files import read_text
from certify.problem.model import System
from certify.problem.reader import read_system

FilePath = str | PathLike[str]


class Problem:
    """A system with its limits. It is always backed by the text of a problem file, which a certificate then holds."""

    def __init__(self, text: str, *, source: str = "problem") -> None:
        """Read the text of a problem file. Errors are `InputError`s, and start with `source`."""
        self._source = source
        self._system = read_system(text, source)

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
    def disturbances(self) -> list[str]:
        return [disturbance.name for disturbance in self._system.disturbances]

    def save(self, path: FilePath) -> None:
        write_atomically(path, self.text)

    def __repr__(self) -> str:
        disturbed = f", disturbances {', '.join(self.disturbances)}" if self.disturbances else ""
        return f"<Problem {self.name!r}: states {', '.join(self.states)}{disturbed}>"


def as_problem(problem: Problem | FilePath) -> Problem:
    if not isinstance(problem, Problem | str | PathLike):
        raise InputError(f"expected a Problem or the path of a problem file, but got a {type(problem).__name__}")
    return problem if isinstance(problem, Problem) else Problem.load(problem)


def fresh_system(problem: Problem | FilePath) -> System:
    """The problem in a graph of its own. A search adds nodes to it, and must not depend on an earlier one's."""
    problem = as_problem(problem)
    return read_system(problem.text, problem._source)
