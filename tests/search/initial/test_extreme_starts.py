"""Questions whose numbers are exact, but beyond the doubles in which the search works."""

import pytest
from proved import problem

import certify

VAST = '["-1e300*1e300", "1e300*1e300"]'


def test_a_vast_initial_set_is_refused():
    with pytest.raises(certify.InputError, match="the range of x reaches beyond 1e300"):
        certify.reach(problem("x = [-inf, inf]", 'x = "x/2"', initial=f"x = {VAST}"), steps=2, jobs=1)


def test_a_vast_disturbance_gives_a_counterexample():
    found = certify.reach(problem("x = [-1, 1]", 'x = "x/2 + w"', initial="x = 0", disturbances=f"w = {VAST}"), jobs=1)
    assert (found.verdict, found.step) == ("refuted", 1)
