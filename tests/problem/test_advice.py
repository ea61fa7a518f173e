"""Advice on mistakes, and the warning about a comma that may be a decimal one."""

import pytest
from commands import certify
from problem_texts import problem_text, system_of

from certify import Certificate, InputError, Problem, audit
from certify.problem.errors import ProblemWarning
from certify.problem.syntax import FUNCTIONS

LISTED = f"; the functions are {', '.join(FUNCTIONS)}"
JUMPS = "; it jumps without end, and a problem must write each jump as where(a >= b, c, d)"
EULER = "; write exp(x) for e^x, and exp(1) for Euler's number"


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("log2(x)", "'log2'; log2(a) is log(a)/log(2)"),
        ("sgn(x)", "'sgn'; write 'sign'"),
        ("[1 2] @ [x, y]", "a matrix is a list of rows, as in [[1, 2], [3, 4]]"),
        ("mod(x, 2)", f"'mod'{JUMPS}"),
        ("asinh(x)", f"'asinh'{LISTED}"),
        ("sqr(x)", f"'sqr'{LISTED}"),
        ("ArcTan(x)", "'ArcTan'; write 'atan'"),
        ("pi(x)", "; for a product, write 'pi*(…)'"),
        ("e^x", f"unknown name 'e'{EULER}"),
        ("2e^x", f"'e'{EULER}"),
        ("sin²(x)", "; the power follows the argument, as in sin(x)^2"),
        ("1 + x + y + cos**3 x", "; the power follows the argument, as in cos(x)^3"),
        ("tan⁻¹(x)", "; the inverse of tan is atan(x), and its reciprocal is 1/tan(x)"),
        ("sin^-1(x)", "found '('"),
        ("sech²(x)", "found '('"),
        ("x²(y)", "; write ')*('"),
        ("x.^2", "; write '^' without the dot"),
        ("x .* y", "; write '*' without the dot"),
        ("np.sin(x)", "; write 'sin' without 'np.'"),
        ("2*math.pi", "; write 'pi' without 'math.'"),
        ("x.T", "so write x @ P @ x, and v @ A for Aᵀv"),
        ("sin*x", "; a function needs its argument in brackets, as in sin(x)"),
        ("2 sin(x)", "; write '2*sin'"),
        ("(x)2", "; write ')*2'"),
        ("x mod 2", "found 'mod'"),
        ("sech x", "found 'x'"),
        ("1 000", "found '000'"),
        ("√x", "; write sqrt(…)"),
        ("*x", "found '*'"),
    ],
)
def test_advice_keeps_the_model(text, ending):
    with pytest.raises(InputError) as caught:
        system_of(definitions={"u": text})
    assert str(caught.value).endswith(ending)


@pytest.mark.parametrize(
    "text", ["max(0,5, x)", "min(x, -1,25)", "max(0,5*x, y)", "1 + sin(max(x,0,5))", "max(-0,5)", "min(x, 1,5e-3)"]
)
def test_a_comma_between_integers_is_doubted(text):
    assert len(system_of(definitions={"u": text}).doubts) == 1


@pytest.mark.parametrize(
    "text", ["max(0, 5, x)", "max(0 ,5, x)", "max(x^2,0)", "max(0,5*x)", "max(0.5,1,x)", "max(u1,0,x)", "clip(x,0,5)"]
)
def test_other_commas_are_not(text):
    assert system_of(definitions={"u": text, "u1": "x"}).doubts == ()


def test_each_doubt_names_its_place_and_says_how_the_text_was_read():
    text = "max(0,5, 1)"
    system = system_of(
        parameters={"k": text},
        states={"x": [0, text]},
        disturbances={"w": [0, text]},
        definitions={"u": text},
        dynamics={"x": text},
        discretize={"method": "rk4", "step": text},
        constraints={"low": f"{text} <= x", "high": f"0 <= x <= {text}"},
        hints={"equilibrium": [text]},
    )
    places = ["[parameters] k", "[states] x", "[disturbances] w", "[definitions] u", "[dynamics] x"]
    places += ["[discretize]: step", "[constraints] low", "[constraints] high", "[hints]: equilibrium"]
    assert system.doubts == tuple(
        f"{place}: the comma in 0,5 separates arguments, so this is read as max(0, 5, 1), with 3 of them; "
        "write 0.5 for a decimal, or else put a space after the comma"
        for place in places
    )
    assert system.graph.value(system.names["k"].node) == 5


def test_python_warns_of_problems_certificates_and_an_audits_conditions():
    with pytest.warns(ProblemWarning, match=r"\[constraints\] c: the comma in 0,5"):
        problem = Problem(problem_text(constraints={"c": "x <= max(0,5, 1)"}))
    with pytest.warns(ProblemWarning) as heard:
        text = audit(problem, "y <= max(0,7, 1)", jobs=1).certificate.text
    assert any(str(each.message).startswith("condition 1: the comma in 0,7") for each in heard)
    with pytest.warns(ProblemWarning) as heard:
        assert Certificate(text).rows == 6
    assert [str(each.message).partition(" separates")[0] for each in heard] == [
        "[constraints] c: the comma in 0,5",
        "condition 1: the comma in 0,7",
    ]


def test_each_command_warns_once(tmp_path):
    problem, certificate = tmp_path / "p.toml", tmp_path / "c.json"
    problem.write_text(problem_text(constraints={"c": "x <= max(0,5, 1)"}))
    for words in [
        ("audit", problem, "--set", "y <= max(0,7, 1)", "-o", certificate, "--jobs", 1),
        ("check", certificate, "--problem", problem, "--jobs", 1),
        ("show", certificate),
        ("export", certificate, "-o", tmp_path / "margins.py"),
    ]:
        status, _, errors = certify(*words)
        assert (status, errors.count("the comma in 0,5"), errors.count("the comma in 0,7")) == (0, 1, 1)


def test_a_condition_warns_by_its_number():
    with pytest.warns(ProblemWarning, match="^condition 2: the comma in 0,7"):
        system_of().conditions(["x <= 1", "y <= max(0,7, 1)"])
