"""Loops without one stable equilibrium inside X get their sets too, with no options."""

import pytest
from proved import assert_survives, problem

import certify

LOOPS = {
    "two basins": (
        "union of 2",
        problem(
            "x = [-3, 3]; y = [-1, 1]", 'x = "x + 0.4*(x - x^3)"; y = "y/2"', constraints='a = "x^2 + y^2 >= 0.04"'
        ),
    ),
    "periodic orbit": ("union of 2", problem("x = [-0.2, 1.2]", 'x = "3.2*x*(1 - x)"')),
    "corner": (
        "ellipsoid within the limits",
        problem("a = [0, 1]; b = [0, 0.3]", 'a = "a - 0.02*a/(0.5 + a)"; b = "0.984*b + 0.02*a/(0.5 + a)"'),
    ),
    "unknown constant": (
        "sleeve",
        problem("x = [-1, 1]; v = [-1, 1]; k = [1, 2]", 'x = "x + v/20"; v = "0.975*v - k*sin(x)/20"; k = "k"'),
    ),
    "epidemic": (
        "polytope",
        problem("s = [0, 1]; i = [0, 0.2]", 's = "s - 0.3*s*i"; i = "0.9*i + 0.3*s*i"', constraints='a = "s + i <= 1"'),
    ),
    "degenerate point": ("box", problem("x = [-1, 2]", 'x = "x - 0.1*(x - 0.3)^3*(1 - x^2/3)"')),
}


FITTED = ("two basins", "corner")  # a polynomial describes these at less depth


@pytest.mark.parametrize("name", FITTED)
@pytest.mark.usefixtures("unfitted")
def test_the_small_cores_serve_where_no_polynomial_does(name):
    method, loop = LOOPS[name]
    certificate = certify.run(loop, jobs=1)
    assert method in certificate.notes["method"]
    assert certificate.estimated_coverage > 0.97


@pytest.mark.parametrize("name", LOOPS)
def test_each_kind_of_attractor_gets_nearly_all_that_stays(name):
    (method, loop), said = LOOPS[name], []
    certificate = certify.run(loop, jobs=1, progress=said.append)
    assert ("fitted" if name in FITTED else method) in certificate.notes["method"]
    assert name in FITTED or sum("fitting a polynomial" in line for line in said) <= 1
    assert certificate.estimated_coverage > 0.97
    assert_survives(certificate)
    if name == "degenerate point":  # Newton's method stops at many places near it
        assert certificate.notes["attractors"].count("degenerate equilibrium") == 1


def test_a_segment_gets_its_set():
    flat = problem("x = [-1, 1]; y = [-1, 1]", 'x = "x/2 + x*y"; y = "y/2 + x*y"', constraints='a = "0 <= x - y <= 0"')
    certificate = certify.run(flat, jobs=1)
    assert certificate.classify([[0.25, 0.25], [0.75, 0.75], [0.25, 0]]).tolist() == ["inside", "outside", "outside"]


def test_a_lone_repelling_point_is_no_set():
    with pytest.raises(certify.Undecided, match="unstable"):
        certify.run(problem("x = [-1, 1]", 'x = "2*x"'), jobs=1)


SHARES = problem(
    "s = [0, 1]; i = [0, 1]; r = [0, 1]",
    's = "s - s*i/2 + r/10"; i = "0.8*i + s*i/2"; r = "0.9*r + i/5"',
    constraints='total = "s + i + r <= 1"',
)


def test_a_positive_and_conserving_system_keeps_all_of_x():
    assert certify.audit(SHARES, jobs=1).verdict == "proved"
    assert "S is O_0" in " ".join(certify.run(SHARES, jobs=1).claims)


def test_a_step_that_overshoots_zero_is_refuted():
    answer = certify.audit(problem("x = [0, 1]", 'x = "x - 0.101*x/(0.1 + x)"'), jobs=1)
    assert answer.verdict == "refuted"
    assert 0 < answer.point["x"] < 0.001
