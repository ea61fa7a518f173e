"""The boxes of a grid or random covering, end by end."""

from fractions import Fraction

import pytest
from checker.samples import COVERING, scalar

from certify.checker.enclosing.cover import Goal
from certify.checker.enclosing.intervals import Interval, exact
from certify.checker.rules.sampling import _Covering, _judge_samples
from certify.problem.errors import Rejected
from certify.problem.reader import read_system


def box(*sides):
    return [Interval(*(exact(Fraction(end)) for end in side)) for side in sides]


def test_the_cells_reach_both_ends_of_the_root():
    covering = _Covering(COVERING | {"cells": "s0 b b"}, box(("-1.1", "1.4")))
    blocks = [block for block, _ in covering._blocks()]
    assert blocks == [[range(-2, 1)], [range(1, 4)]]
    assert [covering._box_of(block) for block in blocks] == [box(("-1.1", "0.25")), box(("0.25", "1.4"))]


def test_a_neighbourhood_reaches_out_on_every_side_that_is_sampled():
    covering = _Covering(COVERING | {"units": ["2", "0"]}, box((-9, 9), (-9, 9)))
    assert covering._grown(box((1, 2), (3, 4))) == box(("0.5", "2.5"), (3, 4))


@pytest.mark.parametrize("change", [{"step": "0"}, {"step": "-1"}, {"radius": "-1"}, {"units": ["1", "-1"]}])
def test_a_length_that_turns_the_cells_inside_out_is_rejected(change):
    with pytest.raises(Rejected, match="not positive"):
        _Covering(COVERING | {"units": ["1", "1"]} | change, box((0, 1), (0, 1)))


def test_a_sample_that_cannot_be_enclosed_fails():
    system = read_system(scalar("1/x"))
    goal = Goal(system.graph.program(system.successor), lambda _: True)
    assert _judge_samples(goal, None, [(box((0, 0)), "sample"), (box((1, 1)), "sample")]) == [False, True]
