"""Underflow admits no point outside the set, and other lost digits get a warning."""

import numpy as np
import pytest
from commands import certify as command
from exported import LOADERS, exported
from proved import problem

import certify
from certify.checker.kinds.pulled_back import pulled_back
from certify.checker.kinds.rows import within_limits
from certify.output.export import to_c, to_python
from certify.output.export.doubles import underflow_in
from certify.output.export.redundancy import state_box
from certify.output.export.underflow import guarded
from certify.output.margins import margins_of
from certify.problem.reader import read_system


def constrained(constraint):
    system = problem("x = [0.5, 1]; y = [0.5, 1]", 'x = "0.9"; y = "0.6"', constraints=f'c = "{constraint}"')
    return read_system(system.text)


@pytest.mark.parametrize("ending", LOADERS)
def test_underflow_gets_a_warning_in_every_format(ending, tmp_path):
    system = certify.Problem(constrained("exp(-1000*x) <= exp(-1000*y)").text)
    certificate = certify.audit(system, [], jobs=1).certificate
    assert certificate.classify([0.8, 1]) == "outside"
    with pytest.warns(UserWarning, match=r"exp\(-1000\*x\).* may underflow"):
        margins = exported(certificate, tmp_path, ending)
    if ending != "json":  # which is exact
        assert (margins(np.array([[0.8, 1], [0.9, 0.6], [0.6, 0.6]])).max(1) <= 0).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("constraint", "warned"),
    [
        ("x*exp(-1000*x) <= tanh(exp(-1000*y))", True),
        ("(x - 0.4)^600 >= (y - 0.4)^600", True),
        ("exp(-400*x)*exp(-400*y) >= exp(-410*x)*exp(-410*y)", True),
        ("sqrt(sqrt(sqrt(sqrt(sqrt(exp(-1000*x)))))) <= 1e-11", True),
        ("log(exp(-1000*x)) <= -800", True),
        ("exp(-1000*x) + y*max(x - 0.9, 0) <= exp(-1000*y)", True),
        ("exp(-100*x) <= exp(-100*y)", False),
        ("exp(-1000*x) <= 0.5", False),
        ("x*exp(-1000*y^2) + y <= x", False),
        ("x^40 + y^40 <= 1", False),
        ("x*y <= x^2", False),
    ],
)
@pytest.mark.parametrize("pull_back", [0, 2])
def test_underflow_matters_only_without_a_larger_term(constraint, warned, pull_back):
    system = constrained(constraint)
    margins = margins_of(system, pulled_back(within_limits(system, system.limits, 0), pull_back))
    assert bool(underflow_in(margins, state_box(system)).labels) is warned


@pytest.mark.parametrize(("limit", "warned"), [("x >= y", True), ("x + y <= 1", False)])
def test_underflow_in_the_map_reaches_the_margins(limit, warned):
    system = problem("x = [-1, 1]; y = [-1, 1]", 'x = "exp(-1000*y^2)"; y = "x^999"', constraints=f'c = "{limit}"')
    system = read_system(system.text)
    margins = margins_of(system, within_limits(system, system.limits, 1))
    assert bool(underflow_in(margins, state_box(system)).labels) is warned


def test_underflow_in_a_picture_gets_a_warning(tmp_path):
    pytest.importorskip("matplotlib")
    system = certify.Problem(constrained("exp(-1000*x) <= exp(-1000*y)").text)
    certify.audit(system, [], jobs=1).certificate.save(tmp_path / "c.json")
    status, _, err = command("report", tmp_path / "c.json", "-o", tmp_path / "set.svg")
    assert (status, "certify: warning: 'exp(-1000*x) - exp(-1000*y)' may underflow" in err) == (0, True)


def test_other_lost_digits_get_a_warning(tmp_path):
    certificate = certify.audit(certify.Problem(constrained("tanh(25*y) <= tanh(25*x)").text), [], jobs=1).certificate
    with pytest.warns(UserWarning, match="admit points outside the set, such as x = "):
        certificate.export(tmp_path / "set.py")


def admitted(system, depth, points, path):
    """By O_depth, as it is exported."""
    margins = margins_of(system, pulled_back(within_limits(system, system.limits, 0), depth))
    ending = path.suffix[1:]
    writer = {"py": to_python, "c": to_c}.get(ending) or pytest.importorskip("certify.output.export.to_casadi")
    path.write_text(writer.content(guarded(margins, underflow_in(margins, state_box(system))), 0))
    return (LOADERS[ending](path)(np.array(points, float)).max(1) <= 0).tolist()


@pytest.mark.parametrize(
    "constraint",
    [
        "exp(-1000*x) <= exp(-1000*y)",
        "1e200*exp(-1000*x) <= 1e200*exp(-1000*y)",
        "exp(-1000*x)*exp(690*y) <= 1e-150",
        "(1.01 - y)^200 >= (x - 0.79)^160",
        "sqrt(sqrt(sqrt(sqrt(sqrt(exp(-1000*x)))))) <= 1e-11 + max(0.7 - y, 0)",
        "sqrt(exp(-1000*y) - exp(-1000*x)) <= 1",
        "where(exp(-1000*y) >= exp(-1000*x), 0, 2) <= 1",
    ],
)
@pytest.mark.parametrize("depth", [0, 1])
def test_underflow_admits_no_point_outside(constraint, depth, tmp_path):
    inside, outside = [0.7, 0.5], [0.799, 1]
    system = problem("x = [0.5, 1]; y = [0.5, 1]", 'x = "0.7"; y = "0.5"', constraints=f'c = "{constraint}"')
    assert admitted(read_system(system.text), depth, [outside, inside], tmp_path / "set.py") == [False, True]


@pytest.mark.parametrize("ending", ["py", "c", "casadi"])
def test_what_a_state_loses_is_carried_along(ending, tmp_path):
    """x doubles against y, and both underflow by the step at which it passes y. An exact 0 loses nothing."""
    system = problem("x = [0, 0.5]; y = [0, 0.5]", 'x = "2*x^2"; y = "y^2"', constraints='c = "x <= y"')
    points = [[0.10007, 0.2], [0, 0]]
    assert admitted(read_system(system.text), 10, points, tmp_path / f"set.{ending}") == [False, True]
