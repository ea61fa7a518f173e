"""Covers in offsets. The core is |e| <= 0.1 for e = x − y², along which a single box of (e, y) suffices."""

import pytest
from checker.samples import by, certificate, changed, faces, failed, planar, row, rows_set

STEP = "y^2 + (x - y^2)/2 + {}*(x - y^2)^2"
SIDES = [(-1, 1.5), (0, 1), (-0.1, 0.1)]  # of x, y and e
HONEST = certificate(
    planar(STEP.format(1), "y"),
    set=rows_set(
        [[0, "x"], [0, "y"], [0, "x - y^2"]],
        [row({at: sign}, sign * end) for at, side in enumerate(SIDES) for sign, end in zip((-1, 1), side, strict=True)],
    ),
    box=[faces(*side, by("linear", {2 * at: 1}), by("linear", {2 * at + 1: 1})) for at, side in enumerate(SIDES)],
    witness={"point": ["0.25", "0.5"], "radius": ["0", "0"]},
    limits=[by("identity", {at: 1}) for at in range(4)],
    successors=[by("identity", {at: 1}) if at in (2, 3) else by("direct", cover=0) for at in range(6)],
    covers=["b"],
    offsets=[2, None],
) | {"version": 3}

FORGERIES = {
    "a step that leaves at the edge of the offsets": ("cover", "/problem", planar(STEP.format(6), "y")),
    "a step that leaves at one end of the line": ("cover", "/problem", planar(STEP.format("6*y^4"), "y")),
    "a step that is undefined within the core": ("cover", "/problem", planar(STEP.format("0.01/(x - 0.5)"), "y")),
    "the same cover in the states": ("cover", "offsets", [None, None]),
    "an observable that is no offset": ("offsets", "offsets", [1, None]),
    "an offset from a state that is offset itself": ("offsets", "offsets", [2, 1]),
    "an offset without bounds": ("offsets", "box.2", None),
}


def test_an_honest_certificate_is_accepted_and_needs_version_3(command):
    assert command(HONEST)[0] == 0
    status, _, err = command(HONEST | {"version": 2})
    assert (status, "'offsets', which needs version 3" in err) == (2, True)


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name, command):
    obligation, *edits = FORGERIES[name]
    assert failed(command(changed(HONEST, *edits))) == obligation
