"""The norm rule: a certificate that needs it, and a forgery for each of its requirements."""

import pytest
from checker.samples import by, certificate, changed, faces, row, rows_set, scalar
from checker.simulation import flaw


def component(slope, reach):
    proof = {"rule": "cover", "cover": 0}
    return {"terms": slope, "disturbances": {}, "offset": "0", "low": f"-{reach}", "high": reach, "proof": proof}


def ball(dynamics, reach="0.25", multiplier="0.375", weight="3", slope="0.5"):
    """S is x² <= 1, and the model is x⁺ = slope·x + d with |d| <= reach."""
    sides = [by("quadratic", {0: "0.5"})] * 2
    return certificate(
        scalar(dynamics, "[-1, 1]"),
        set=rows_set([[0, "x"], [0, "x^2"]], [row({1: 1}, 1)]),
        box=[faces(-1, 1, *sides), None],
        witness={"point": ["0"], "radius": ["0.125"]},
        limits=sides,
        model=[component({"0": slope}, reach), component({}, "100")],
        successors=[by("norm", {0: multiplier}, weights={"0": weight})],
        covers=["b"],
    ) | {"version": 2}


SOUND = ball("x/2 + 0.2*x^2")
PUSHED = changed(SOUND, "model.0.disturbances", {"0": "1"}, "successors.0.weights", {"0": "6", "1": "6"})


def pushed(bounds):
    return changed(
        PUSHED,
        "/problem",
        scalar("x/2 + w", "[-1, 1]") + f"\n[disturbances]\nw = {bounds}\n",
        "model.0.low",
        "-0.1",
        "model.0.high",
        "0.1",
    )


FORGERIES = {
    "mismatch beyond its range": ("cover", ball("x/2 + 0.6*x^2")),
    "range beyond the contraction": ("norm", ball("x/2 + 0.6*x^2", reach="0.7")),
    "no weight on the range": ("norm", ball("x/2 + 0.6*x^2", reach="0.7", weight="0")),
    "model that expands": ("norm", ball("1.1*x", slope="1.1")),
    "offset": ("norm", changed(ball("x/2 + 0.6"), "model.0.offset", "0.6")),
    "disturbance at one end": ("norm", pushed("[0, 0.6]")),
    "negative multiplier": ("norm", ball("1.1*x", slope="1.1", multiplier="-1")),
    "negative weight": ("norm", ball("1.1*x", slope="1.1", weight="-1")),
}


@pytest.mark.parametrize("written", [SOUND, pushed("[-0.1, 0.1]")])
def test_a_contraction_absorbs_its_mismatch(written, command):
    assert command(written)[0] == 0


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name, command):
    obligation, written = FORGERIES[name]
    status, out, _ = command(written)
    assert (status, out.split(": ")[:2]) == (1, ["Rejected", obligation])
    assert ("negative" in out) == ("negative" in name)
    assert flaw(written) == "not invariant"


def test_where_it_may_not_stand(command):
    misplaced = (
        SOUND | {"version": 1},
        changed(SOUND, "model", None),
        changed(SOUND, "successors.0.weights", {"1": "1"}),
    )
    assert [command(each)[0] for each in misplaced] == [2, 2, 2]
