from fractions import Fraction as F

import pytest
from hypothesis import given
from hypothesis import strategies as st
from problem_texts import system_of, values_at

from certify.problem.errors import InputError
from certify.problem.model import refuse_strict
from certify.problem.observables import Row, affine_row

FREE = {"x": ["-inf", "inf"], "y": ["-inf", "inf"]}


def limits_of(constraint, **tables):
    return [str(limit) for limit in system_of(states=FREE, constraints={"c": constraint}, **tables).limits]


@pytest.mark.parametrize(
    ("constraint", "pieces"),
    [
        ("abs(x) <= 1", ["x <= 1", "x >= -1"]),
        ("1 >= abs(x)", ["x <= 1", "x >= -1"]),
        ("-abs(x) >= -1", ["x <= 1", "x >= -1"]),
        ("max(x, y) <= 1", ["x <= 1", "y <= 1"]),
        ("min(x, y) >= 1", ["x >= 1", "y >= 1"]),
        ("-2*min(x, y) <= 1", ["2*x >= -1", "2*y >= -1"]),
        ("abs(x)/3 <= y", ["1/3*x - y <= 0", "1/3*x + y >= 0"]),
        ("abs(x) + abs(y) <= 1", ["x + y <= 1", "x - y <= 1", "x - y >= -1", "x + y >= -1"]),
        ("max(abs(x), y^2) <= 1", ["x <= 1", "x >= -1", "y^2 <= 1"]),
        ("abs(max(x, y)) <= 1", ["x <= 1", "y <= 1", "max(x, y) >= -1"]),
        ("0 <= x*y <= 1.5", ["x*y >= 0", "x*y <= 1.5"]),
        ("1 <= abs(x) <= 2", ["abs(x) >= 1", "x <= 2", "x >= -2"]),
    ],
)
def test_conjunctions_are_split_in_order(constraint, pieces):
    assert limits_of(constraint) == pieces


@pytest.mark.parametrize(
    "constraint",
    [
        "abs(x) >= 1",
        "max(x, y) >= 1",
        "min(x, y) <= 1",
        "-2*abs(x) <= 1",
        "abs(x)/-2 <= 1",
        "y*abs(x) <= 1",
        "1/abs(x) <= 1",
        "abs(x)^2 <= 1",
        "sin(4)*abs(x) <= 1",
        "clip(x, 0, y) <= 1",
    ],
)
def test_nothing_else_is_split(constraint):
    assert len(limits_of(constraint)) == 1


def test_splitting_looks_through_definitions_and_parameters():
    tables = {"parameters": {"k": -2}, "definitions": {"u": "x + y", "size": "k*abs(u)", "slack": "size + 4"}}
    assert limits_of("slack >= 0", **tables) == ["2*u <= 4", "2*u >= -4"]


def test_only_products_of_choices_are_capped():
    terms = [f"abs(x - {shift})" for shift in range(70)]
    assert len(limits_of(" + ".join(terms[:6]) + " <= 1")) == 64
    assert len(limits_of(" + ".join(terms[:7]) + " <= 1")) == 1
    assert len(limits_of(f"max({', '.join(terms)}) <= 1")) == 140


def test_a_long_trail_of_definitions_stays_whole():
    trail = {"d0": "abs(x)"} | {f"d{n}": f"d{n - 1}" for n in range(1, 1000)}
    assert limits_of("d50 <= 1", definitions=trail) == ["x <= 1", "x >= -1"]
    assert limits_of("d999 <= 1", definitions=trail) == ["d999 <= 1"]


def test_finite_state_bounds_come_first():
    system = system_of(constraints={"z": "x <= y", "a": "y <= 7"}, states={"x": ["-inf", 2], "y": ["-pi", 3]})
    assert [(limit.name, str(limit)) for limit in system.limits] == [
        ("x", "x <= 2"),
        ("y", "y - (-pi) >= 0"),
        ("y", "y <= 3"),
        ("z", "x - y <= 0"),
        ("a", "y <= 7"),
    ]


def test_strict_inequalities_get_a_margin():
    system = system_of(states=FREE, constraints={"open": "-1 < x <= 1", "wide": "2 > 4*abs(y)"})
    margin = F(1, 10**12)
    assert [limit.strict for limit in system.limits] == [True, False, True, True]
    assert values_at(system.graph, [limit.node for limit in system.limits], [-1, F(1, 2)])[:3] == [margin, -2, margin]
    refuse_strict(system.limits[1:2])
    with pytest.raises(InputError, match=r"'open' is a strict inequality.*write <="):
        refuse_strict(system.limits)


def test_affine_limits_are_rows_on_the_states():
    constraints = {"a": "abs(u) <= 3", "b": "x*y <= 1", "c": "x + 0*sqrt(y) <= 1", "d": "x <= pi"}
    system = system_of(states=FREE, definitions={"u": "2*x - y/4 + 1"}, constraints=constraints)
    rows = [Row({0: 2, 1: F(-1, 4)}, 2), Row({0: -2, 1: F(1, 4)}, 4), None, None, None]
    assert [affine_row(system, limit) for limit in system.limits] == rows


def test_conditions_are_split_like_constraints_and_named_in_errors():
    system = system_of(definitions={"u": "x + y"})
    assert [str(limit) for limit in system.conditions(["abs(u) <= 1"])] == ["u <= 1", "u >= -1"]
    with pytest.raises(InputError, match="condition 2, 'z <= 1': unknown name 'z'"):
        system.conditions(["x <= 1", "z <= 1"])


# Each shape is text for the reader, and the same function in Python.
SHAPES = [
    ("abs({})", lambda a, b: abs(a)),
    ("max({}, {})", max),
    ("min({}, {})", min),
    ("({} + {})", lambda a, b: a + b),
    ("({} - {})", lambda a, b: a - b),
    ("({}*{})", lambda a, b: a * b),
    ("(-{})", lambda a, b: -a),
    ("({}/-3)", lambda a, b: a / -3),
    ("(0.5*{})", lambda a, b: a / 2),
    ("({})^2", lambda a, b: a**2),
    ("clip({}, -1, {})", lambda a, b: min(max(a, -1), b)),
]


def random_expression(rng, depth, leaves):
    if depth == 0:
        return rng.choice(leaves)
    text, function = rng.choice(SHAPES)
    (a_text, a), (b_text, b) = (random_expression(rng, rng.randrange(depth // 2, depth), leaves) for _ in range(2))
    return text.format(a_text, b_text), F(function(a, b))


@given(st.randoms(use_true_random=True), st.lists(st.fractions(-3, 3, max_denominator=9), min_size=2, max_size=2))
def test_the_largest_piece_equals_the_whole(rng, point):
    leaves = [("x", point[0]), ("y", point[1])] * 2 + [("0", F(0)), ("2", F(2))]
    u_text, u = random_expression(rng, 2, leaves)
    (left_text, left), (right_text, right) = (random_expression(rng, 4, [*leaves, ("u", u)]) for _ in range(2))
    system = system_of(states=FREE, definitions={"u": u_text}, constraints={"c": f"{left_text} <= {right_text}"})
    excesses = values_at(system.graph, [limit.node for limit in system.limits], point)
    assert max(excesses) == left - right
    for limit, excess in zip(system.limits, excesses, strict=True):
        # Certificates name a limit by its text, so that must mean the same.
        assert system.function(limit.function) == limit.value
        assert limit.sign * values_at(system.graph, [limit.value.node], point)[0] - limit.bound == excess


@pytest.mark.parametrize("link", ["{} + 0", "1*{}", "max({}, 0)"])
def test_each_rule_leads_one_level_down(link):
    """The certificates of every release count the limits as the specification does."""

    def splits(levels):
        trail = {"d0": "max(x, y)"} | {f"d{n + 1}": link.format(f"d{n}") for n in range(levels)}
        return "y" in [
            each.function for each in system_of(definitions=trail, constraints={"c": f"d{levels} <= 1"}).limits[4:]
        ]

    assert splits(29)
    assert not splits(30)


def test_the_last_level_that_splits_is_the_sixtieth():
    trail = {"d0": "abs(x)"} | {f"d{n + 1}": f"d{n}" for n in range(59)}
    assert limits_of("d58 <= 1", definitions=trail) == ["x <= 1", "x >= -1"]
    assert limits_of("d59 <= 1", definitions=trail) == ["d59 <= 1"]
    assert len(limits_of("abs(d57) <= 1", definitions=trail)) == 3
    assert len(limits_of("abs(d58) <= 1", definitions=trail)) == 2


@pytest.mark.parametrize(
    ("constraint", "pieces"),
    [
        ("max <= 1", ["max <= 1"]),
        ("min(x, y) <= 1", ["min(x, y) <= 1"]),
        ("x <= 0*sqrt(y)", ["x - 0*sqrt(y) <= 0"]),
        ("x + y <= 1", ["x + y <= 1"]),
        ("x*y <= x + y", ["x*y - (x + y) <= 0"]),
        ("2*max(x + y, y) <= 1", ["2*(x + y) <= 1", "2*y <= 1"]),
    ],
)
def test_a_limit_keeps_its_guards_and_its_brackets(constraint, pieces):
    assert limits_of(constraint, definitions={"max": "x", "min": "abs(y)"}) == pieces


def test_a_bare_state_is_a_row():
    system = system_of(states=FREE, constraints={"c": "y <= 0"})
    assert affine_row(system, system.limits[0]) == Row({1: F(1)}, F(0))
