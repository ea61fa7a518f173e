"""Bounds at the ends of the range of doubles get a set or a reason, and never a crash."""

import pytest
from commands import certify as command
from proved import problem

import certify


def test_a_vast_bound_is_as_good_as_none():
    certificate = certify.run(problem("x = [-1e300, 1e300]", 'x = "x/2 + x^2"'), jobs=1)
    assert certificate.contains([[-0.9], [0.45], [0.55]]).tolist() == [True, True, False]


EXTREMES = problem("x = [-1e-300, 1e-300]; y = [-1e300, 1e300]", 'x = "x/2"; y = "y/2 + x + sin(y)/4"')


@pytest.mark.parametrize("maximal", [False, True])
def test_a_box_of_both_extremes_is_proved_whole(maximal):
    assert certify.run(EXTREMES, maximal=maximal, jobs=1).contains([[0, 1e299], [1e-299, 0]]).tolist() == [True, False]


@pytest.mark.parametrize("words", ["assumptions", "mismatch --depth 1 --covering grid"])
def test_bounds_too_close_for_doubles_are_named(words, tmp_path):
    EXTREMES.save(tmp_path / "p.toml")
    status, out, err = command(*words.split(), tmp_path / "p.toml", "--jobs", 1)
    assert "could not finish" not in err
    assert status == 3
    assert words == "assumptions" or "the bounds of x are too close together" in out
