from fractions import Fraction

import numpy as np
import pytest
from proved import assert_survives, problem, proved

import certify
from certify import examples
from certify.lifting.basis import iterates
from certify.lifting.immersion import exact_immersion
from certify.problem.reader import read_system
from certify.search.invariant.cores.lifted.limit_rows import nonlinear_limits


def example(name):
    return read_system(examples.text(name))


def test_a_proved_dependence_drops_an_observable():
    basis = iterates(example("vanderpol"), 2)
    assert basis.observables == [(0, "x1"), (0, "x2"), (1, "x2"), (2, "x2")]
    assert basis.exact[0].terms == {0: 1, 1: Fraction(-1, 10)}
    assert basis.fitted == [3]


def test_a_dependence_that_only_samples_suggest_drops_nothing():
    system = read_system(problem("x = [-1, 1]", 'x = "x/2 + 1e-30*x^2"').text)
    assert iterates(system, 1).size == 2
    assert exact_immersion(system, []) is None


def test_the_quartic_map_is_exact_by_its_iterates():
    basis = exact_immersion(example("quartic"), [])
    assert (basis.depth, basis.fitted) == (1, [])
    assert basis.exact[2].terms == {0: Fraction(-4, 5)}
    assert proved("quartic").notes["mismatch bound"] == "0"


def test_a_cascade_is_exact_by_its_monomials():
    system = example("wiener")
    basis = exact_immersion(system, nonlinear_limits(system))
    assert (basis.depth, basis.fitted) == (0, [])
    assert {"z1^3", "z1*z2", "z1*z2*sqrt(2)"} <= {observable.expression for observable in basis.observables}


@pytest.mark.parametrize("name", ["building", "chen_allgower", "pendulum"])
def test_other_maps_are_not(name):
    assert exact_immersion(example(name), []) is None


@pytest.mark.parametrize(("name", "facets", "area"), [("oscillator", 50, 19.7223), ("robust_linear", 6, 328)])
def test_linear_systems_match_their_known_maximal_sets(name, facets, area):
    from scipy.spatial import ConvexHull, HalfspaceIntersection

    rows = proved(name)._set.rows
    planes = np.array([[terms.get(0, 0), terms.get(1, 0), -bound] for terms, bound in rows], float)
    assert len(rows) == facets
    assert ConvexHull(HalfspaceIntersection(planes, np.zeros(2)).intersections).volume == pytest.approx(area, abs=1e-4)


def test_an_undamped_rotation_gets_nearly_its_whole_disc():
    rotation = problem("a = [-1, 1]; b = [-2, 2]", 'a = "0.6*a + 0.8*b"; b = "-0.8*a + 0.6*b"')
    certificate = certify.run(rotation, jobs=1)
    assert list(certificate.contains([[0, 0.99], [0.7, -0.7], [0, 1.001]])) == [True, True, False]
    assert assert_survives(certificate) > 0.3
