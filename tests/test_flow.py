"""The exact flow from end to end, against closed forms and mpmath's integrator."""

import json
import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import certify
from certify.arithmetic.floats import Floats
from certify.checker import flow as obligations
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.flow import Flow
from certify.problem.numbers import write_number
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.proving.flow.design import Demand, scheme_for
from certify.search.aim import Aim
from certify.search.invariant.cores.slanted import SlantedMethod
from certify.search.invariant.search import Search
from certify.search.pipeline.stages import main_claim

PLANE = {"x": [-2, 1], "v": [-3, 3]}


def spring(rate="-x - 0.3*v", step=1.2, method="exact", **more):
    rule = {"method": method, "step": step, **more.pop("rule", {})}
    return certify.Problem.from_dict({"states": PLANE, "dynamics": {"x": "v", "v": rate}, "discretize": rule, **more})


def integrated(field):
    return lambda start: mpmath.odefun(lambda _, y: field(*y), 0, list(start), tol=1e-12, degree=12)


def kinked(start):
    """v' = -1 until v is 1, and -v from then on."""

    def solution(time):
        first = min(max(start[1] - 1, 0), time)
        x, v = start[0] + start[1] * first - first**2 / 2, start[1] - first
        return x + v * (1 - np.exp(first - time)), v * np.exp(first - time)

    return solution


def stiff(start):
    return lambda time: (start[0] + start[1] * (1 - np.exp(-80 * time)) / 80, start[1] * np.exp(-80 * time))


@pytest.mark.parametrize(
    ("rate", "step", "solution"),
    [
        ("-sin(x) - v^3/5", 0.3, integrated(lambda x, v: [v, -mpmath.sin(x) - v**3 / 5])),
        ("-min(v, 1)", 0.2, kinked),
        ("-80*v", 0.1, stiff),
    ],
)
def test_the_solution_is_within_the_remainder_of_the_path(rate, step, solution):
    system, starts = read_system(spring(rate, step).text), np.array([[-0.5, 0.2, 0.0], [1.1, -1.5, 1.5]])
    scheme = scheme_for(system, Demand(starts[:, None], 1e-3, 0, 0.5), Work())
    obligations.check(system, scheme, Work())
    path, most = Flow(system, scheme).path, np.array(list(scheme.remainder.values()), float)
    errors = []
    for start, exact in zip(starts.T, map(solution, starts.T), strict=True):
        for share in (Fraction(1, 7), Fraction(1, 2), Fraction(1)):
            near = Floats.of(system.graph, list(path.at(share).values()))(start[:, None])[:, 0]
            errors.append(abs(near - np.array(exact(float(share) * step), float)) / most)
    assert 1e-6 < np.max(errors) <= 1


def test_an_audit_sees_between_the_samples(tmp_path):
    """A quarter of a turn takes a square to itself, and its corners past the limit on the way."""
    square, turning = ["abs(x) <= 0.9", "abs(v) <= 0.9"], {"rate": "-x - 0.1*v", "step": "pi/2"}
    refuted = certify.audit(spring(**turning), square, jobs=1)
    assert refuted.verdict == "refuted"
    assert "exact flow" in refuted.reason
    proved = certify.audit(spring("-x - v", 0.5), "x^2 + x*v + v^2 <= 0.5", jobs=1)
    assert certify.check(proved.certificate, spring("-x - v", 0.5), exact=True, jobs=1)
    proved.certificate.export(tmp_path / "spring.v")
    assert "Flow.flow_accepted" in "".join(each.read_text() for each in tmp_path.rglob("*.v"))


def test_a_field_of_zeros_is_undecided():
    found = certify.audit(spring(dynamics={"x": "0", "v": "0"}), "x^2 + v^2 <= 0.5", jobs=1)
    assert found.verdict == "undecided"
    assert "every state is constant" in found.reason


def test_reach_decides_for_the_flow():
    """From (0, v) the peak of x is v, at the time π/2, between the samples at 1 and 2."""

    def answer(speed):
        return certify.reach(spring("-x", 1, initial={"x": 0, "v": [0.9, speed]}), steps=3, jobs=1)

    assert answer(0.98)
    refuted = answer(1.02)
    assert (refuted.verdict, refuted.step) == ("refuted", 2)
    assert 0 < refuted.excess <= refuted.point["v"] - 1


def test_reach_refutes_what_only_the_map_with_its_remainders_notices():
    """x = t - t² is 0 at both samples, and 1/4 between them."""
    held = {"definitions": {"u": "-2*v"}, "rule": {"hold": ["u"]}, "constraints": {"low": "x <= 0.2499"}}
    refuted = certify.reach(spring("u", 1, initial={"x": 0, "v": 1}, **held), steps=1, jobs=1)
    assert (refuted.verdict, refuted.limit) == ("refuted", "low")
    assert 0 < refuted.excess <= Fraction(1, 10_000)


def test_reach_finds_the_disturbances_that_break_a_limit_between_the_samples():
    """x peaks at 1/4 under the gentlest braking, and at 2/9 or less at every other corner of W."""
    pushes = {"a": [-1.5, -1], "b": [0.5, 0.75], "c": [-0.75, -0.5]}
    more = {"disturbances": pushes, "constraints": {"low": "x <= 0.24"}, "initial": {"x": 0, "v": 1}}
    refuted = certify.reach(spring("a - b + c", 1, **more), steps=1, jobs=1)
    assert (refuted.verdict, refuted.limit) == ("refuted", "low")
    assert refuted.disturbances[0] == {"a": -1, "b": 0.5, "c": -0.5}
    assert 0.009 < refuted.excess <= Fraction(1, 100)


def test_a_solution_that_blows_up_within_a_step_is_undecided():
    tables = {"states": {"x": ["-inf", "inf"]}, "dynamics": {"x": "x^2"}, "initial": {"x": 1}}
    problem = certify.Problem.from_dict(tables | {"discretize": {"method": "exact", "step": 1.01}})
    assert certify.reach(problem, steps=1, jobs=1).verdict == "undecided"


@pytest.mark.parametrize(
    ("term", "words"), [("sign(v)", "sign.v. jumps"), ("sqrt(abs(v))", r"sqrt.abs.v.. has no bounded slope")]
)
def test_a_field_that_is_not_lipschitz_is_named(term, words):
    starts = np.array([[-0.5, 0.5], [1.0, -1.0]])
    with pytest.raises(certify.Undecided, match=rf"\[dynamics\] v: {words}"):
        scheme_for(read_system(spring(f"-x - v - 0.1*{term}", 0.1).text), Demand(starts[:, None], 1e-3), Work())


def test_a_field_that_is_undefined_is_not_taken_for_stiff():
    found = certify.audit(spring("-x - v + 0.1*x^d", 0.1, disturbances={"d": [1.5, 2.5]}), "x^2 + x*v + v^2 <= 0.5")
    assert "[dynamics] v: x^d may be undefined" in found.reason


def test_the_region_keeps_clear_of_an_empty_tank(tmp_path):
    rule = {"method": "exact", "step": 0.05}
    tank = certify.Problem.from_dict({"states": {"h": [0, 2]}, "dynamics": {"h": "1 - sqrt(h)"}, "discretize": rule})
    found = certify.run(tank, jobs=1)
    assert [bool(found.contains([level])) for level in (0, 0.1, 1.9)] == [False, True, True]
    found.export(tmp_path / "tank.json")
    assert "exact flow" in (tmp_path / "tank.json").read_text()


def test_a_margin_leaves_room_for_an_equilibrium_near_its_limit():
    """No orbit comes nearer to 0 than the equilibrium does, so a margin of nearly 0.05 would lose none of them."""
    orbits = np.linspace(7, 0.05, 40)[None, :, None].repeat(5, axis=2)
    tables = {"states": {"x": [0, 7]}, "dynamics": {"x": "0.05 - x"}, "discretize": {"method": "exact", "step": 0.3}}
    system = read_system(certify.Problem.from_dict(tables).text)
    assert scheme_for(system, Demand(orbits, 1e-4), Work()).watches[0].margin < 0.01


def test_an_ellipsoid_that_the_limits_cut_fills_the_corners_of_x():
    """No ellipsoid within the cube holds more than π/6 of it."""
    dynamics = {"x": "-x + 0.1*y^2", "y": "-y + 0.1*z", "z": "w - z"}
    problem = {"states": {name: [-1, 1] for name in dynamics}, "disturbances": {"w": [-0.01, 0.01]}}
    problem |= {"dynamics": dynamics, "discretize": {"method": "euler", "step": 0.2}}
    system = read_system(certify.Problem.from_dict(problem).text)
    choice = next(Search(sample := MaximalSetSample(system, Work()), Aim(max_depth=0), [SlantedMethod]).choices())
    assert choice.held > 0.9 * sample.count
    choice.description.prove(system, json.loads(json.dumps(main_claim(choice), default=write_number)), Work())


def test_a_discretised_run_says_what_the_flow_breaks():
    assert 'method = "exact"' in certify.run(spring(method="rk4"), jobs=1).notes["true flow"]


def test_a_plant_with_set_points_has_a_core_with_margins_that_keeps_clear_of_the_limits():
    plant = {"inputs": {"u": [-1, 1]}, "target": {"x": [-0.5, 1]}, "cost": {"Q": [1, 1], "R": [1]}}
    certificate = certify.run(spring("u - sin(x) - v", 0.2, **plant))
    assert certificate.notes["method"].startswith("fitted polynomial of degree 4")
    # At rest u is sin(x), and x meets its bound at the highest set point.
    assert re.search(r"about [89]\d% of this set, .* x from -0.5 to 0.[789]", certificate.notes["margins"])


@pytest.mark.parametrize(
    ("dynamics", "step"),
    [
        ({"x": "v", "v": "w + (2 + cos(x))*u", "z": "-2*z"}, 0.02),
        ({"x": "v", "v": "w + sin(z) - sin(x) - v", "z": "0"}, 0.2),
    ],
)
def test_an_ellipsoid_is_covered_in_offsets_from_a_high_gain_or_from_a_line_of_equilibria(dynamics, step):
    states, rule = {name: [-1, 1] for name in dynamics}, {"method": "euler", "step": step}
    problem = {"states": states, "disturbances": {"w": [-1e-4, 1e-4]}, "dynamics": dynamics, "discretize": rule}
    if "u" in dynamics["v"]:
        problem |= {"definitions": {"u": "z - 10*(x + v)"}, "constraints": {"input": "-2 <= u <= 2"}}
    system = read_system(certify.Problem.from_dict(problem).text)
    search = Search(sample := MaximalSetSample(system, Work()), Aim(max_depth=0), [SlantedMethod])
    choice = next(search.choices())
    assert any(choice.core.evidence.offsets)
    assert choice.held > 0.05 * sample.count
    choice.description.prove(system, json.loads(json.dumps(main_claim(choice), default=write_number)), Work())
