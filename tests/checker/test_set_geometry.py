"""The rows, boxes and bounds that the checker builds for itself, against values worked out on paper."""

import json
from fractions import Fraction

import pytest
from checker.robust_samples import TWO_PHASES, in_tube, phase, tightened
from checker.samples import DIRECT, IDENTITY, changed, noise, planar, scalar
from checker.test_joined_forgeries import joined
from checker.test_returning_forgeries import hopping, sheared, tracking
from checker.test_terminal_bounds import values
from flint import arb, arb_mat, ctx, fmpq

from certify.checker.disturbances import disturbance_faces
from certify.checker.document import read_document, read_set
from certify.checker.enclosing.intervals import PRECISION
from certify.checker.further.initial_set import faces
from certify.checker.further.volume import Reasons
from certify.checker.kinds import deviations
from certify.checker.kinds.deviations import Image, Piece
from certify.checker.rules.norm import at_model
from certify.problem.errors import Rejected
from certify.problem.observables import Lift, Observable
from certify.problem.reader import read_system
from certify.problem.work import Work


@pytest.fixture(autouse=True)
def _precision():
    with ctx.workprec(PRECISION):
        yield


def set_of(written):
    document = read_document(json.dumps(written))
    return document.system, read_set(document)


def excesses(system, core, *point):
    return values(system, list(map(Lift(system, core.observables).excess, core.rows)), *point)


def test_the_faces_of_the_states_and_of_w():
    system = read_system(scalar("w", "[-1, 3]", noise(-5, 7)))
    assert values(system, [*faces(system), *disturbance_faces(system)], 10, 20) == [-11, 7, -25, 13]


def test_a_paving_leaves_x_only_beyond_a_strict_limit_as_written():
    system, found = set_of(IDENTITY | {"problem": scalar("x/2", more='[constraints]\nc = "x < 1"')})
    assert values(system, Reasons(system, found, Work())("x2").signed, 1) == [0]


def test_the_model_of_each_state_has_a_mismatch_of_its_own():
    system = read_system(planar("x", "y") + noise(0, 1))
    lift = Lift(system, [Observable(0, "x"), Observable(0, "y")])
    model, ranges = [({1: 2}, {0: 3}), ({0: 5}, {})], [(0, 1), (-2, 4), (-6, 8)]
    node = at_model(lift, system.function("x + y^2").node, model, ranges, {0: 7, 2: 11})
    x, y, w, d, e = point = 13, 17, 19, 23, 29
    expected = 2 * y + 3 * w + d + (5 * x + e) ** 2 + 7 * w * (1 - w) + 11 * (e + 6) * (8 - e)
    assert values(system, [node], *point) == [expected]


def test_an_ellipsoid_as_a_row_and_in_its_box():
    weight, centre = [["1/3", "-2"], ["0", "0.5"]], ["-1/3", "2"]
    system, found = set_of(tightened(planar("0", "0"), [phase()], [], weight, centre))
    assert excesses(system, found, Fraction(26, 3), 6) == [(3 - 8) ** 2 + 2**2 - 1]
    box = found.box(system, {})  # the rows of the inverse are (3, 12) and (0, 2)
    assert [float(end) for end in box[0]] == pytest.approx([-1 / 3 - 153**0.5, -1 / 3 + 153**0.5])
    assert box[1] == (0, 4)


def test_a_returning_core_has_both_sides_of_each_width_and_range():
    system, found = set_of(tracking(ranges=("0.25", "1")))  # |x − y²| <= 0.3 + y/10
    assert excesses(system, found.core, 20, 7) == [28, -30, Fraction(-27, 4), 6]
    assert {step for step, _ in found.observables} == {0}


def test_a_centre_with_a_pole_has_no_box():
    system, found = set_of(tracking(centre="1/y"))
    with pytest.raises(Rejected, match="cannot be bounded"):
        found.box(system, {})


def test_the_steps_to_the_core_count_every_wrapper():
    pulled = changed(DIRECT, "set.pull_back", 5)
    assert set_of(in_tube(TWO_PHASES, 3))[1].pull_back == 7
    assert [set_of(joined(each["claims"]["invariant"]))[1].pull_back for each in (DIRECT, pulled)] == [3, 5]
    system, found = set_of(pulled)
    assert list(found.shifts(system)) == [[0, 0]] * 6


def test_what_a_set_says_of_itself():
    assert set_of(IDENTITY)[1].json() == {"pull_back": 0}
    assert set_of(hopping())[1].json() == {"pull_back": 0, "tube": 3, "cores": 2}
    assert "in one of 2 cores," in set_of(hopping())[1].words()[0]
    assert "in the core," in set_of(sheared())[1].words()[0]
    assert [line.split(":")[0] for line in set_of(TWO_PHASES)[1].words()[2:]] == ["  from step 2"] * 2


def single(entry):
    return arb_mat([[entry]])


def test_a_reach_is_that_of_the_worst_piece_rounded_up():
    assert deviations.root(arb(2)).fmpq() ** 2 > 2
    pieces = [Piece(single(1), single(0)), Piece(single(-2), single(arb(1, 0.5)))]
    [most] = deviations.reach(pieces, single(4))
    assert 7 <= most < 7.001


@pytest.mark.parametrize("radius", [0, 0.25])
@pytest.mark.parametrize("size", [0, fmpq(1, 2**1030), 1])
def test_the_image_of_a_shape_holds_the_longest_vector(size, radius):
    image = Image([Piece(single(0.5), single(radius))], single(1))
    assert image(single(size))[0, 0] >= arb(size) * (0.5 + radius) ** 2


def test_a_shape_without_radii_holds_each_shape_within_them():
    found = deviations._exactly(arb_mat([[0, arb(0, 1)], [0, 0]]))
    assert all(found[i, i] >= 0.5 for i in (0, 1))  # as u·v <= (u² + v²)/2
    assert deviations._exactly(single(arb(1, 2.0**-300)))[0, 0] > 1
