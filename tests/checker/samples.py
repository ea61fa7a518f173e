"""Small valid certificates, written out rule by rule so that they owe nothing to the search."""

import copy
import json
from contextlib import contextmanager

import pytest

from certify.checker.claims import check_document
from certify.checker.document import read_document
from certify.problem.errors import Rejected
from certify.problem.work import Work


def by(rule, multipliers=None, **more):
    return {"rule": rule, "multipliers": numbers(multipliers or {}), **more}


def numbers(entries):
    return {str(index): str(value) for index, value in entries.items()}


def row(terms, bound, **more):
    return {"terms": numbers(terms), "bound": str(bound), **more}


def faces(low, high, low_proof, high_proof):
    return {"low": str(low), "high": str(high), "low_proof": low_proof, "high_proof": high_proof}


def component(terms, low=0, high=0, *, offset=0, disturbances=None, cover=None):
    return {
        "terms": numbers(terms),
        "offset": str(offset),
        "disturbances": numbers(disturbances or {}),
        "low": str(low),
        "high": str(high),
        "proof": {"rule": "identity"} if cover is None else {"rule": "cover", "cover": cover},
    }


def rows_set(observables, rows, pull_back=0):
    return {"kind": "rows", "observables": observables, "rows": rows, "pull_back": pull_back}


def scalar(dynamics, bounds="[-2, 2]", more=""):
    return f'[states]\nx = {bounds}\n[dynamics]\nx = "{dynamics}"\n{more}'


def planar(x, y, bound=2):
    return f'[states]\nx = [-{bound}, {bound}]\ny = [-{bound}, {bound}]\n[dynamics]\nx = "{x}"\ny = "{y}"\n'


def noise(low, high):
    return f'[disturbances]\nw = ["{low}", "{high}"]\n'


def certificate(problem, **claim):
    rest = {"domain": [], "model": None, "defined": None, "covers": []}
    return {"format": "certify-certificate", "version": 1, "problem": problem, "claims": {"invariant": rest | claim}}


def segment(problem, radius=1, **changes):
    """S = [-radius, radius]. Row 0 is its lower end, and the proofs suit x⁺ = x/2 unless they are changed."""
    claim = {
        "set": rows_set([[0, "x"]], [row({0: -1}, radius), row({0: 1}, radius)]),
        "box": [faces(f"-{radius}", radius, by("linear", {0: 1}), by("linear", {1: 1}))],
        "witness": {"point": ["0"], "radius": ["0.125"]},
        "limits": [by("identity", {0: 1}), by("identity", {1: 1})],
        "successors": [by("identity", {0: "1/2"}), by("identity", {1: "1/2"})],
    }
    return certificate(problem, **claim | changes)


def changed(original, *edits):
    """A copy with new values at paths such as "box.0.low". A path starts at the main claim, or with / at the top."""
    result = copy.deepcopy(original)
    for path, value in zip(edits[::2], edits[1::2], strict=True):
        place = result if path.startswith("/") else result["claims"]["invariant"]
        *parents, last = path.lstrip("/").split(".")
        for key in parents:
            place = place[int(key) if isinstance(place, list) else key]
        place[int(last) if isinstance(place, list) else last] = copy.deepcopy(value)
    return result


def check(written, work=None):
    check_document(read_document(json.dumps(written)), work or Work())


@contextmanager
def failing(obligation):
    """The block must be rejected, and for this obligation."""
    with pytest.raises(Rejected) as failure:
        yield
    assert failure.value.obligation == obligation


def failed(outcome):
    """The obligation that the `command` fixture's run was rejected for."""
    status, out, _ = outcome
    verdict, obligation, *_ = out.split(": ")
    assert (status, verdict) == (1, "Rejected")
    return obligation


BY_COVER = [by("direct", cover=0), by("direct", cover=0)]
BY_MODEL = [by("lifted", {0: "1/2"}), by("lifted", {1: "1/2"})]
HALVING = scalar("x/2")
SHAKEN = scalar("x/2 + w", more=noise("-0.25", "0.5"))

IDENTITY = segment(HALVING)
DIRECT = segment(scalar("x^3"), "0.9", successors=BY_COVER, covers=["s0 b b"])
DEFINED = segment(scalar("x/2 + 0*sqrt(x + 1)"), defined=0, covers=["b"])
AFFINE = segment(scalar("x/2 + 0.25"), model=[component({0: "1/2"}, offset="0.25")], successors=BY_MODEL)
DISTURBED = segment(SHAKEN, model=[component({0: "1/2"}, disturbances={0: 1})], successors=BY_MODEL)
COVERING = {"step": "0.5", "units": ["1"], "radius": "0.25", "cells": "b", "offsets": None, "neighbourhood": "b"}
SAMPLED = changed(
    segment(scalar("x/2 + x^2/8"), model=[component({0: "1/2"}, "-0.2", "0.3")], successors=BY_MODEL),
    *("model.0.proof", {"rule": "samples", "slope": "0.4", "covering": COVERING}),
)
# T = (x, f(x)): the first component only shifts, and the second has a mismatch.
LIFTED = certificate(
    scalar("x/2 + x^2/4"),
    set=rows_set([[0, "x"], [1, "x"]], [row({0: -1}, 2), row({0: 1}, 2), row({1: -1}, "0.5"), row({1: 1}, "0.5")]),
    box=[faces(-2, 2, by("linear", {0: 1}), by("linear", {1: 1})), None],
    witness={"point": ["0"], "radius": ["0.5"]},
    domain=[row({1: 1}, "0.5", multipliers={"3": "1"})],
    limits=[by("identity", {0: 1}), by("identity", {1: 1})],
    model=[component({1: 1}), component({1: "0.5"}, "-0.05", "0.2", cover=0)],
    successors=[by("lifted", {2: 1}), by("lifted", {3: 1}), by("lifted", {2: "0.5"}), by("lifted", {3: "0.5"})],
    covers=["s0 b s0 b x0"],
)
ON_DISC = by("quadratic", {0: "1/2"})  # x - 1 - (x² + y² - 1)/2 = -((x - 1)² + y²)/2
QUADRATIC = certificate(
    planar("x/4 + y/2", "-x/2"),
    set=rows_set([[0, "x"], [0, "y"], [0, "x^2 + y^2"]], [row({2: 1}, 1)]),
    box=[faces(-1, 1, ON_DISC, ON_DISC), faces(-1, 1, ON_DISC, ON_DISC), None],
    witness={"point": ["0", "0"], "radius": ["0.5", "0.5"]},
    limits=[ON_DISC] * 4,
    successors=[by("quadratic", {0: 1})],
)
# Rows 0 to 3 are X, and rows 4 to 7 are X one step on.
MAXIMAL = certificate(
    planar("2*y", "0", 1),
    set={"kind": "maximal", "steps": 1},
    box=[*(faces(-1, 1, by("linear", {low: 1}), by("linear", {low + 1: 1})) for low in (0, 2)), None, None],
    witness={"point": ["0", "0"], "radius": ["1", "0.5"]},
    limits=[by("identity", {number: 1}) for number in range(4)],
    successors=[*(by("identity", {number: 1}) for number in range(4, 8)), *[by("identity")] * 4],
)
# Rows 0 and 1 are X. The condition splits into row 2, x <= 0.5, and row 3, x >= -0.5.
AUDIT = segment(
    HALVING,
    set={"kind": "audit", "conditions": ["abs(x) <= 0.5"]},
    box=[faces("-0.5", "0.5", by("linear", {3: 1}), by("linear", {2: 1}))],
    successors=[by("identity", {number: "1/2"}) for number in range(4)],
)

VALID = {
    "identity": IDENTITY,
    "identity that holds with equality": segment(
        scalar("-x", "[-1, 1]"), successors=[by("identity", {1: 1}), by("identity", {0: 1})]
    ),
    "identity with irrational constants": segment(scalar("x/2 + sqrt(2)/4", '["-pi", "pi"]')),
    "direct": DIRECT,
    "direct with a multiplier": segment(
        scalar("x - x^3/4"),
        successors=[by("direct", {0: "0.5"}, cover=0), by("direct", {1: "0.5"}, cover=0)],
        covers=["b"],
    ),
    "direct with kinks": segment(scalar("x - clip(x/2, -0.2, 0.2) + abs(x)/9"), successors=BY_COVER, covers=["b"]),
    "limit by a cover": segment(
        scalar("x/2", more='[constraints]\nc = "sin(x) <= 0.9"'),
        limits=[by("identity", {0: 1}), by("identity", {1: 1}), by("direct", cover=0)],
        covers=["b"],
    ),
    "definedness by its own cover": DEFINED,
    "definedness by a goal's cover": segment(scalar("sqrt(x + 2) - 1.5"), successors=BY_COVER, covers=["b"]),
    "definedness by an observable": changed(
        segment(scalar("0/(x - 0.5)"), successors=[by("identity")] * 2),
        *("set.observables", [[0, "x"], [1, "x"]], "box", [*IDENTITY["claims"]["invariant"]["box"], None]),
    ),
    "lifted": LIFTED,
    "lifted by samples": SAMPLED,
    "lifted beside another rule": changed(AFFINE, "successors.0", by("identity", {0: "1/2"})),
    "text beyond ASCII": changed(IDENTITY, "/problem", HALVING + "# x⁺ = ½·x 🙂"),
    "lifted with an offset": AFFINE,
    "lifted with the box absorbing the rest": changed(AFFINE, "successors", [by("lifted"), by("lifted", {1: "0.6"})]),
    "box that supports itself": changed(
        IDENTITY, "box.0", faces("-1.5", "1.5", by("linear", {0: "0.9"}), by("linear", {1: "1.1"}))
    ),
    "quadratic": QUADRATIC,
    "pull-back": changed(DIRECT, "set.pull_back", 10_000),
    "maximal": MAXIMAL,
    "audit": AUDIT,
    "audit of X itself": segment(scalar("x/2", "[-1, 1]"), set={"kind": "audit", "conditions": []}),
    "disturbance, lifted": DISTURBED,
    # Known rows 2 and 3 are the faces of W.
    "disturbance, identity": segment(
        SHAKEN, successors=[by("identity", {0: "1/2", 2: 1}), by("identity", {1: "1/2", 3: 1})]
    ),
    "disturbance, direct": segment(
        scalar("x*w", more=noise("-0.5", "0.5")), successors=BY_COVER, covers=["s1 b s0 b b"]
    ),
    "disturbance fixed at an irrational": changed(DISTURBED, "/problem", scalar("x/2 + w", more=noise("pi/8", "pi/8"))),
    "domain row as a known row": segment(
        HALVING,
        domain=[row({0: 2}, 2, multipliers={"1": "2"})],
        successors=[by("identity", {0: "1/2"}), by("identity", {0: 0, 2: "1/4"})],
    ),
}
