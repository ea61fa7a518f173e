"""The labels of a table decide where its numbers go."""

from fractions import Fraction

import numpy as np
import pytest

import certify
from certify import InputError, Problem
from certify.frontends.matrices import read_matrix
from certify.frontends.shapes import polytope_conditions, read_centre

STATES = ["x", "y"]


class Frame:
    """What we use of a pandas frame."""

    def __init__(self, rows, index, columns):
        self.rows, self.index, self.columns = np.array(rows), index, columns

    def __getitem__(self, label):
        return self.rows[:, self.columns.index(label)]


def given(source, folder, name="K.csv"):
    if not isinstance(source, str):
        return source
    (folder / name).write_text(source)
    return folder / name


@pytest.mark.parametrize(
    "source",
    [
        ",x,y\nb,3,4\na,1,2\n",
        "input;y;x\nB [N];4;3\n A ;2,0;1\n",
        "y,x,input,note\n4,3,b,tuned\n2,1,a,old\n",
        '"x" "y"\n"b" 3 4\n"a" 1 2\n',
        "   y  x\nb  4  3\na  2  1\n",
        "b,3,4\na,1,2\n",
        ",0,1\nb,3,4\na,1,2\n",
        ",y,x\n0,2,1\n1,4,3\n",
        "x,y,comment\n1,2,first\n3,4,second\n",
        Frame([[4, 3], [2, 1]], ["b", "a"], ["y", "x"]),
        Frame([[1, 2], [3, 4]], [0, 1], [0, 1]),
        np.array([(2, 1.0), (4, 3.0)], [("y", int), ("x", float)]),
    ],
)
def test_a_gain_goes_by_its_labels(source, tmp_path):
    assert read_matrix(given(source, tmp_path), ["K"], [STATES], ["a", "b"]) == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (",x,y\np,1,2\nq,3,4\n", "must be labelled 'a', 'b' or not at all, but found 'p', 'q'"),
        (",x,y\nb,1,2\nc,3,4\n", "no row is labelled 'a'"),
        (",x,y\nb,1,2\n,3,4\n", "no row is labelled 'a'"),
        (",x,y\na,1,2\na,3,4\n", "rows 1 and 2 are both labelled 'a'"),
        (",x,y\na,1,2\nb,3,4\nc,5,6\n", "but found 'c'"),
        (",x,y\n1,1,2\n0,3,4\n", "but found '1', '0'"),
        ("x,y,z\n1,2,9\n3,4,9\n", "the column 'z' has numbers"),
        (",x,z\na,1,2\nb,3,4\n", "no column for 'y'"),
        (",a,b\nx,1,2\ny,3,4\n", "no column for|neither a row"),
        (",p,q\na,1,2\nb,3,4\n", "neither a row"),
        (Frame([[1, 2], [3, 4]], STATES, ["a", "b"]), "the columns must be labelled 'x', 'y'"),
        (Frame([[1, 2], [3, 4]], ["p", "q"], STATES), "the rows must be labelled"),
    ],
)
def test_labels_that_do_not_fit_are_refused(source, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_matrix(given(source, tmp_path), ["K"], [STATES], ["a", "b"])


def test_the_rows_of_a_centre_and_of_bounds(tmp_path):
    assert read_centre(str(given(",0\ny,0.5\nx,2\n", tmp_path)), STATES) == [2, Fraction(1, 2)]
    files = given(",y,x\ntop,1,0\nright,0,1\n", tmp_path, "A.csv"), given(",b\nright,2\ntop,3\n", tmp_path, "b.csv")
    assert polytope_conditions(files, STATES) == ["y <= 3", "x <= 2"]


def test_the_columns_of_points_in_a_frame():
    problem = Problem.from_dict({"states": {"x": (-1, 1), "y": (-1, 1)}, "dynamics": {"x": "x", "y": "y"}})
    assert problem.step(Frame([[7, 2, 1]], [0], ["t", "y", "x"])).tolist() == [[1, 2]]
    with pytest.raises(InputError, match="no column is labelled 'x'"):
        problem.step(Frame([[2, 1]], [0], ["y", "z"]))


def test_the_law_follows_the_labels_of_its_gain(tmp_path):
    box = (-1, 1)
    plant = {"states": {"x": box, "y": box}, "inputs": {"a": box, "b": box}}
    problem = Problem.from_dict(plant | {"dynamics": {"x": "1.2*x + a", "y": "1.2*y + b"}})
    law = certify.run(problem, gain=given(",x,y\nb,0,0.6\na,0.7,0\n", tmp_path), jobs=1).law
    assert law == {"a": "-0.7*x", "b": "-0.6*y"}
