from fractions import Fraction

import pytest

from certify.problem.errors import InputError
from certify.problem.plant import Controller
from certify.problem.reader import close_loop, difference, read_system, reread

PLANT = """
[states]
x = [-1, 1]
v = [-2, 2]
[inputs]
u = [-1, 0.6]
[definitions]
force = "u - sin(x)"
[dynamics]
x = "v"
v = "force"
[discretize]
method = "rk4"
step = 0.1
[constraints]
power = "u*v <= 1"
[target]
x = 0
[cost]
Q = [[2, 1], [1, 2]]
R = ["1/pi^2"]
"""
BY_HAND = """
[states]
x = [-1, 1]
v = [-2, 2]
[definitions]
u = "-x - 2*v"
force = "u - sin(x)"
[dynamics]
x = "v"
v = "force"
[discretize]
method = "rk4"
step = 0.1
hold = ["u"]
[constraints]
power = "u*v <= 1"
u = "-1 <= u <= 0.6"
"""
AT_REST = {"v": Fraction(0), "u": Fraction(0)}


def closed(law, text=PLANT):
    return close_loop(read_system(text), Controller({"u": law}, AT_REST))


def test_a_closed_plant_is_the_loop_written_by_hand():
    loop = closed("-x - 2*v")
    by_hand = read_system(BY_HAND, graph=loop.graph)
    assert loop.successor == by_hand.successor
    assert [limit.node for limit in loop.limits] == [limit.node for limit in by_hand.limits]
    assert not loop.inputs
    assert list(loop.target) == ["x", "v", "u"]
    assert reread(loop).successor == loop.successor


@pytest.mark.parametrize(
    ("law", "limits"),
    [
        ("clip(-x, -1, 0.6)", 5),
        ("clip(-x, -0.5, 0.5)", 5),
        ("clip(-x, -1, 0.61)", 7),
        ("clip(-x, -1.1, 0.6)", 7),
        ("clip(-x, 0, -2)", 7),
        ("clip(-x, -1, v)", 7),
        ("clip(-x, -1, 0.6) + x", 7),
    ],
)
def test_only_a_law_clipped_within_the_bounds_is_spared_them(law, limits):
    assert len(closed(law).limits) == limits


def test_a_constraint_with_an_inputs_name_does_not_replace_its_bounds():
    assert len(closed("-x", PLANT.replace("power", "u")).limits) == 7


@pytest.mark.parametrize("law", ["u", "force", "-x + other"])
def test_a_law_uses_only_states(law):
    with pytest.raises(InputError, match="may use states only"):
        closed(law)


@pytest.mark.parametrize("law", ["[-2*x, -2*v]", "clip(-2*[x, v], -2, 2)"])
def test_a_law_cannot_give_each_state_an_input_of_its_own(law):
    """No law holds x - v, which doubles at each step. A vector for u would."""
    text = (
        "[states]\nx = [-1, 1]\nv = [-1, 1]\n[inputs]\nu = [-2, 2]\n[target]\nx = 0\n"
        '[definitions]\nnext = "2*[x, v] + [1, 1]*u"\n[dynamics]\nx = "next[0]"\nv = "next[1]"\n'
    )
    assert closed("[-2*x, -2*v][0]", text).successor
    with pytest.raises(InputError, match="the law of u: expected a number, but this is a vector of 2"):
        closed(law, text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x = 0\n", "y = 0\n", r"\[target\]: unknown state or input 'y'"),
        ("x = 0\n", 'x = "v"\n', r"\[target\] x: expected a constant"),
        ("[[2, 1], [1, 2]]", "[1]", r"\[cost\] Q: .* each state: 2 in all, but found 1"),
        ("[[2, 1], [1, 2]]", "[[2, 1], [0, 2]]", "must be symmetric"),
        ("[[2, 1], [1, 2]]", "[[2, 1], 2]", "each row"),
        ("[[2, 1], [1, 2]]", "[1, -1]", "state 2 must not be negative"),
        ('R = ["1/pi^2"]', "", r"\[cost\] R: expected a list"),
        ("u = [-1, 0.6]", "x = [-1, 0.6]", r"already used in \[states\]"),
        ("[inputs]", "[disturbances]", "only a plant has this table"),
    ],
)
def test_a_bad_plant_is_refused_with_its_place(old, new, message):
    with pytest.raises(InputError, match=message):
        read_system(PLANT.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("0.6", "0.7", "inputs"),
        ("x = 0\n", "x = 0.1\n", "targets"),
        ("x = 0\n", "u = 0\n", "targets"),
        ("[2, 1], [1, 2]", "[2, 1], [1, 3]", "weights"),
        ("u - sin", "2*u - sin", "dynamics"),
        ("u*v <= 1", "v*u <= 2/2", None),
    ],
)
def test_plants_are_compared_part_by_part(old, new, part):
    assert difference(PLANT, PLANT.replace(old, new), Controller({"u": "0"}, AT_REST)) == part


def test_plants_are_compared_under_the_law_too():
    one, other = (PLANT.replace("u - sin(x)", force).replace("rk4", "euler") for force in ("x^u", "exp(u*log(x))"))
    assert difference(one, other) is None
    assert difference(one, other, Controller({"u": "2"}, AT_REST))
