from contextlib import suppress
from fractions import Fraction as F
from importlib.resources import files

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problem_texts import problem_text, system_of

from certify import Problem
from certify.problem.errors import InputError
from certify.problem.reader import difference, read_system

CLEAN = """\
name = "swing"
[parameters]
g = 9.81  # don't "round" it
[states]
x = ["-pi/4", 0.5]
y = [-2, inf]
[disturbances]
w = [-0.1, 0.1]
[definitions]
u = "-2*x - y"
[dynamics]
x = "y"
y = "g*sin(x) - y^2 + u + w"
[discretize]
method = "rk4"
step = 0.05
hold = ["u"]
[constraints]
torque = "abs(u) <= 3"
[hints]
equilibrium = [0, 0]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"], ids=repr)
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    path = tmp_path / "p.toml"
    path.write_bytes(CLEAN.replace("swing", "Gerät").replace("\n", newline).encode(encoding))
    problem = Problem.load(path)
    assert problem.name == "Gerät"
    assert difference(problem.text, CLEAN) is None


@pytest.mark.parametrize(
    ("typed", "instead"),
    [
        ("-", "−"),
        ("-", "–"),
        ("<=", "≤"),
        ("*", "·"),
        ("*", "×"),
        ("^2", "²"),
        ("^", "**"),
        ("pi", "π"),
        ("inf", "∞"),
        (" ", "\u00a0"),
        (" ", "\t"),
        ("9.81", '"9.81"'),
        ("0.05", '"1/20"'),
        ("inf", '"+Inf"'),
        ('"y"', "“y”"),
        ('"y"', "‘y’"),
        ('["u"]', '"u"'),
        ("abs(u) <= 3", "3 >= u >= -3"),
        ("torque", "other_label"),
        ("swing", "other name"),
        ("[0, 0]", "{ y = 1, x = 0 }"),
        ("[states]", "# a comment\n\n  [states]"),
    ],
)
def test_other_spellings_give_the_same_problem(typed, instead):
    assert typed in CLEAN
    assert difference(CLEAN, CLEAN.replace(typed, instead)) is None


@pytest.mark.parametrize(
    ("typed", "instead", "part"),
    [
        ("0.5]", "0.50000000000000000001]", "states"),
        ("inf", "1e300", "states"),
        ("-0.1", "-0.2", "disturbances"),
        (" 0.1]", " 0.2]", "disturbances"),
        ("9.81", "9.810000000000000000001", "dynamics"),
        ("rk4", "euler", "dynamics"),
        ('["u"]', "[]", "dynamics"),
        ("<= 3", "<= 4", "constraints"),
        ("<= 3", "< 3", "constraints"),
        ("<= 3", "<= 3 + 0/x", "constraints"),
        ("[definitions]", '[definitions]\nunused = "log(x)"', "places where an expression is undefined"),
    ],
)
def test_a_real_difference_is_named(typed, instead, part):
    changed = CLEAN.replace(typed, instead)
    assert difference(CLEAN, changed) == difference(changed, CLEAN) == part


def test_the_order_of_states_is_a_difference():
    assert difference(problem_text(), problem_text(states={"y": [-1, 1], "x": [-1, 1]})) == "states"


def test_names_beyond_ascii_need_no_quotes():
    text = "name = 'a − θ = b'\n[states]\nθ = [−1, 1]\ne\u0301 = [0, 1]\n[dynamics]\n\"θ\" = 'é'\né = 'θ'\n"
    system = read_system(text + "[hints]\nequilibrium = { é = 0.25, θ = 0.5 }")
    assert system.name == "a − θ = b"
    assert system.state_names == ["θ", "é"]
    assert list(system.successor) == system.state_nodes[::-1]
    assert [system.graph.value(node) for node in system.equilibrium_hint] == [F(1, 2), F(1, 4)]


def test_what_is_optional():
    system = system_of()
    assert (system.name, system.discretization, system.equilibrium_hint, system.disturbances) == ("p", None, None, ())


def test_every_bundled_example_is_read():
    examples = [path for path in (files("certify") / "examples").iterdir() if path.name.endswith(".toml")]
    assert "building" in [Problem.load(path).name for path in examples]


SCRAPS = [
    *"()[]{},.=+-*/^<>\"'#\\\n\0 θ²−“\u0301\ud800",
    *["x", "u", "w", "g", "0", "1e400", "inf", "nan", "true", "1979-05-27", "[]", "{}", "abs(", "max(", "sqrt(", '"""'],
]


@settings(max_examples=400)
@given(st.randoms(use_true_random=True))
def test_edited_files_are_read_or_refused(rng):
    text = CLEAN
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text))
        text = text[:start] + rng.choice(SCRAPS) + text[start + rng.randrange(3) :]
    with suppress(InputError):
        read_system(text)


ATOMS = ["x", "u", "w", "g", "pi", "0", "-1", "0.5", "1000", "1e300", "1e-300", "inf"]
FORMS = ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "({})^({})", "max({},{})", "abs({})", "exp({})", "log({})", "tan({})"]


def random_text(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(ATOMS)
    return rng.choice(FORMS).format(random_text(rng, depth - 1), random_text(rng, depth - 1))


@settings(max_examples=300)
@given(st.randoms(use_true_random=True))
def test_any_value_under_any_key_is_read_or_refused(rng):
    lines = CLEAN.splitlines()
    index = rng.choice([index for index, line in enumerate(lines) if " = " in line])
    forms = ['"{}"'] * 4 + ['"{} <= {}"', '["{}", "{}"]', "true", "nan", "07:32:00", "[[1], [2]]", "{{ x = [] }}"]
    value = rng.choice(forms).format(random_text(rng, 3), random_text(rng, 3))
    lines[index] = f"{lines[index].split(' = ')[0]} = {value}"
    with suppress(InputError):
        for limit in read_system("\n".join(lines)).limits:
            assert "=" in str(limit)


@pytest.mark.parametrize("name", ["Inf", "INF", "nan"])
def test_a_parameter_as_a_bound_is_not_taken_for_infinity(name):
    system = system_of(parameters={name: 3}, states={"x": [f"-{name}", name], "y": [-1, 1]})
    assert [system.graph.value(end) for end in system.states[0][1:3]] == [-3, 3]


def test_another_meaning_of_pi_is_a_difference():
    changed = CLEAN.replace("[parameters]", '[parameters]\n"π" = 0.1')
    assert difference(CLEAN, changed) == difference(changed, CLEAN) == "meanings of 'π'"
