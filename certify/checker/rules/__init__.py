"""The rules by which one goal is proved. Only those that a certificate names are loaded.

Each is a file of its name, with `prove(goal, facts, proof)`, which returns only if the goal follows or is left to a
cover. `proof` has the rule's keys.
"""

from enum import Flag, auto
from importlib import import_module
from typing import Any, NamedTuple


class Place(Flag):
    """What a goal is. A rule serves the goals with which it shares one of these."""

    FACE = auto()  # of the core's box, which no cover may prove, since each rests on it
    ANY = auto()  # any other function that must be <= 0
    SUCCESSOR = auto()  # a row of the core, at the next step
    MODELLED = auto()  # the same, where the claim has a linear model
    BRANCH = auto()  # one of the cases of a successor


class Rule(NamedTuple):
    name: str
    version: int  # of the format, from which on it may be used
    keys: tuple[str, ...]
    serves: Place

    def prove(self, goal: Any, facts: Any, proof: Any) -> None:
        import_module(f"{__name__}.{self.name}").prove(goal, facts, proof)


RULES = (
    Rule("linear", 1, ("multipliers",), Place.FACE),
    Rule("identity", 1, ("multipliers",), Place.FACE | Place.ANY),
    Rule("quadratic", 1, ("multipliers",), Place.FACE | Place.ANY),
    Rule("direct", 1, ("multipliers", "cover"), Place.ANY),
    Rule("factor", 2, ("multipliers", "row", "state", "quotient", "rest"), Place.ANY),
    Rule("corners", 2, ("degrees", "multipliers"), Place.SUCCESSOR | Place.BRANCH),
    Rule("lifted", 1, ("multipliers",), Place.MODELLED),
    Rule("norm", 2, ("multipliers", "weights"), Place.MODELLED),
    Rule("contraction", 2, ("ball",), Place.SUCCESSOR),
    Rule("cases", 3, ("gap", "below", "above"), Place.ANY),
    Rule("empty", 3, ("row", "proof"), Place.ANY),
)
# For a component of the linear model, which is bounded on both sides. `model.py` applies them.
MODEL_RULES = {"identity": (), "cover": ("cover",), "samples": ("slope", "covering")}
