"""Wherever an irrational number is enclosed, the end that is worse for the claim decides."""

import mpmath
import pytest
from checker.robust_samples import BY_NORM, NOISE, bound, slopes
from checker.samples import IDENTITY, changed, check, failing, noise, row, rows_set, scalar
from checker.test_initial_forgeries import growing, initial
from checker.test_mismatch_forgeries import HAIR
from checker.test_returning_forgeries import core, returning
from flint import fmpq

from certify.checker.disturbances import disturbance_box
from certify.checker.enclosing.stepper import Stepper
from certify.checker.further import mismatch, volume
from certify.problem.reader import read_system

BOXES = {
    "W": disturbance_box,
    "W of a tube": lambda system: Stepper.of(system).disturbances,
    "X of a tube": lambda system: Stepper.of(system).bounds,
    "X of a volume": volume.state_box,
    "X and W of a mismatch": mismatch._root,
}


@pytest.mark.parametrize("name", BOXES)
def test_a_box_is_rounded_outward(name):
    sides = BOXES[name](read_system(scalar("x/2 + w", '["pi", "2*pi"]', noise("pi", "2*pi"))))
    assert sides
    with mpmath.workprec(1000):
        for side in sides:
            low, high = (mpmath.mpf(int(end.p)) / int(end.q) for end in side)
            assert 3.14 < low < mpmath.pi < high / 2 < 3.15


def test_w_may_be_one_point():
    assert disturbance_box(read_system(scalar("w", more=noise("0.5", "0.5")))) == [(fmpq(1, 2), fmpq(1, 2))]


def cut_at_zero(text):
    cut = rows_set([[0, "x"], [0, text]], [row({1: 1}, 0)])
    return returning(scalar("-0.5"), [core([0], [1], cut=cut)], ["k1"], [0])


def ellipsoid_below(limit):
    problem = scalar("x/2 + w", more=f'{NOISE}[constraints]\nc = "x + {HAIR} <= {limit}"')
    return changed(BY_NORM, "/problem", problem, "slopes", [slopes(bound([("0.5", 0), (1, 0)], [(1, 0), (0, 0)]))])


PERHAPS_EMPTY = scalar("x/2 + w", more=noise("sin(pi)", "0"))
FORGERIES = {
    "an identity that fails by a hair": ("successor", changed(IDENTITY, "/problem", scalar(f"x/2 + 0.5 + {HAIR}"))),
    "a start a hair outside": ("witness", growing(starts=f'x = [1, 1.5]\nc = "x + {HAIR} <= 1"')),
    "a start that is undefined by a hair": ("witness", growing(witness=[f"1 + 0*sqrt(-{HAIR})"])),
    "a witness a hair outside the core": ("witness", cut_at_zero(f"x + {HAIR}")),
    "a witness at which the cut is undefined": ("witness", cut_at_zero("x + 0*log(-x)")),
    "an ellipsoid a hair outside X": ("ellipsoid", ellipsoid_below(1)),
    "tubes from a start under a W that may be empty": ("root", initial(PERHAPS_EMPTY, "k1h", steps=1)),
    "tubes from a core under a W that may be empty": ("root", returning(PERHAPS_EMPTY, [core([0], [1])], ["k1"], [0])),
}


@pytest.mark.parametrize("written", [cut_at_zero("x"), ellipsoid_below("1.001")])
def test_without_the_hair_it_is_accepted(written):
    check(written)


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name):
    obligation, written = FORGERIES[name]
    with failing(obligation):
        check(written)
