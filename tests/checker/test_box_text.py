from flint import fmpq

from certify.checker.enclosing.cover import box_text
from certify.checker.enclosing.intervals import Interval


def test_a_rejected_leaf_marks_the_ends_that_are_rounded():
    box = [Interval(fmpq(-1, 4), fmpq(1, 3)), Interval(fmpq(0), fmpq(2))]
    assert box_text(box) == "[-0.25, ≈0.333333] × [0, 2]"
