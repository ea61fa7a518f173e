"""The reader's entry: from the text of a problem file, and a plant's controller, to a `System`."""

from dataclasses import replace
from pathlib import Path

from certify.problem import limits
from certify.problem.assembly import assemble
from certify.problem.closing import close_loop
from certify.problem.comparison import first_difference
from certify.problem.errors import TooLarge
from certify.problem.files import parse_toml
from certify.problem.graph import Graph
from certify.problem.model import System
from certify.problem.plant import Controller, extended
from certify.problem.scheme import Refinement, Scheme
from certify.problem.tables import at, split_tables

__all__ = ["close_loop", "difference", "read_system", "reduced", "refined", "reread"]


def read_system(
    text: str, source: str = "problem", graph: Graph | None = None, refinement: Refinement | None = None
) -> System:
    """Read a problem's text. Errors start with `source`. Two problems read into one graph can be compared."""
    graph = graph or Graph()
    with at(source):
        if len(text) > limits.PROBLEM_BYTES:
            raise TooLarge(f"the problem is larger than the limit of {limits.PROBLEM_BYTES:,} bytes")
        document = parse_toml(text)
        name = str(document.get("name", Path(source).stem))
        return assemble(extended(split_tables(document)), graph, text, name, refinement or Refinement())


def reread(system: System) -> System:
    """The same system in a graph of its own, for work that adds nodes."""
    return reduced(system, system.scheme) if system.scheme else refined(system, system.refinement)


def refined(system: System, refinement: Refinement) -> System:
    """In a graph of its own, and with no scheme."""
    again = replace(read_system(system.text, refinement=refinement), name=system.name)
    return close_loop(again, system.controller) if system.controller else again


def reduced(system: System, scheme: Scheme) -> System:
    """The disturbed map that stands for an exact flow, in a graph of its own."""
    from certify.problem.flow import as_map

    return as_map(refined(system, Refinement(1, scheme.remainder, len(system.noise))), scheme)


def difference(text: str, other_text: str, controller: Controller | None = None, initial: bool = False) -> str | None:
    """The first part in which two problems differ, or None. Comments, layout, labels and hints do not count.

    Plants are compared under the controller too: x^u and exp(u*log(x)) are one function, until the law is u = 2.
    """
    graph = Graph()
    one, other = (read_system(each, graph=graph) for each in (text, other_text))
    if (part := first_difference(one, other, initial)) or not controller:
        return part
    return first_difference(close_loop(one, controller), close_loop(other, controller), initial)
