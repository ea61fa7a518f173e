"""Matrices as people write them elsewhere: each is read as the manual says, with a warning, or refused with advice."""

import math

import pytest
from problem_texts import problem_text, system_of, values_at

from certify.problem.errors import InputError, ProblemWarning, TooLarge
from certify.problem.reader import read_system

ARRAYS = {"M": [[4, 1], [1, 4]], "K": [[1, 2]], "w": [2, 3], "T": 2}


def system(text="x", **tables):
    tables.setdefault("definitions", {"s": "[x, y]"})
    return system_of(parameters=ARRAYS | tables.pop("parameters", {}), dynamics={"x": text, "y": "y"}, **tables)


@pytest.mark.parametrize(
    ("text", "value", "meant"),
    [
        ("(s × w)[1]", 0.75, "cross product"),
        ("(2*s·s)[0]", 0.5, "inner product"),
        ("(s ⋅ (M @ s))[0]", 1.125, "inner product"),
        ("(M⁻¹ @ s)[0]", 0.375, "inverse"),
        ("((1/M) @ s)[0]", 0.375, "inverse"),
        ("((M @ M)**2)[0, 1]", 64, "power"),
        ("(M*M @ s)[0]", 8.25, "A @ B"),
        ("(exp(M/4) @ s)[0]", math.e / 2 + math.exp(0.25) / 4, "exp of the matrix"),
        ("(sqrt(M) @ s)[0]", 1.25, "sqrt of the matrix"),
        ("((1 - M/2) @ s)[0]", -0.375, "identity"),
        ("s^T @ w", 0.6875, "transpose"),
        ("[1 -2][0]", -1, "commas"),
        ("[[5] [0]][0]", 5, "commas"),
    ],
)
def test_an_operation_on_entries_keeps_its_meaning_and_is_doubted(text, value, meant):
    read = system(text)
    assert float(values_at(read.graph, read.successor[:1], [0.5, 0.25])[0]) == pytest.approx(value)
    [doubt] = read.doubts
    assert doubt.startswith("[dynamics] x: ")
    assert meant in doubt


@pytest.mark.parametrize(
    "text",
    [
        "(2*M @ s)[0]",
        "(w*s + s^2)[0]",
        "2·x×y",
        "(2·M/3 @ exp(M @ s + 1))[1]",
        "(K^2 @ s)[0]",
        "M[0, 0]⁻¹",
        "[x - 1][0]",
    ],
)
def test_an_ordinary_operation_is_not_doubted(text):
    assert system(text).doubts == ()


def test_every_place_is_doubted():
    read = system(parameters={"N": "M^-1"}, definitions={"d": "[x, y]·w"}, constraints={"c": "x*M >= 0"})
    assert [doubt.split(":")[0] for doubt in read.doubts] == ["[parameters] N", "[definitions] d", "[constraints] c"]
    with pytest.warns(ProblemWarning, match="condition 1: .* entry by entry"):
        system().conditions(["s·s <= 1"])


@pytest.mark.parametrize("text", ["(-K*s)[0]", "(s·M)[0]", "w*s"])
def test_a_star_that_does_not_fit_suggests_the_matrix_product(text):
    with pytest.raises(InputError, match="@"):
        system(text)


@pytest.mark.parametrize("quotes", ["", '"""'])
@pytest.mark.parametrize(
    "pasted",
    [
        "[1 0.1; 0 1]",
        "[1, 0.1;\n 0, 1];",
        "[[1. 0.1] [0. 1.]]",
        "[[1.  0.1]\n [0.  1. ]]",
        "[[1, 0]\n [0, 1]]",
        "array([[1. , 0.1],\n [0. , 1. ]])",
        "{{1, 0.1}, {0, 1}}",
    ],
)
def test_a_pasted_matrix_is_told_how_one_is_written(pasted, quotes):
    with pytest.raises(InputError, match="a matrix is a list of rows"):
        read_system(f"[parameters]\nA = {quotes}{pasted}{quotes}\n{problem_text()}")


def test_too_many_variables_are_counted_by_table():
    with pytest.raises(TooLarge, match=r"2 in \[states\] and 300 in \[inputs\]"):
        system_of(inputs={f"u{number}": [-1, 1] for number in range(300)})
