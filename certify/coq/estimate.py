"""About how long coqc takes for a file, and how far it has come."""

import re
from collections.abc import Iterator
from math import comb
from typing import Any

from certify.checker.document import Document
from certify.coq.theorem import CHECKER, Parts
from certify.problem.model import System

# Seconds, fitted to the replays of docs/explanation/figures.md.
_START = 1.0
_PER_CHARACTER = 3.5e-5  # of the checker's proofs
_PER_EVIDENCE = 1e-5  # for each character that follows them
_PER_COEFFICIENT = 5.5e-8  # of a Taylor model, for each operand on each leaf
_FUNCTION = 40  # operands that cost as much as one sin or tanh
_PER_GENERATOR = 1.4e-7  # for each operand in each step of a tube
_PER_CURVE = 4e-4  # to bound one smooth function in such a step. The rest of the step costs as much
_PER_FLOW = 7e-6  # for each operand of the map, on each leaf of an exact flow's covers
_CURVES = ("inv", "sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh")


def seconds(document: Document, parts: Parts, text: str) -> float:
    system = document.system
    steps = system.graph.program(system.successor).steps
    operands = sum(
        len(step.args) if step.op == "sum" else 5 if step.op in ("mul", "pow") else _FUNCTION for step in steps
    )
    coefficients = min(comb(len(system.states) + len(system.disturbances) + 3, 3), 40)  # wide models are sparse
    claims = [document.claims[name] for name in document.claims.keys() - parts.left_out]
    leaves = sum(tree.count("b") for tree in _trees(claims))
    own = len(parts.statement) + len(parts.proof)
    covers = leaves * (operands + 500) * coefficients * _PER_COEFFICIENT
    if system.scheme:
        own_trees = list(system.scheme.proof["covers"].values())
        covers += sum(tree.count("b") for tree in _trees(own_trees, within=True)) * operands * _PER_FLOW
    return _START + _PER_CHARACTER * (len(text) - own) + _PER_EVIDENCE * own + covers + _tubes(system, claims)


def _tubes(system: System, claims: list[Any]) -> float:
    moves = sum(int(steps) + 1 for tree in _trees(claims) for steps in re.findall("k([0-9]{1,9})", tree))
    steps = system.graph.program([*system.successor, *(limit.node for limit in system.limits)]).steps
    operands = sum(len(step.args) for step in steps) + 3 * len(system.states) ** 2  # the frame's products
    symbols = max(_generators(claims), default=0) + sum(step.op != "sum" for step in steps)
    curves = sum(step.op in _CURVES for step in steps)
    return moves * (operands * symbols * _PER_GENERATOR + (1 + curves) * _PER_CURVE)


def _generators(written: Any) -> Iterator[int]:
    if isinstance(written, dict) and "generators" in written:
        yield written["generators"]
    elif isinstance(written, dict | list):
        for part in written.values() if isinstance(written, dict) else written:
            yield from _generators(part)


def in_words(seconds: float) -> str:
    return f"{5 * round(seconds / 5)} s" if seconds < 100 else f"{seconds / 60:.0f} min"


class Stages:
    """The long stages of a file, by the byte at which each starts."""

    def __init__(self, text: str) -> None:
        marks = {
            CHECKER: "proving its checker sound",
            "\nModule Evidence.": "replaying the main claim",
            "\nDefinition equation :=": "tying the exact flow to its map",
            "\n(** The claims, for the map. *)": "replaying the main claim",
            "\nDefinition costs :=": "replaying the terminal cost",
            "\nDefinition start_cover_legs": "replaying the orbits from the initial set",
            "\nEnd Evidence.": "matching the statement",
        }
        data = text.encode()
        self._starts = [(data.rfind(mark.encode()), stage) for mark, stage in marks.items() if mark in text]

    def reached(self, log: bytes) -> tuple[str, str]:
        """The stage, from what `coqc -time` has printed, and how much of it is done. A replay is a single sentence."""
        done = max(map(int, re.findall(rb"^Chars \d+ - (\d+) ", log[-2000:], re.MULTILINE)), default=0)
        (first, proving), (last, _), *_ = self._starts
        stage = next((stage for start, stage in reversed(self._starts) if start < done), "reading the statement")
        return stage, f" ({(done - first) / (last - first):.0%})" * (stage == proving)


def _trees(written: Any, within: bool = False) -> Iterator[str]:
    if isinstance(written, dict):
        for key, part in written.items():
            yield from _trees(part, key in ("cover", "covers", "trees"))
    elif isinstance(written, list):
        for part in written:
            yield from _trees(part, within)
    elif within and isinstance(written, str):
        yield written
