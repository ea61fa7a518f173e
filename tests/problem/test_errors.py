import pytest
from problem_texts import problem_text

from certify import Problem
from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.reader import read_system


def equation(text, **tables):
    return problem_text(dynamics={"x": text, "y": "y"}, **tables)


def stepping(**entries):
    return problem_text(definitions={"force": "x"}, discretize={"method": "rk4", "step": 1} | entries)


def message_of(text, kind=InputError):
    with pytest.raises(kind) as caught:
        read_system(text, "p.toml")
    message = str(caught.value)
    assert message.isprintable()
    assert len(message) < 600
    return message


BROKEN = [
    (equation("sped", definitions={"speed": 1}), "[dynamics] x", "name 'sped'; the nearest known one is 'speed'"),
    (equation("X"), "[dynamics] x", "the nearest known one is 'x'"),
    (equation("2x"), "[dynamics] x", "write '2*x'"),
    (equation("2(x + 1)"), "[dynamics] x", "write '2*('"),
    (equation("x(y + 1)"), "[dynamics] x", "write 'x*(…)'"),
    (equation("sin x"), "[dynamics] x", "write 'sin(x)'"),
    (equation("Sin(x)"), "[dynamics] x", "unknown function 'Sin'; write 'sin'"),
    (equation("ln(x)"), "[dynamics] x", "write 'log'"),
    (equation("0,5*x"), "[dynamics] x", "decimals are written with a point"),
    (equation("|x|"), "[dynamics] x", "write abs(…)"),
    (equation("(x + 1"), "[dynamics] x", "ends where ')' should follow"),
    (equation("x +"), "[dynamics] x", "ends where a number"),
    (equation(" "), "[dynamics] x", "empty"),
    (equation("x.real"), "[dynamics] x", "at character 2"),
    (equation("clip(x, 1)"), "[dynamics] x", "takes 3 argument(s), not 2"),
    (equation("min(x)"), "[dynamics] x", "takes 2 or more"),
    (equation("x/(2 - 2)"), "[dynamics] x", "divides by zero"),
    (equation("0*sqrt(-1)"), "[dynamics] x", "the sqrt of -1"),
    (equation("log(0)"), "[dynamics] x", "the log of 0"),
    (equation("(-8)^(1/3)"), "[dynamics] x", "needs a positive base, not -8"),
    (equation("0^x"), "[dynamics] x", "needs a positive base, not 0"),
    (problem_text(states={"x": "01"}), "[states] x", "two bounds"),
    (stepping(hold=[1]), "[discretize]: hold", "expected a list"),
    (problem_text(hints={"start": [0, 0]}), "[hints]", "unknown key 'start'"),
    (problem_text(hints={"equilibrium": "00"}), "[hints]: equilibrium", "a list of 2 numbers"),
    (problem_text() + "[hints]\nequilibrium = {x = 0, y = 0, z = 0}", "[hints]: equilibrium", "unknown state 'z'"),
    (problem_text(definitions={'"é"': 1, '"e\\u0301"': 2}), "[definitions]", "the same name in different encodings"),
    (problem_text(definitions={'"a²"': 1}), "[definitions] a²", "letters, digits and _"),
    (equation([1]), "[dynamics] x", "a number, or an expression in quotes"),
    ("[states]\nx = [0, 0x" + "f" * 5000 + "]", "[states] x", "the number is too long"),
    (equation("q" * 1000), "[dynamics] x", "q … q"),
    (equation(True), "[dynamics] x", "expected a number, or an expression"),
    (problem_text(dynamics={"x": "x"}), "[dynamics] y", "missing equation"),
    (problem_text(dynamics={"x": 1, "y": 1, "yy": 1}), "[dynamics]", "state 'yy'; the nearest known one is 'y'"),
    (problem_text(definitions={"a": "b", "b": "c", "c": "a"}), "[definitions] a", "a -> b -> c -> a"),
    (problem_text(parameters={"a": "a + 1"}), "[parameters] a", "a cycle of definitions: a -> a"),
    (problem_text(parameters={"a": "x"}), "[parameters] a", "expected a constant, but 'x' is in [states]"),
    (problem_text(parameters={"a": "sqrt(3 - pi)"}), "[parameters] a", "undefined"),
    (problem_text(parameters={"pi": 3}), "[parameters] pi", "built in"),
    (problem_text(definitions={"x": 1}), "[definitions] x", "already used in [states]"),
    (problem_text(definitions={"a-b": 1}), "[definitions] a-b", "letters, digits and _"),
    (problem_text(definitions={'"a\\n\\u001b"': 1}), "[definitions] a\\n\\x1b", "letters, digits and _"),
    (problem_text(states={"x": [2, 1]}), "[states] x", "low (2) is above high (1)"),
    (problem_text(states={"x": ["pi", 3]}), "[states] x", "low (pi) is above high (3)"),
    (problem_text(states={"x": [1]}), "[states] x", "two bounds"),
    (problem_text(states={"x": ["inf", "inf"]}), "[states] x", "inf cannot be this bound"),
    (problem_text(states={"x": [0, "nan"]}), "[states] x", "nan cannot be this bound"),
    (problem_text(disturbances={"w": [0, "inf"]}), "[disturbances] w", "finite bounds"),
    ("", "[states]", "at least one state"),
    (problem_text(constraint={}), "unknown table [constraint]", "the nearest known one is 'constraints'"),
    ("step = 1\n" + problem_text(), "unknown key 'step'", "outside any table"),
    ("name = 1\n" + problem_text(), "name", "expected text"),
    ("[[states]]", "states", "expected a table"),
    (problem_text(constraints={"c": "x + y"}), "[constraints] c", "not an inequality"),
    (problem_text(constraints={"c": "x == 1"}), "[constraints] c", "the comparisons are <= and >="),
    (problem_text(constraints={"c": [0, 1]}), "[constraints] c", "expected an inequality in quotes"),
    (problem_text(constraints={"c": "xx <= 1"}), "[constraints] c", "unknown name 'xx'"),
    (stepping(method="rk45"), "[discretize]: method", "found 'rk45'"),
    (stepping(step=0), "[discretize]: step", "positive"),
    (stepping(step="x"), "[discretize]: step", "expected a constant"),
    (stepping(hold=["forc"]), "[discretize]: hold", "the nearest known one is 'force'"),
    (stepping(hold=1), "[discretize]: hold", "expected a list"),
    (stepping(steps=1), "[discretize]", "unknown key 'steps'"),
    (problem_text(discretize={"method": "euler"}), "[discretize]: step", "missing"),
    (problem_text(discretize={}), "[discretize]", "empty"),
    (problem_text(hints={"equilibrium": [0]}), "[hints]: equilibrium", "a list of 2 numbers"),
    ("[states]\nx = [-pi, pi]", "not valid TOML", "line 2, column 6): 'x = [-pi, pi]'; expressions go in quotes"),
    ("[states]\nx = [0, 1]\nx = [0, 2]", "not valid TOML", "line 3"),
]


@pytest.mark.parametrize(("text", "place", "cause"), BROKEN, ids=[cause for _, _, cause in BROKEN])
def test_a_message_names_the_file_the_key_and_the_cause(text, place, cause):
    message = message_of(text)
    assert message.startswith(f"p.toml: {place}")
    assert cause in message


def chain(length, link, first="x"):
    return {"d0": first} | {f"d{n}": link.format(f"d{n - 1}") for n in range(1, length)}


def states(count):
    return problem_text(states={f"x{n}": [0, 1] for n in range(count)})


VAST = {
    "file": (problem_text() + "#" * limits.PROBLEM_BYTES, "6,000,000 bytes"),
    "values": ("a = [" + "1," * limits.PROBLEM_MARKS, "more values, lines"),
    "expressions": (equation("x" + " " * limits.EXPRESSION_CHARACTERS), "256,000 characters"),
    "weights": (f"[parameters]\nw = [{'1,' * (limits.WEIGHTS + 1)}]", "limit of 110,000"),
    "states": (states(limits.VARIABLES + 1), "limit of 200"),
    "disturbances": (problem_text(disturbances={f"w{n}": [0, 1] for n in range(199)}), "limit of 200"),
    "power": (equation("x^1e9"), "limit of 1000"),
    "negative power": (equation("x^-1001"), "limit of 1000"),
    "tower": (equation("9^9^9^9"), "limit of 1000"),
    "decimal": (equation("1e999999999"), "limit of 300"),
    "bare decimal": ("[states]\nx = [0, 1e999999999]", "limit of 300"),
    "digits": (equation("1" * 9000), "8000 characters"),
    "bare digits": ("a = " + "1" * 9000, "too long a number"),
    "squaring": (problem_text(parameters=chain(20, "{}^2", 3)), "bits"),
    "brackets": (equation("(" * 5000 + "x" + ")" * 5000), "nested deeper"),
    "signs": (equation("-" * 5000 + "x"), "nested deeper"),
    "arrays": ("a = " + "[" * 5000, "nested too deeply"),
    "dotted key": ("a" + '."a".b' * 20_000 + " = 1", "nested too deeply"),
    "doubling": (problem_text(definitions=chain(100, "{0}*{0} + 1")), "written out"),
}


@pytest.mark.parametrize("case", VAST)
def test_input_past_a_limit_is_refused(case):
    text, cause = VAST[case]
    assert cause in message_of(text, TooLarge)


LABORIOUS = {
    "reused sum": equation("+".join(["u"] * 100), definitions={"u": "+".join(f"sin({n}*x)" for n in range(100))}),
    "reused number": equation("+".join(["a - a"] * 100), parameters={"a": "(7/11)^1000*(13/17)^1000"}),
    "negative powers": equation("+".join(["1^-1000"] * 10)),
    "constant powers": equation("+".join(["1^1000"] * 10)),
    "growing guards": problem_text(definitions=chain(400, "sqrt({})")),
    "growing constants": problem_text(parameters=chain(100, "sin({})", 1)),
    "doubling splits": problem_text(definitions=chain(20, "{0} + {0}", "abs(x)"), constraints={"c": "d19 <= 1"}),
}


@pytest.mark.parametrize("case", LABORIOUS)
def test_repeated_work_counts_though_it_makes_few_nodes(case, monkeypatch):
    monkeypatch.setattr(limits, "PROBLEM_OPERATIONS", 5000)
    assert "limit of 5,000 operations" in message_of(LABORIOUS[case], TooLarge)


def test_input_up_to_the_limits_is_read():
    assert len(read_system(states(limits.VARIABLES)).limits) == 400
    inner = limits.NESTING - 1
    read_system(equation("x^1000 + 1e300 + " + "sin(" * inner + "x" + ")" * inner))
    read_system(equation("d1999", definitions=chain(2000, "sin({})")))


@pytest.mark.parametrize(
    "text",
    ["θ" + '"\\' * 100_000, equation("x" + "\u0301\u0316" * 50_000), equation("q" * 100_000)],
    ids=["unclosed quotes", "combining marks", "long name"],
)
def test_long_nonsense_gets_a_short_message(text):
    assert message_of(text).startswith("p.toml: ")


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "binary").write_bytes(b"PK\x03\x04\0\0")
    (tmp_path / "large").write_bytes(b"#" * (limits.PROBLEM_BYTES + 1))
    for name, cause in [("absent", "cannot read it"), ("binary", "this is not a text file"), ("large", "the file is")]:
        with pytest.raises(InputError, match=f"{name}: {cause}"):
            Problem.load(tmp_path / name)


@pytest.mark.parametrize("text", ["[states", "a = 'b' c", "a = 1\na = 2"])
def test_quotes_are_advised_only_where_they_may_be_missing(text):
    assert "expressions go in quotes" not in message_of(text)
