"""Sets that are kept with equality through kinks and jumps."""

from fractions import Fraction

import pytest
from proved import problem

import certify
from certify.search.audit import attempt

DRIFT = problem("e = [-0.5, 0.5]; g = [1.5, 4]", 'e = "e + (1 - g)*e/20"; g = "g + e^2/10"')
STICKING = problem("x = [0, 1]; v = [0, 1]", 'x = "x"; v = "where(v > 0.25, v - 0.25, where(v < 0, 9, 0))"')
PROVED = {
    "a stopping distance": (certify.Problem.example("braking"), ["gap >= speed^2/12 + 0.1*speed"]),
    "a barrier filter": (certify.Problem.example("barrier_filter"), []),
    "cruise control": (certify.Problem.example("cruise_lead"), ["spare >= 0", "demand >= -6"]),
    "a wedge": (DRIFT, ["g + abs(e)/2 <= 4"]),
    "a jump that is only touched": (STICKING, []),
    "a kink in the set": (problem("x = [-1, 1]; y = [-1, 1]", 'x = "y"; y = "x"'), ["min(x, y) <= 0"]),
}


@pytest.mark.parametrize("name", PROVED)
def test_it_is_proved(name):
    assert certify.audit(*PROVED[name], jobs=1).verdict == "proved"


def test_the_stopping_distance_of_continuous_time_is_too_short():
    result = certify.audit(certify.Problem.example("braking"), ["gap >= speed^2/12"], jobs=1)
    gap, speed = map(Fraction, result.point.values())
    assert gap >= speed**2 / 12
    assert gap - speed / 10 < max(speed - Fraction(3, 5), 0) ** 2 / 12


@pytest.mark.parametrize(
    "dynamics", ["min(x + 0.5, 1) + max(1e-30 - abs(x - 1/3), 0)*3e29", "where(abs(x - 1/3) < 1e-30, 2, min(2*x, 1))"]
)
def test_a_sliver_that_no_float_meets_is_refuted(dynamics):
    result = certify.audit(problem("x = [0, 1]", f'x = "{dynamics}"'), jobs=1)
    assert result.verdict == "refuted"
    assert abs(Fraction(result.point["x"]) - Fraction(1, 3)) < Fraction(1, 10**30)


def test_past_the_budget_it_is_undecided(monkeypatch):
    monkeypatch.setattr(attempt, "BUDGET", attempt.Budget(4e4))
    assert certify.audit(*PROVED["cruise control"], jobs=1).verdict == "undecided"
