"""The numbers that turn the flow of a differential equation into a disturbed map. checker/flow.py proves them."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

Range = tuple[Fraction, Fraction]


class Watch(NamedTuple):
    """A limit holds throughout a step if it holds with the margin at the ends of so many equal intervals."""

    intervals: int
    margin: Fraction
    spreads: tuple[Fraction, ...]  # for each look at the undisturbed path: what a disturbance may add there


class Scheme(NamedTuple):
    order: int
    parts: int
    region: tuple[Range, ...]  # of the states, and then of the held values
    while_in_box: bool = False  # the states' own bounds may be left, and are no limits
    remainder: Mapping[str, Fraction] = {}  # for each moving state, how far the solution may be from the path
    watches: tuple[Watch, ...] = ()  # for each limit that uses a moving state
    proof: Mapping[str, Any] = {}  # as it is written


class Refinement(NamedTuple):
    """How a problem with the method "exact" is read. Its f is then only a stand-in, about which nothing is claimed."""

    parts: int = 1  # steps of RK4
    remainder: Mapping[str, Fraction] = {}  # each of these states gets a disturbance of this size, not yet in f
    noises: int = 0  # the last disturbances, before which those go
