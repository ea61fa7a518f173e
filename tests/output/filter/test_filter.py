"""The promise and the contract of `start`, `filter` and `govern`, in C and in Python, for each kind of set."""

import json
import re
import subprocess
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from checker.test_returning_forgeries import cornered
from checker.test_zonotopes import truth
from commands import certify as command
from exported import STRICT_C, compiler
from filters import Compiled, closed

import certify
from certify.api.certificate import document_of
from certify.api.filtering import Guard
from certify.arithmetic.floats import Floats
from certify.arithmetic.simulation import Simulator
from certify.checker.document import read_set
from certify.checker.kinds.pulled_back import pulled_back
from certify.checker.kinds.rows import RowSet, within_limits
from certify.output.export.filter.source import NO_BOUND, NO_START, source_of
from certify.problem.observables import Observable, Row

STORED = Path(__file__).parents[2] / "checker/stored"
HOSTILE = "*/ #error \\\n ??/ /* start"
ARM = {
    "name": HOSTILE,
    "states": {"θ": [-1, 2]},
    "inputs": {"double": [-0.8, 0.8]},
    "dynamics": {"θ": "θ + 0.2*(double - sin(θ))"},
    "target": {"θ": [-0.5, 0.8]},
    "constraints": {"lag": "abs(θ - θ_target) <= 0.6"},
}


def stored(kind):
    """A stored set of x/2 + x²/4 + w, with the first term left to a law."""
    top = json.loads((STORED / "tube_tightened.v2.json").read_text())
    top["problem"] = top["problem"].replace("x/2", "x + u") + "\n[inputs]\nu = [-inf, inf]\n"
    top["controller"] = {"law": {"u": "-x/2"}, "target": {"u": "0"}}
    if kind == "tightened":
        top["claims"]["invariant"]["set"] = top["claims"]["invariant"]["set"]["core"]
    return certify.Certificate(json.dumps(top))


def returning():
    problem = (
        '[states]\nx = [-2, 2]\n[inputs]\nu = [-0.6, 0.6]\n[dynamics]\nx = "1.4*x + u"\n[noise]\nx = [-0.01, 0.03]'
    )
    core = {"centre": ["0"], "weight": [["1"]], "widths": ["0.2"], "ranges": [], "cut": None}
    written = {"kind": "returning", "steps": 12, "generators": 4, "frame": [["1"]], "cores": [core]}
    top = {"format": "certify-certificate", "version": 3, "problem": problem}
    top["controller"] = {"law": {"u": "clip(-x, -0.6, 0.6)"}, "target": {"u": "0"}}
    top["claims"] = {"invariant": {"set": written, "witness": ["0"], "covers": ["k1"]}}
    return certify.Certificate(json.dumps(top))


def joined():
    top, beside = json.loads(stored("tightened").text), json.loads(returning().text)["claims"]["invariant"]
    claim, beside["set"]["cores"][0]["widths"] = top["claims"]["invariant"], ["0.6"]
    claim["set"] = {"kind": "joined", "core": claim["set"], "beside": beside}
    return certify.Certificate(json.dumps(top | {"version": 3}))


KINDS = {
    "maximal": lambda: certify.Certificate.load(STORED / "plant.v2.json"),
    "set points": lambda: certify.run(certify.Problem.from_dict(ARM), jobs=1),
    "tightened": lambda: stored("tightened"),
    "tube": lambda: stored("tube"),
    "returning": returning,
    "joined": joined,
}


@cache
def certificate_of(kind):
    return certify.check(KINDS[kind](), jobs=1)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    @cache
    def export(kind):
        certificate_of(kind).export(path := tmp_path_factory.mktemp("filter") / "filter.c", "filter")
        return path, Compiled(path.read_text(), path.parent)

    return export


@pytest.fixture(params=["C", "Python"])
def guard_of(request, exported):
    return lambda kind: exported(kind)[1] if request.param == "C" else certificate_of(kind)


@pytest.fixture(params=["C", "Python"])
def made_up(request, tmp_path):
    """A filter for a set that is not checked."""
    return lambda *found: (
        Guard(*found) if request.param == "Python" else Compiled(source_of(*found, None).text, tmp_path)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_wild_inputs_never_lead_out_of_the_set(kind, guard_of):
    certificate, guard, rng = certificate_of(kind), guard_of(kind), np.random.default_rng(0)
    system = document_of(certificate).system
    step, simulator = Floats.of(system.graph, system.plant.successor), Simulator(system)
    x, held, orbit, passed = 0.0, guard.start([0], [0] * len(system.set_points)), [], []
    for wanted in np.repeat([0.4, 5, np.nan, -0.45, -1e300, 0.05], 5):
        w = simulator.disturbances(1, rng)[:, 0]
        u, held, granted = guard.filter([x + (w[-1] if system.noise else 0)], held, [wanted])
        assert granted == (u[0] == wanted)
        x = step(np.concatenate([[x], held, w, u])[:, None])[0, 0]
        orbit.append([x, *held])
        passed.append(granted)
    assert "outside" not in certificate.classify(orbit)
    assert 5 - 2 * (kind == "joined") <= sum(passed) <= 15  # its set reaches where few of these inputs are safe


@pytest.mark.parametrize("kind", KINDS)
def test_start_agrees_with_contains(kind, guard_of):
    certificate, guard = certificate_of(kind), guard_of(kind)
    spare, held = 0.04 * (kind == "returning"), [0.3] * (kind == "set points")
    for x in np.linspace(-2.31, 2.33, 25):
        if (found := guard.start([x], held)) is None:
            assert not certificate.contains([[x - spare, *held], [x + spare, *held]]).all()
        else:
            assert certificate.contains([x, *found])


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_corners_that_are_cut_off_a_core_are_kept_out_of(made_up, sign):
    """With the whole square for a core, each of these starts and inputs would pass."""
    top = cornered("0.64*(x + y) + u", "u + w", "[inputs]\nu = [-1, 1]\n")
    top["controller"] = {"law": {"u": "0"}, "target": {"u": "0"}}
    document = document_of(certify.check(certify.Certificate(json.dumps(top)), jobs=1))
    guard = made_up(document.system, read_set(document))
    assert [guard.start([sign * x] * 2, []) is not None for x in (0.765, 0.766, 0.95)] == [True, False, False]
    for wanted in (0.76, 0.761, 0.95):
        [u], _, granted = guard.filter([0, 0], [], [sign * wanted])
        assert granted == (wanted == 0.76)
        assert 0.7 < sign * u <= (49 / 32 - 0.01) / 2


def test_a_refused_input_gives_way_to_the_nearest_safe_one(guard_of):
    edge = 5000000 / 7034279  # of the set
    [u], _, granted = guard_of("maximal").filter([0.5], [], [0.4])
    assert not granted
    assert edge - 0.01 < 1.1 * 0.5 + 0.2 * 0.5**2 + u < edge
    assert guard_of("maximal").filter([0.0], [], [0.5])[2]  # exactly on its bound
    assert guard_of("maximal").filter([0.0], [], [0.51])[0] == pytest.approx(0.5)
    assert guard_of("set points").filter([0.0], [0.0], [0.8])[0] < 0.8  # that double is above the bound


@pytest.mark.parametrize("wish", [np.nan, np.inf, -np.inf])
def test_a_wish_that_is_not_finite_gets_the_law(guard_of, wish):
    system = document_of(certificate_of("set points")).system
    law = Floats.of(system.graph, system.law.inputs)(np.array([[0.1], [0.2]]))[0]
    for call in (guard_of("set points").filter, guard_of("set points").govern):
        u, held, granted = call([0.1], [0.2], [wish])
        assert (u, held, granted) == (pytest.approx(law), [0.2], False)


@pytest.mark.parametrize("y", [(np.nan, 0), (np.inf, 0), (0, np.nan)])
def test_a_measurement_that_is_not_finite_gets_nothing(exported, y):
    guard = exported("set points")[1]
    assert guard.start(y[:1], y[1:]) is None
    for call in (guard.filter, guard.govern):
        u, held, granted = call(y[:1], y[1:], [0])
        assert (np.isnan(u).all(), np.array_equal(held, y[1:], equal_nan=True), granted) == (True, True, False)
    with pytest.raises(certify.InputError, match=r"θ\w* is (nan|inf), so no input"):
        certificate_of("set points").filter(y[:1], y[1:], [0])


def test_the_governor_reaches_a_set_point_by_steps_that_are_safe(guard_of):
    certificate, guard, x = certificate_of("set points"), guard_of("set points"), -0.4
    held, answers = guard.start([x], [-0.4]), []
    for _ in range(25):
        [u], held, granted = guard.govern([x], held, [0.75])
        assert certificate.contains([x, *held])
        x += 0.2 * (u - np.sin(x))
        answers.append(granted)
    assert (answers[0], answers[-1], held) == (False, True, [0.75])
    assert guard.govern([x], held, [1e308])[1:] == (pytest.approx([0.8]), False)


def test_other_set_points_are_stored_only_with_a_proof(guard_of):
    certificate, guard = certificate_of("set points"), guard_of("set points")
    assert not certificate.contains([1.0, -0.5])
    assert certificate.contains([1.0, *guard.start([1.0], [-0.5])])
    [u], held, granted = guard.filter([0.1], [-0.4], [0.75])
    later = 0.1 + 0.2 * (u - np.sin(0.1))
    assert (granted, certificate.contains([later, -0.4]), certificate.contains([later, *held])) == (True, False, True)
    for call in (guard.filter, guard.govern):
        assert call([5.0], [0.1], [0.3])[1:] == ([0.1], False)


def test_new_set_points_meet_their_limits_at_once_and_not_only_after_the_step(made_up):
    text = '[states]\nx = [-1, 1]\n[inputs]\nu = [-2, 2]\n[dynamics]\nx = "x + u"\n[target]\nx = [-0.8, 0.8]\n'
    system = closed(text + '[constraints]\nnear = "abs(x - x_target) <= 0.1"', u="(x_target - x)/2")
    guard = made_up(system, within_limits(system, system.limits, 0))
    for wanted in (0.4, 0.8):
        [u], [held], _ = guard.filter([0], [0], [wanted])
        assert (abs(held) <= 0.1, u > 0.09) == (True, True)


def test_an_input_must_be_allowed_for_every_state_and_disturbance(made_up):
    text = '[states]\nx = [-1, 1]\ngoal = [0, 1]\n[inputs]\nu = [-9, 9]\n[dynamics]\nx = "0*sqrt(u + 2 + x)"\n'
    text += 'goal = "goal"\n[constraints]\nc = "u + x + w <= goal"\n[disturbances]\nw = [0, 0.25]\n'
    text += "[noise]\nx = [-0.125, 0.5]"
    system = closed(text, u="-1.5")
    guard = made_up(system, within_limits(system, system.limits, 0))
    answers = [guard.filter([0, 1], [], [u])[2] for u in (0.62, 0.63, -1.49, -1.51)]
    assert answers == [True, False, True, False]


def test_a_state_that_the_plant_clips_may_rest_on_its_bound(made_up):
    system = closed('[states]\nx = [-1, 0.1]\n[inputs]\nu = [-1, 1]\n[dynamics]\nx = "clip(x + u, -1, 0.1)"', u="-x/2")
    core = RowSet([Observable(0, "x")], [Row({0: Fraction(sign)}, Fraction(1, 20)) for sign in (-1, 1)])
    guard = made_up(system, pulled_back(core, 8))
    assert guard.filter([0], [], [0.9])[2]
    assert (guard.start([0.09], []) is None, guard.start([0.11], []) is None) == (False, True)


def test_rows_and_guards_of_later_steps_are_tested(made_up):
    system = closed('[states]\nx = [-9, 9]\n[inputs]\nu = [-9, 9]\n[dynamics]\nx = "u"', u="-x/2")
    seen = [Observable(0, "x"), Observable(1, "x^2"), Observable(2, "x"), Observable(3, "log(x + 0.3)")]
    mixed = Row({1: Fraction(1), 2: Fraction(-1)}, Fraction(3))  # x²/4 - x/4 <= 3, so x >= -3
    guard = made_up(system, RowSet(seen, [mixed]))
    assert [guard.start([x], []) is not None for x in (-3.01, -2.99, 2.39, 2.41)] == [False, True, True, False]


def test_the_rounding_of_the_law_is_within_the_stated_bound(tmp_path):
    text = '[states]\nx = [0, 30]\ny = [-inf, inf]\n[inputs]\nu = [-inf, inf]\n[dynamics]\nx = "u"\ny = "y/2"'
    law = "0.1*y + sqrt(x)*sin(x)/(1 + x) - clip(exp(x/9), 2, 7) + log(1 + x^3) + atan(x)*tanh(y)"
    system = closed(text, u=law)
    source = source_of(system, within_limits(system, system.limits, 0), None)
    bound, guard = float(re.search(r"  u\[0\]: (\S+e\S+)", source.text)[1]), Compiled(source.text, tmp_path)
    points = np.random.default_rng(0).uniform([0, -1e6], [30, 1e6], (200, 2))
    program = system.graph.program(system.law.inputs)
    worst = max(abs(guard.govern(point, [], [])[0][0] - truth(program, point)[0]) for point in points)
    assert bound / 1000 < worst <= bound
    system = closed(text, u="1/(x - 1)")
    assert source_of(system, within_limits(system, system.limits, 0), None).warnings == [NO_BOUND]


def test_the_law_has_its_value_where_doubles_would_take_a_root_below_zero(made_up):
    text = '[states]\nx = [0, 9]\ny = [0, 9]\n[inputs]\nu = [-9, 9]\n[dynamics]\nx = "u"\ny = "y"'
    system = closed(text, u="2 + sqrt(0.3*x - 0.1*y)")
    guard = made_up(system, within_limits(system, system.limits, 0))
    assert guard.govern([1, 3], [], [])[0] == pytest.approx(2, abs=1e-7)


def test_a_set_that_is_narrower_than_the_noise_gets_a_warning():
    text = '[states]\nx = [-1, 1]\n[inputs]\nu = [-1, 1]\n[dynamics]\nx = "u"\n[noise]\nx = [1, {}]'
    for most, warnings in ((2.9, []), (3.1, [NO_START])):
        system = closed(text.format(most), u="0")
        assert source_of(system, within_limits(system, system.limits, 0), None).warnings == warnings


DRIVER = """
int main(void) {
    const double odd[] = {0, 0.3, -0.9, 1.9, 1e-320, 1e19, -1e308, 1e308, HUGE_VAL, NAN};
    int passed = 0;
    for (int i = 0; i < 1000; i++) {
        double y[] = {odd[i % 10], odd[i / 10 % 10]}, x[] = {y[0]}, wanted[] = {odd[i / 100]}, u[1];
        passed += a_start(y) + a_filter(y, wanted, u) + a_govern(y, wanted, u) + b_filter(x, wanted, wanted);
    }
    return passed < 50;
}
"""


def test_two_filters_in_one_program_are_clean_under_the_sanitizers(tmp_path):
    for prefix, kind in (("a", "set points"), ("b_", "tube")):
        certificate_of(kind).export(tmp_path / f"{prefix}.c", "filter", prefix=prefix)
    (tmp_path / "main.c").write_text('#include "a.c"\n#include "b_.c"\n' + DRIVER)
    flags = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-Wshadow"]
    subprocess.run([compiler(), *STRICT_C, *flags, "main.c", "-o", "main", "-lm"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "main"], check=True, env={"ASAN_OPTIONS": "detect_leaks=0"})


def test_it_needs_no_library_or_state_and_no_more_stack_than_it_says(exported):
    path, _ = exported("set points")
    subprocess.run([compiler(), "-std=c99", "-fstack-usage", "-c", path.name], cwd=path.parent, check=True)
    listed = subprocess.run(["nm", path.with_suffix(".o")], capture_output=True, text=True, check=True).stdout
    symbols = {(words[-2], words[-1].lstrip("_")) for words in map(str.split, listed.splitlines())}
    assert {name for kind, name in symbols if kind == "U"} <= {"sqrt", "memset", "memcpy", "stack_chk_fail"}
    assert {name for kind, name in symbols if kind not in "Utrs"} == {
        f"certify_{n}" for n in ("start", "filter", "govern")
    }
    frames = {line.split()[0].rpartition("_")[2]: int(line.split()[1]) for line in path.with_suffix(".su").open()}
    deepest = ("filter", "advance", "proved", "set", "core", "passes", "rising", "tangent", "along", "finished")
    stated = int(re.search(r"Stack: at most ([\d,]+)", path.read_text())[1].replace(",", ""))
    assert stated / 4 < sum(frames[name] for name in deepest) <= stated


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_fast_math_is_refused(exported, flag):
    done = subprocess.run([compiler(), flag, "-E", exported("maximal")[0]], capture_output=True, text=True, check=False)
    assert (done.returncode, "without -ffast-math" in done.stderr) == (1, True)


def test_names_stay_text(exported):
    preface, code = exported("set points")[0].read_text("ascii").split("*/", 1)
    assert all(each in preface for each in ("#error", "'\\u03b8_target', a set point", "u[0]: 'double'"))
    assert "u03b8" not in code


def test_a_bad_request_gets_its_reason(tmp_path):
    path = tmp_path / "filter.c"
    done = command("export", STORED / "building.v1.json", "--to", "filter", "-o", path)
    assert (done.status, "has no [inputs]" in done.err, path.exists()) == (2, True, False)
    plant = certificate_of("set points")
    for call, reason in [
        (lambda: certify.Certificate.load(STORED / "building.v1.json").start([0, 0]), r"has no \[inputs\]"),
        (lambda: plant.export(path, "filter", tolerance=1e-6), "accounts for its own rounding"),
        (lambda: plant.filter([0, 0], [0], [0]), r"state: a point is a row of 1 numbers \(θ\)"),
        (lambda: plant.filter([0], [0], [[0], [1]]), "wanted: expected one row"),
        (lambda: plant.filter([0], None, [0]), "`start` has not proved"),
        (lambda: certificate_of("maximal").govern([0], [], [1]), "no range of set points"),
    ]:
        with pytest.raises(certify.InputError, match=reason):
            call()


def test_a_frame_that_no_double_holds_is_left_aside(tmp_path):
    top = json.loads(returning().text)
    top["claims"]["invariant"]["set"]["frame"] = [[str(10**400)]]
    certify.Certificate(json.dumps(top)).export(path := tmp_path / "filter.c", "filter")
    assert Compiled(path.read_text(), tmp_path).start([1.2], []) is not None


def test_a_false_certificate_gives_no_filter(tmp_path):
    forged = certify.Certificate(returning().text.replace("1.4*x", "2.4*x"))
    for call in (lambda: forged.start([0]), lambda: forged.export(tmp_path / "filter.c", "filter")):
        with pytest.raises(certify.Rejected):
            call()


@pytest.mark.parametrize(
    "law",
    [
        "where(sin(x)^2 + cos(x)^2 >= 1, 0.25, -0.25)",
        "where(sin(x)^2 + cos(x)^2 > 1, -0.25, 0.25)",
        "where(sin(x)^2 + cos(x)^2 >= 1 + 1e-60, -0.25, 0.25)",
        "0.25 + sqrt(sqrt(2*x^2) - sqrt(2)*x)",
        "0.25 + 1e40*(sin(x)^2 + cos(x)^2 - 1)",
    ],
)
def test_a_law_in_doubt_gives_its_own_value_in_python(law):
    system = closed('[states]\nx = [-1, 1]\n[inputs]\nu = [-1, 1]\n[dynamics]\nx = "x/2 + u"', u=law)
    assert Guard(system, within_limits(system, system.limits, 0)).filter([0.3], [], [np.nan]).inputs == [0.25]
