"""Vectors and matrices mean what their entries, written out, do."""

import numpy as np
import pytest
from problem_texts import is_defined, problem_text, system_of, values_at

from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.reader import difference

PARAMETERS = {"A": [[1, 2], [3, "4/5"]], "B": [[1, -2, 3], [0.5, 5, 6]], "v": [7, -8], "k": "2*v"}
DEFINITIONS = {"s": "[x, y]", "z": ["x*y", "x - 1"]}


def system(text="x", **tables):
    return system_of(parameters=PARAMETERS, definitions=DEFINITIONS, dynamics={"x": text, "y": "y"}, **tables)


@pytest.mark.parametrize(
    "text",
    [
        "(A @ s)[1]",
        "(s @ A)[0] + (s @ B)[2]",
        "s @ A @ s + k @ z",
        "(A @ B)[1, 2]*x + (A @ B)[0][1] + A[1] @ s",
        "(2*A/v[0] @ tanh(A @ tanh(s) + v))[0]",
        "(-s^2 + 2^s*z/(1 + s^[2, 4]))[1]",
        "(clip(s, -0.25, v) + abs(z)*where(s > z, v, x))[0]",
        "([[x, 1], [y, x*y]] @ [[y, 0], [2, x]] - A*A + 1)[1, 0]",
        "v @ z*s @ v",
    ],
)
def test_as_numpy_computes_it(text):
    x, y = 0.375, -0.625
    names = {"A": [[1, 2], [3, 0.8]], "B": PARAMETERS["B"], "v": [7, -8], "k": [14, -16], "z": [x * y, x - 1]}
    names = {name: np.array(value, float) for name, value in (names | {"s": [x, y]}).items()}
    python = text.replace("^", "**").replace("[[", "array([[").replace("]]", "]])")
    read = system(text)
    [value] = values_at(read.graph, read.successor[:1], [x, y])
    assert float(value) == pytest.approx(eval(python, {**vars(np), **names, "x": x, "y": y}), rel=1e-12)


@pytest.mark.parametrize("hold", [[], ["u"]])
def test_it_is_the_same_problem_as_the_one_written_out(hold):
    rule = {"method": "rk4", "step": 0.1, "hold": hold}
    matrices = problem_text(
        parameters={"A": [[0, 1], [-2, -0.5]], "B": [[0], [3]], "K": [[1, 0.25]]},
        definitions={"s": "[x, y]", "u": "-K @ s", "rate": "A @ s + B @ u"},
        dynamics={"x": "rate[0]", "y": "rate[1]"},
        constraints={"input": "abs(u) <= 1"},
        discretize=rule,
    )
    scalars = problem_text(
        definitions={"a": "-x - 0.25*y"},
        dynamics={"x": "y", "y": "-2*x - 0.5*y + 3*a"},
        constraints={"input": "-1 <= a <= 1"},
        discretize=rule | {"hold": ["a"] * len(hold)},
    )
    assert difference(matrices, scalars) is None
    assert difference(matrices.replace("0.25", "0.26"), scalars) == "dynamics"


@pytest.mark.parametrize(
    ("constraint", "written_out"),
    [
        ("A @ s <= v", ["x + 2*y <= 7", "3*x + 0.8*y <= -8"]),
        ("-1 < z <= [1, y]", ["-1 < x*y <= 1", "-1 < x - 1 <= y"]),
        ("2*abs(s) + abs(x) <= 3", ["2*abs(x) + abs(x) <= 3", "2*abs(y) + abs(x) <= 3"]),
        ("max(s, z)[1] <= 1", ["y <= 1", "x - 1 <= 1"]),
        ("v @ abs(s) <= 1", ["7*abs(x) - 8*abs(y) + 0*x <= 1"]),
        ("[[x, y], [y^2, 0]] <= A", ["x <= 1", "y <= 2", "y^2 <= 3", "0 <= 0.8"]),
    ],
)
def test_a_comparison_holds_entry_by_entry(constraint, written_out):
    one, other = (system(constraints={f"c{n}": c for n, c in enumerate(each)}) for each in ([constraint], written_out))
    for point in np.random.default_rng(0).integers(-9, 9, (20, 2)).tolist():
        worst = [max(values_at(each.graph, [limit.node for limit in each.limits[4:]], point)) for each in (one, other)]
        assert worst[0] == worst[1]
    # A certificate names a limit's function by its text.
    assert [limit.value for limit in one.limits] == [one.function(limit.function) for limit in one.limits]


def test_a_bound_on_a_vector_is_split_into_affine_rows():
    read = system(constraints={"c": "abs(A @ s) <= v"})
    assert [str(limit) for limit in read.limits[4:6]] == ["(A @ s)[0] <= 7", "(A @ s)[0] >= -7"]


def test_an_entry_that_is_not_taken_must_still_be_defined():
    read = system("sqrt(s)[0]")
    assert is_defined(read.graph, read.guards, [1, 1])
    assert not is_defined(read.graph, read.guards, [1, -1])


def test_a_cost_may_name_a_matrix():
    tables = {"inputs": {"u": [-1, 1]}, "parameters": {"W": [[2, 1], [1, 3]]}}
    named, listed = ({"Q": each, "R": [1]} for each in ("2*W", [[4, 2], [2, 6]]))
    assert difference(problem_text(**tables, cost=named), problem_text(**tables, cost=listed)) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(B @ s)[0]", "@ cannot multiply a 2×3 matrix by a vector of 2"),
        ("(x @ s)[0]", "@ cannot multiply a number by a vector of 2; write *"),
        ("(A + s)[0, 0]", "a 2×2 matrix and a vector of 2"),
        ("max(s, [1, 2, 3])[0]", "a vector of 2 and a vector of 3"),
        ("A @ s", "expected a number, but this is a vector of 2; take an entry, as in (A @ s)[0]"),
        ("s[2]", "a vector of 2 has no entry [2]; positions run from 0 to 1"),
        ("x[0]", "a number has no entry [0]"),
        ("s[-1]", "expected a position, counted from 0,"),
        ("s[0.5]", "expected a position"),
        ("[s, x][1]", "differ in shape: a vector of 2 and a number"),
        ("[A, A][0]", "a number or a row, but this is a 2×2 matrix"),
        ("[][0]", "found ']'"),
    ],
)
def test_a_wrong_shape_is_refused(text, cause):
    with pytest.raises(InputError, match=r"\[dynamics\] x: ") as caught:
        system(text)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    "tables",
    [
        {"parameters": {"A": []}},
        {"parameters": {"A": [[1, 2], [3]]}},
        {"parameters": {"A": [[[1]]]}},
        {"parameters": {"A": [1, True]}},
        {"parameters": {"A": [1, "x"]}},
        {"parameters": {"A": [1, "log(-pi)"]}},
        {"parameters": {"A": [1, 2]}, "states": {"x": [0, "A"]}},
        {"parameters": {"A": [1, 2]}, "discretize": {"method": "euler", "step": "A"}},
        {"parameters": {"A": [1, 2]}, "constraints": {"c": "[x, y, x] <= A"}},
    ],
)
def test_a_bad_array_is_refused_with_its_place(tables):
    with pytest.raises(InputError, match=r"p.toml: \["):
        system_of(**tables)


def test_an_observable_is_a_number():
    with pytest.raises(InputError, match="expected a number"):
        system().function("s")


def test_products_of_matrices_count_as_work(monkeypatch):
    monkeypatch.setattr(limits, "PROBLEM_OPERATIONS", 1000)
    with pytest.raises(TooLarge, match="operations"):
        system_of(parameters={"A": [[1] * 20] * 20, "B": "A @ A"})


def test_a_held_network_is_computed_once(monkeypatch):
    monkeypatch.setattr(limits, "PROBLEM_OPERATIONS", 1000)
    tables = {
        "parameters": {"V": [[1, k] for k in range(20)], "W": [[j + k for j in range(20)] for k in range(20)]},
        "definitions": {"h": "tanh(W @ tanh(W @ tanh(V @ [x, y])))", "u": "h[0]"},
        "dynamics": {"x": "y", "y": "u"},
    }
    assert system_of(**tables, discretize={"method": "rk4", "step": 0.1, "hold": ["u"]})
    with pytest.raises(TooLarge):
        system_of(**tables, discretize={"method": "rk4", "step": 0.1})
