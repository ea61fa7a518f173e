"""What the exported programs have in common: two routines, the tables that call for their values, and a preface."""

import textwrap
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from certify.output.export.listing import FAR, watched
from certify.output.margins import Margins, Observed

SHIFTS = "What is added to each of the first margins, to pay for the disturbances until its step."
LOSSES = "How many values follow the states, to bound what these have lost to underflow."


class Routines:
    """`advance` gives the successor and the stages of a point, and `observe` the functions in the observables."""

    def __init__(self, margins: Margins) -> None:
        graph = margins.system.graph
        self.losses = len(margins.successor) - len(margins.system.states)
        self.stages = [stage.node for stage in margins.stages]
        self.watched = watched(graph, [*margins.successor, *self.stages], margins.guards)
        places: dict[tuple[int, tuple[int, ...]], int] = {}
        self.functions: list[Function] = []
        self.observables: list[tuple[int, int]] = []  # the step and the function of each
        for each in margins.observables:
            if (each.node, each.guards) not in places:
                places[each.node, each.guards] = len(places)
                self.functions.append(Function(each, watched(graph, [each.node], each.guards)))
            self.observables.append((each.step, places[each.node, each.guards]))
        self.advanced = [*margins.successor, *self.stages, *self.watched]
        self.observed = [node for each, checks in self.functions for node in (each.node, *checks)]
        self.spans = [(number, *run) for number, stage in enumerate(margins.stages) for run in _runs(stage.steps)]


class Function(NamedTuple):
    observed: Observed
    watched: list[int]


def _runs(steps: tuple[int, ...]) -> list[tuple[int, int]]:
    """The first and the last of each run of consecutive steps."""
    runs = [[step for _, step in run] for _, run in groupby(enumerate(steps), key=lambda pair: pair[1] - pair[0])]
    return [(run[0], run[-1]) for run in runs]


def preface(margins: Margins, tolerance: float) -> list[str]:
    """Lines for the top of a file. They hold nobody's text but ours."""
    lines = [
        "A proved invariant set S, written by certify. It needs no part of certify.",
        "",
        f"A point x is in S if every one of its {margins.count} margins is at most {tolerance or 0!r}.",
        f"A margin that is undefined or overflows is {FAR!r}, and never NaN.",
        "The proof is about exact arithmetic, and these margins are computed in doubles.",
    ]
    if margins.system.flows:
        lines.append("The exact flow from S is in S at each sample, and meets the limits between the samples too.")
        lines.append("The margins and any step here use an approximating map, whose remainder the proof allows for.")
    elif margins.system.discretization:
        lines.append("S is invariant under the discretised map: this holds at the sampling instants.")
    return lines


def c_table(head: str, entries: Iterable[str]) -> list[str]:
    lines = textwrap.wrap(", ".join(entries), 116, break_on_hyphens=False, break_long_words=False)
    return [f"static const {head} = {{", *(f"    {line}" for line in lines), "};\n"]


def c_comment(lines: Iterable[str]) -> list[str]:
    return ["/*", *(f" * {line}".rstrip() for line in lines), " */"]


def remark(text: str) -> str:
    """Somebody's text on one short line of ASCII, with nothing in it that could end or continue a comment."""
    text = ascii(text if len(text) <= 70 else f"{text[:67]}...")
    return text.replace("*/", "* /").replace("/*", "/ *").replace("?", "\\x3f")
