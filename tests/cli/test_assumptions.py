"""`certify assumptions` and `certify audit --lipschitz`."""

import json
from fractions import Fraction

import pytest
from commands import certify
from proved import problem

from certify import InputError, Problem, audit_lipschitz


@pytest.fixture
def saved(tmp_path):
    def save(drawn):
        path = tmp_path / "problem.toml"
        (Problem.example(drawn) if isinstance(drawn, str) else drawn).save(path)
        return path

    return save


def test_a_disturbed_problem_is_judged_undisturbed_and_says_so(saved, tmp_path):
    path, output = saved("robust_linear"), tmp_path / "constants.json"
    status, out, _ = certify("assumptions", path, "-o", output, "--json")
    answer = json.loads(out)
    assert (status, answer["verdict"], answer["lipschitz"], answer["invariant_step"]) == (0, "proved", "1.207107", 2)
    assert 0.5 < Fraction(answer["decay_rate"]) == Fraction(answer["lipschitz_on_invariant"]) < 1
    assert "undisturbed" in answer["remarks"][0]
    status, out, _ = certify("check", output, "--problem", path)
    assert (status, out.count("With w at the centre of W")) == (0, 7)
    assert certify("show", output).status == 0


def test_what_is_proved_is_written_even_if_another_assumption_fails(saved, tmp_path):
    path, output = saved("cubic"), tmp_path / "constants.json"
    status, out, _ = certify("assumptions", path, "-o", output)
    assert status == 1
    assert "A1 proved" in out
    assert "A3 refuted" in out
    assert set(json.loads(output.read_text())["claims"]) == {"lipschitz", "equilibrium", "interior"}
    answer = json.loads(certify("assumptions", path, "--json").out)
    assert [answer[key] for key in ("invariant_step", "decay_rate", "lipschitz_on_invariant")] == [None] * 3


def test_nothing_is_written_if_nothing_is_proved(saved, tmp_path):
    output = tmp_path / "constants.json"
    assert certify("assumptions", saved("building"), "-o", output, "--time-limit", "1e-9").status == 3
    assert not output.exists()


def test_the_papers_constant_is_refuted_by_an_exact_pair(saved):
    status, out, _ = certify("audit", saved("building"), "--lipschitz", "1.5401", "--json")
    assert status == 1
    pair = [[Fraction(value) for value in json.loads(out)[key].values()] for key in ("point", "other_point")]

    def f(x, y):  # in units of 1e-4
        u, v = 633 * x - 756 * y + 8140, -768 * x + 935 * y + 5064
        assert all([-7 <= x <= 15, -8 <= y <= 14, 0 <= u <= 15000, 0 <= v <= 15000, u + v <= 20000])
        return -279 * x * x + 334 * x * y + 86 * x + 5246 * y, -413 * y * y + 339 * x * y + 5624 * x + 97 * y

    def squared(first, second):
        return sum((a - b) ** 2 for a, b in zip(first, second, strict=True))

    assert squared(f(*pair[0]), f(*pair[1])) > 15401**2 * squared(*pair)


def test_a_true_constant_gets_a_certificate(saved, tmp_path):
    output = tmp_path / "constant.json"
    assert certify("audit", saved("building"), "--lipschitz", "1.5402", "-o", output).status == 0
    status, out, _ = certify("check", output)
    assert status == 0
    assert "≤ 1.5402·‖x − y‖" in out


@pytest.mark.parametrize(
    ("dynamics", "constant", "verdict"),
    [
        ("tanh(x)", 1, "proved"),
        ("tanh(x)", "0.999999", "refuted"),
        ("abs(x)/3", Fraction(1, 3), "proved"),
        ("abs(x)/3", 0.333333333, "refuted"),
        ("x^3", 0, "refuted"),
        ("0.5*x + 1e-4*exp(-1e12*(x - 0.3137)^2)", 50, "refuted"),
        ("sqrt(x + 1)", 1000, "refuted"),
        ("1/x", 1000, "refuted"),
    ],
)
def test_constants_at_and_near_the_true_one(dynamics, constant, verdict):
    assert audit_lipschitz(problem("x = [-1, 1]", f'x = "{dynamics}"'), constant, jobs=1).verdict == verdict


def test_a_slope_outside_x_refutes_nothing():
    # f is steepest in the gap of X, and the secant across the gap is below 0.8.
    drawn = problem("x = [-2, 2]", 'x = "tanh(x)"', constraints='gap = "x^2 >= 1"')
    assert audit_lipschitz(drawn, 0.8, jobs=1).verdict == "undecided"
    assert audit_lipschitz(drawn, 0.7, jobs=1).verdict == "refuted"


@pytest.mark.parametrize("constant", ["-1", "nan", "many", float("inf"), None])
def test_a_constant_must_be_a_number(constant):
    with pytest.raises(InputError, match="the Lipschitz constant"):
        audit_lipschitz(Problem.example("cubic"), constant)


def test_a_constant_and_a_set_are_not_audited_together(saved):
    assert certify("audit", saved("cubic"), "--lipschitz", "12", "--set", "x <= 1").status == 2
