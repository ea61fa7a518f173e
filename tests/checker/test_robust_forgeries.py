"""The rules for disturbances: valid certificates, and for each requirement one that only it refuses."""

import pytest
from checker.robust_samples import (
    ARCHED,
    BY_NORM,
    CLIPPED,
    CURVED,
    LINEAR,
    NOISE,
    SWITCHING,
    TWO_PHASES,
    VALID,
    at_corners,
    bound,
    cornered,
    in_tube,
    phase,
    slopes,
    tightened,
)
from checker.samples import DISTURBED, IDENTITY, MAXIMAL, changed, check, failing, noise, planar, row, scalar

from certify.problem.errors import InputError
from certify.problem.limits import PULL_BACK
from certify.problem.work import Work


def with_map(written, dynamics, more=NOISE, bounds="[-2, 2]"):
    return changed(written, "/problem", scalar(dynamics, bounds, more))


TWO_NOISES = "[disturbances]\nv = [-0.3, 0.3]\nw = [-0.3, 0.3]\n"
BOTH = slopes(bound([("0.5", 0), (1, 0), (1, 0)]))
# x takes on 4·y, so what a disturbance does to y shows in x only a step later.
SHEARED = tightened(
    planar("4*y", "w") + NOISE,
    [phase((1, "0.001", "0.001", "0.101", "0.101"), (1, "0.401", "0.401", "0.001", "0.001"))],
    [slopes(bound([(0, 0), (4, 0), (0, 0)], [(0, 0), (0, 0), (1, 0)]))],
    weight=[["1", "0"], ["0", "5"]],
    centre=["0", "0"],
)
ENDS = [at_corners([1], {}, {})] * 2

FORGERIES = {
    "a disturbance that the ellipsoid cannot absorb": ("contraction", with_map(BY_NORM, "x/2 + w", noise(-0.6, 0.6))),
    "two that it can absorb only singly": (
        "contraction",
        changed(with_map(BY_NORM, "x/2 + v + w", TWO_NOISES), "slopes", [BOTH]),
    ),
    "a centre that drifts": ("contraction", with_map(BY_NORM, "x/2 + 0.45 + w")),
    "a W that is off centre": ("contraction", with_map(BY_NORM, "x/2 + w", noise("0.4", "0.6"))),
    "slopes whose radius leaves no room": (
        "contraction",
        changed(with_map(BY_NORM, "0.95*x + w"), "slopes", [slopes(bound([("0.5", "0.45"), (1, 0)]))]),
    ),
    "a piece that leaves no room": (
        "contraction",
        changed(CLIPPED, "set.phases.1.cuts", [], "slopes.1", CLIPPED["claims"]["invariant"]["slopes"][0]),
    ),
    "an ellipsoid too small for the carried disturbance": ("contraction", changed(TWO_PHASES, "set.weight", [["30"]])),
    "an ellipsoid that leaves X": ("ellipsoid", changed(BY_NORM, "set.weight", [["0.49"]])),
    "an ellipsoid off centre": ("ellipsoid", with_map(BY_NORM, "x/2 + w", bounds="[-0.9, 2]")),
    "an ellipsoid within a cut, but not as it is tightened": (
        "ellipsoid",
        changed(TWO_PHASES, "set.weight", [["2.6"]]),
    ),
    "an ellipsoid that breaks a curved limit": ("ellipsoid", changed(CURVED, "set.weight", [["3.5"]])),
    "a flat ellipsoid": ("norm", changed(BY_NORM, "set.weight", [["0"]])),
    "too little growth at once": ("tightening", changed(TWO_PHASES, "set.phases.0.spans.0.growth.1", "0.0099")),
    "growth that forgets the slope": ("tightening", changed(TWO_PHASES, "set.phases.0.spans.1.growth.0", "0.0149")),
    "growth that forgets the phase before": (
        "tightening",
        changed(TWO_PHASES, "set.phases.1.spans.0.growth.3", "0.022"),
    ),
    "growth that serves a span's first step only": (
        "tightening",
        changed(CLIPPED, "set.phases.0.spans.0.growth.0", "0.012"),
    ),
    "too little growth of a curved limit": ("tightening", changed(CURVED, "set.phases.0.spans.0.growth.2", "0.39")),
    "growth that forgets another state": ("tightening", changed(SHEARED, "set.phases.0.spans.1.growth.0", "0.39")),
    "a slope that holds only near the centre": ("slope", changed(TWO_PHASES, "slopes.0.bounds.0.0.radius.0", "0.9")),
    "a disturbance's slope": ("slope", with_map(BY_NORM, "x/2 + 6*w")),
    "a slope that holds only at the centre of W": ("slope", with_map(BY_NORM, "x/2 + w + 60*w^2")),
    "a curved limit's slope": ("slope", changed(CURVED, "slopes.0.bounds.0.1.radius.0", "3.9")),
    "a piece with another's bound": ("slope", changed(CLIPPED, "slopes.0.pieces", [0, 0, 1, 1])),
    "a piece left out": ("slope", changed(CLIPPED, "slopes.0.pieces", [0, 0, 1])),
    "a kink that the cuts do not settle": ("slope", changed(CLIPPED, "set.phases.1.cuts.1", row({0: 1}, "1.1"))),
    "a kink settled on its other side": ("slope", changed(CLIPPED, "slopes.1", slopes(bound([("1.1", 0), (1, 0)])))),
    "a map that is undefined beyond the ellipsoid": ("slope", with_map(BY_NORM, "x/2 + w + 0*sqrt(x + 1.5)")),
    "a map that is undefined for some w": ("slope", with_map(BY_NORM, "x/2 + w + 0*log(w + 0.05)")),
    "a state without bounds": ("root", with_map(BY_NORM, "x/2 + w", bounds="[-inf, 2]")),
    "a corner that fails": ("corners", changed(SWITCHING, "/problem", scalar("w*x", more=noise(-1, "1.001")))),
    "the other corner": ("corners", changed(SWITCHING, "/problem", scalar("w*x", more=noise("-1.001", 1)))),
    "a constant at a corner": (
        "corners",
        changed(SWITCHING, "/problem", scalar("w*x + (1 + w)/1000", more=noise(-1, 1))),
    ),
    "a square, which vanishes at both ends": ("corners", cornered("3*(1 - w^2)*x", *ENDS)),
    "a square that is too high between them": (
        "corners",
        changed(ARCHED, "/problem", scalar("5*w*(1 - w)*x", more=noise(0, 1))),
    ),
    "a disturbance within a symbol": ("corners", cornered("3*sin(pi*w)*x", *ENDS)),
    "a square of a state": ("corners", cornered("x^2 + x/2 + 0*w", *ENDS)),
    "a corner's map that is undefined between them": (
        "definedness",
        changed(SWITCHING, "/problem", scalar("w*x + 0/w", more=noise(-1, 1))),
    ),
    "a tube about a core that is not invariant": (
        "multipliers",
        with_map(in_tube(DISTURBED, 3), "x/2 + w", noise(-1, 1)),
    ),
    "a tube about a plain pull-back": ("pull-back", changed(in_tube(DISTURBED, 3), "set.core.pull_back", 1)),
    "a tube about a false tightened set": ("contraction", changed(in_tube(TWO_PHASES, 3), "set.core.weight", [["30"]])),
    "a tube with a volume": (
        "volume",
        changed(
            in_tube(DISTURBED, 3), "/claims.volume", {"coverage": "0.25", "root": [["-2", "2"]], "tree": "s0 u s0 i0 u"}
        ),
    ),
}

MALFORMED = {
    "needs disturbances": in_tube(IDENTITY, 3),
    "at least one step": in_tube(DISTURBED, 0),
    "unknown kind 'maximal'": changed(in_tube(MAXIMAL, 1), "/problem", MAXIMAL["problem"] + NOISE),
    "unknown kind 'tube'": in_tube(in_tube(DISTURBED, 1), 1),
    "steps in each but the last": changed(BY_NORM, "set.phases", [phase(), phase()], "slopes", [LINEAR] * 2),
    "at least one phase": changed(BY_NORM, "set.phases", [], "slopes", []),
    "a span has no steps": changed(TWO_PHASES, "set.phases.0.spans.0.steps", 0),
    "expected 4 entries": changed(TWO_PHASES, "set.phases.1.spans.0.growth", ["1", "1"]),
    "expected 2 entries": changed(TWO_PHASES, "slopes", [LINEAR]),
    "expected 3 entries": changed(ARCHED, "successors.0.multipliers", [{}, {}]),
    "more steps than": changed(BY_NORM, "set.phases", [phase((PULL_BACK, 1, 1), (1, 1, 1))]),
    "more limits and cuts than": changed(BY_NORM, "set.phases.0.cuts", [row({0: 1}, 2)] * 999),
    "unknown key 'box'": changed(BY_NORM, "box", []),
}


@pytest.mark.parametrize("name", [*VALID, "two states"])
def test_a_valid_certificate_is_accepted_as_version_2_only(name):
    written = VALID.get(name, SHEARED)
    check(written)
    check(written, Work(exact=True))
    with pytest.raises(InputError, match="needs version 2"):
        check(changed(written, "/version", 1))


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name):
    obligation, written = FORGERIES[name]
    with failing(obligation):
        check(written)


@pytest.mark.parametrize("says", MALFORMED)
def test_a_malformed_one_is_bad_input(says):
    with pytest.raises(InputError, match=says):
        check(MALFORMED[says])
