"""`certify reach`: proofs, counterexamples, what is left open, and bad input."""

import csv
import json
from fractions import Fraction

import pytest
from commands import certify as command

import certify
from certify.checker.further.initial import Question
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.initial.replay import replay


def line(f, starts, bounds=(-2, 2), w=None, **limits):
    tables = {"states": {"x": bounds}, "dynamics": {"x": f}, "initial": starts}
    return certify.Problem.from_dict(tables | {"disturbances": w and {"w": w}, "constraints": limits or None})


def reach(problem, **options):
    return certify.reach(problem, jobs=1, **options)


def claims(result):
    assert result, result
    return json.loads(result.certificate.text)["claims"]


def test_the_horizon_is_the_last_step_that_counts():
    growing = line("1.1*x", {"x": (1, 1.5)})
    assert list(claims(reach(growing, steps=3))) == ["initial"]
    result = reach(growing, steps=4)
    assert (result.verdict, result.step, result.limit, result.point) == ("refuted", 4, "x", {"x": Fraction(3, 2)})
    assert result.excess == Fraction("0.1961")
    assert reach(growing, while_in_box=True)


def test_orbits_that_are_torn_at_a_repeller_end_in_a_core_about_it():
    result = reach(line("x + (x - x^3)/4", {"x": (-0.5, 0.6)}))
    assert len(claims(result)["invariant"]["set"]["cores"]) == 3
    assert result.certificate.contains([0.0])


def test_a_trap_that_orbits_leave_is_not_called_invariant():
    result = reach(line("3*x", {"x": (-0.1, 0.2)}), while_in_box=True)
    assert list(claims(result)) == ["initial"]
    assert claims(result)["initial"]["traps"]


def test_tubes_may_end_on_the_edge_of_a_set_that_run_finds():
    assert "invariant" in claims(reach(line("x/2 + x^2/8", {"x": (0, 1)}, bounds=(0, 2))))


def test_a_disturbance_switches_at_the_right_moments(tmp_path):
    """A constant w keeps |x| below 1. The alternating one brings it to 10."""
    result = reach(line("-0.9*x + w", {"x": 0}, (-20, 20), (-1, 1), peak="x <= 9.5"))
    assert (result.verdict, result.limit, len(result.disturbances)) == ("refuted", "peak", result.step + 1)
    x = result.point["x"]
    for each in result.disturbances[:-1]:
        assert abs(each["w"]) <= 1
        x = -Fraction(9, 10) * x + each["w"]
    assert x >= Fraction(19, 2) + result.excess
    result.save_orbit(tmp_path / "orbit.csv")
    rows = list(csv.DictReader((tmp_path / "orbit.csv").read_text().splitlines()))
    assert (list(rows[0]), len(rows), float(rows[-1]["x"])) == (["step", "x", "w"], result.step + 1, float(x))
    assert reach(line("-0.9*x + w", {"x": 0}, (-20, 20), (-1, 1), peak="x <= 12"))


def test_a_narrow_band_of_bad_starts_is_found():
    result = reach(line("x/2", {"x": (0.9, 1.9)}, gap="abs(x - 0.31234) >= 0.00001"), steps=3)
    assert abs(result.point["x"] / 2**result.step - Fraction("0.31234")) < Fraction("0.00001")


def test_a_limit_is_broken_by_its_own_worst_disturbance():
    result = reach(line("x + 0.3 + w/100", {"x": 0}, w=(-1, 1), seen="x - w/2 <= 1"), steps=5)
    assert (result.step, result.disturbances[-1]) == (2, {"w": -1})


def test_an_orbit_that_becomes_undefined_is_a_counterexample():
    result = reach(line("sqrt(x) - 0.5", {"x": (0.1, 0.2)}))
    assert (result.verdict, result.step, result.limit) == ("refuted", 2, None)
    assert "square root" in result.reason


def test_an_irrational_start_stays_exact():
    assert reach(line("2*x", {"x": "pi/4"})).point == {"x": "pi/4"}


@pytest.mark.parametrize(
    ("start", "sequence", "question", "broken"),
    [
        ("1.5", [1, 0], Question(), True),
        ("1.5", [0, 0], Question(), False),  # it only touches the limit
        ("1.6", [1, 0], Question(), False),  # no start
        ("1.5", [2, 0], Question(), False),  # no disturbance
        ("1.5", [1, 0], Question(0), False),  # too late
        ("1.5", [1, 0], Question(None, True), True),
        ("1.5", [1, 1, 1, 0, -1, -1, 0], Question(None, True), False),  # it has been outside the box
    ],
)
def test_the_replay_accepts_only_a_counterexample(start, sequence, question, broken):
    system = read_system(line("x + w/5", {"x": (1, 1.5)}, w=(-1, 1), wall="x <= 1.5").text)
    found = replay(system, question, [Fraction(start)], [[Fraction(each)] for each in sequence], Work())
    assert (found is not None) == broken


def test_what_is_left_open_is_measured_and_placed():
    """The last start meets the limit with equality, which no enclosure shows."""
    result = reach(line("x/2", {"x": (0, 1)}, far="sin(x)^2 + cos(x)^2 <= 1 + abs(x - 1)"), steps=0)
    assert result.verdict == "undecided"
    assert 0.99 < result.share < 1
    assert 0.99 < result.region["x"][0] < result.region["x"][1] == 1
    assert "'far'" in result.reason


@pytest.mark.parametrize(
    ("starts", "message"),
    [
        ({"x": (2, 1)}, r"\[initial\] x: .* empty"),
        ({"a": "x^2 <= -1"}, "empty"),
        ({"x": (-2, 2), "a": "x^2 - x <= -0.3"}, "empty"),
        ({"a": "x >= 0"}, "unbounded in x"),
        ({"x": (0, "inf")}, "unbounded in x"),
        ({"xx": (0, 1)}, "unknown state 'xx'.*'x'"),
        ({"y": 0.5}, "unknown state 'y'"),
        ({"a": "y <= 1"}, r"\[initial\] a: .*'y'"),
        ({"a": "x + w <= 1"}, "uses the disturbance 'w'"),
        ({"x": "x <= 1"}, "needs a name that no state has"),
        ({"x": (0, 1), "a": "x < 1"}, "strict"),
        ({}, "empty"),
        (None, r"no \[initial\]"),
    ],
)
def test_a_bad_initial_set_gets_a_clear_error(starts, message):
    with pytest.raises(certify.InputError, match=message):
        reach(line("x/2 + w", starts, ("-inf", "inf"), (0, 0.1)))


def test_the_command_on_a_plant(tmp_path):
    tables = {"states": {"x": (-2, 2)}, "inputs": {"u": (-1, 1)}, "dynamics": {"x": "1.2*x + u"}}
    certify.Problem.from_dict(tables | {"initial": {"x": (1, 1.9)}}).save(problem := tmp_path / "plant.toml")
    answer = json.loads(command("reach", problem, "--json", "--orbit", tmp_path / "o.csv", "--jobs", 1).out)
    assert (answer["verdict"], answer["limit"], answer["step"], list(answer["law"])) == ("refuted", "u", 0, ["u"])
    assert (tmp_path / "o.csv").read_text().startswith("step,x,u\n")
    proof = tmp_path / "safe.json"
    assert command("reach", problem, "--saturate", "--steps", 9, "-o", proof, "--jobs", 1).status == 0
    assert command("check", proof, "--problem", problem, "--jobs", 1).status == 0
    assert json.loads(command("show", proof, "--json").out)["initial"] == {"steps": 9, "while_in_box": False}
    assert "x in [1, 1.9]" in command("show", proof).out
    for words in (("contains", proof, tmp_path / "o.csv"), ("export", proof, "-o", tmp_path / "set.py")):
        status, _, error = command(*words)
        assert (status, "holds no invariant set" in error) == (2, True)
    with pytest.raises(certify.InputError, match="uses the input 'u'"):
        certify.Problem.from_dict(tables | {"definitions": {"v": "u"}, "initial": {"a": "v <= 1"}})


@pytest.mark.parametrize(("steps", "heading"), [(1, "The tubes"), (9, "The orbit that fails")])
def test_the_report_draws_the_tubes_or_the_orbit(steps, heading, tmp_path):
    pytest.importorskip("matplotlib")
    problem = certify.Problem.from_function(
        lambda x: [1.2 * x[1], -x[0]], {"a": (-2, 2), "b": (-2, 2)}, initial={"disc": "(a - 1)^2 + b^2 <= 0.1"}
    )
    reach(problem, steps=steps).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (heading in page, page.count("<img")) == (True, 2)
