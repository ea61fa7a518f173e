"""Pavings of deep sets, unions and polynomial cores, held against coverages that are known."""

import json
from fractions import Fraction

import numpy as np
import pytest
from checker.robust_samples import TWO_PHASES
from proved import problem

import certify
from certify.checker.document import read_document, read_set
from certify.problem.work import Work
from certify.search.volume.paving import pave

SQUARE = "x = [-1.5, 1.5]; y = [-1.5, 1.5]"


def paved(certificate, effort=1.0):
    """The bound, once the checker has accepted it."""
    document, top = read_document(certificate.text), json.loads(certificate.text)
    claim = pave(document.system, read_set(document), Work(effort=effort))
    top["claims"]["volume"] = json.loads(json.dumps(claim, default=str))
    assert certify.check(certify.Certificate(json.dumps(top)), jobs=1).checked
    return claim["coverage"]


def test_a_deep_set_gets_a_close_bound():
    # O_∞ is [-1, 1], and orbits leave its ends slowly.
    certificate = certify.run(problem("x = [-2, 2]", 'x = "x + 0.1*x*(x^2 - 1)"'), jobs=1)
    share = certificate.contains(np.linspace(-1, 1, 2001)[:, None]).mean()
    assert certificate.depth > 5
    assert share - 0.01 < paved(certificate) <= share + 1e-3


def test_a_union_gets_a_bound_on_all_its_basins():
    wells = problem("x = [-2, 2]", 'x = "x + 0.2*x*(1 - x^2)"', constraints='hump = "x^2 >= 0.01"')
    certificate = certify.run(wells, jobs=1)
    assert certificate.contains([[-1], [1]]).all()
    assert paved(certificate) > Fraction("0.98")


def test_a_polynomial_core_gets_its_share():
    # O_∞ is the unit disc, and the core is the disc of radius 0.9.
    squaring = problem(SQUARE, 'x = "x^2 - y^2"; y = "2*x*y"')
    certificate = certify.audit(squaring, "(x^2 + y^2)^2 <= 0.6561", jobs=1).certificate
    assert Fraction("0.79") < paved(certificate) <= Fraction("0.81")


def test_a_spent_budget_is_no_bound():
    certificate = certify.run(problem("x = [-2000, 2000]", 'x = "x^3"'), jobs=1)
    with pytest.raises(certify.Undecided, match="too little of the set"):
        paved(certificate, effort=1e-5)


def test_a_tightened_set_gets_its_share():
    certificate = certify.Certificate(json.dumps(TWO_PHASES))
    # O_∞ is all of X.
    share = certificate.contains(np.linspace(-2, 2, 4001)[:, None]).mean()
    assert share - 0.01 < paved(certificate) <= share + 1e-3
