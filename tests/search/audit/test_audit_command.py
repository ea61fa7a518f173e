"""`certify audit`: its options, its files and its output."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from commands import certify
from scipy.io import savemat
from scipy.sparse import csc_matrix

HALVING = '[states]\nx = [-9, 9]\ny = [-9, 9]\n[dynamics]\nx = "0.5*x"\ny = "0.5*y"\n'
A, B = np.array([[0.1, 0], [-1, 2.5], [0, -1]]), np.array([0.3, 1, 2])
ROWS = ["0.1*x <= 0.3", "-x + 2.5*y <= 1", "-y <= 2"]
P = np.array([[2, 0.1], [0.1, 1]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(HALVING)


def answer(*words, status=0):
    outcome = certify("audit", "p.toml", *words, "--json", "--jobs", 1)
    assert outcome.status == status, outcome
    return json.loads(outcome.out)


def refusal(*words):
    outcome = certify("audit", "p.toml", *words)
    assert (outcome.status, outcome.out) == (2, ""), outcome
    return outcome.err


def test_a_proof_is_written_and_a_refutation_writes_nothing():
    assert answer("--set", "-x<=1", "--set", "-1 <= y", "-o", "c.json")["conditions"] == ["-x<=1", "-1 <= y"]
    assert "S is X, cut by: -x<=1; -1 <= y" in certify("check", "c.json", "--problem", "p.toml").out
    refuted = answer("--set=x >= 1", "-o", "d.json", status=1)
    assert (refuted["verdict"], refuted["point"]["x"], refuted["disturbance"]) == ("refuted", "1", {})
    assert refuted["excess"] == "0.5"
    assert answer("--set", "x >= 10", "-o", "d.json", status=3)["verdict"] == "undecided"
    assert not Path("d.json").exists()


@pytest.mark.parametrize(
    "files",
    [
        ["0.1,0\n-1,2.5\n0,-1\n", "0.3\n1\n2\n"],
        ["\ufeff0,1;0\r\n-1;2,5\r\n\r\n0;-1\r\n", "0,3;1;2\r\n"],
        ["  1.0e-01  0.0\n -1.0  2.5e+00\n 0  −1\n", "b\n3/10\n1\n2"],
        ["0.1,0,0.3\n-1,2.5,1\n0,-1,2\n"],
        ["Table 2\nb,y,x\n0.3,0,0.1\n1,2.5,-1\n2,-1,0\n"],
    ],
)
def test_polytopes_from_csv(files):
    for number, text in enumerate(files):
        Path(f"{number}.csv").write_bytes(text.encode())
    assert answer("--polytope", *(f"{number}.csv" for number in range(len(files))))["conditions"] == ROWS


def test_binary_floats_are_read_as_their_shortest_decimals():
    np.savez("set.npz", A=A.astype(np.float32), b=B)
    np.save("b.npy", B)
    savemat("set.mat", {"A": csc_matrix(A), "b": B[:, None], "H": A, "note": "text"})
    for words in (["set.npz"], ["set.mat"], ["set.mat:H", "b.npy"]):
        assert answer("--polytope", *words)["conditions"] == ROWS


def test_ellipsoids_with_their_level_and_centre():
    np.savetxt("P.csv", P, "%g", ",")
    savemat("set.mat", {"P": P, "alpha": 4, "center": [-0.1, 0]})
    expected = ["2*(x + 0.1)^2 + 0.2*(x + 0.1)*y + y^2 <= 4"]
    assert answer("--ellipsoid", "P.csv", "--level", "4", "--centre", "-0.1,0")["conditions"] == expected
    assert answer("--ellipsoid", "set.mat")["conditions"] == expected


def test_bad_input_is_named():
    np.savez("pickled.npz", A=np.array([{}], object), b=B)
    np.savez("odd.npz", A=A, b=B[:2], P=[[1, 2], [0, 1]], Q=-P, R=P * np.nan, C=P * 1j, W=np.ones((3, 3)))
    Path("junk.mat").write_text("not a MATLAB file")
    Path("pandas.csv").write_text("0,1,2\n0.1,0.0,0.3\n")
    Path("word.csv").write_text("1,0,1\n0,one,1\n")
    for words, expected in [
        (["--set", "x < 1"], "strict inequality"),
        (["--set", "z <= 1"], "unknown name 'z'"),
        (["--largest"], "needs a set to scale"),
        (["--level", "1"], "belongs to an ellipsoid"),
        (["--polytope", "absent.csv"], "cannot read it"),
        (["--polytope", "pickled.npz"], "no .npz file of plain numeric arrays"),
        (["--polytope", "junk.mat"], "no .mat file"),
        (["--polytope", "odd.npz"], "b must have 3 numbers"),
        (["--polytope", "odd.npz:W", "odd.npz:A"], "b must have 3 numbers"),
        (["--polytope", "odd.npz:H"], "no array is named H; it holds A, b"),
        (["--polytope", "pandas.csv"], "header of column numbers"),
        (["--polytope", "word.csv"], "line 2: y: 'one'"),
        (["--ellipsoid", "odd.npz", "--level", "1"], "not symmetric"),
        (["--ellipsoid", "odd.npz:Q", "--level", "1"], "negative eigenvalue"),
        (["--ellipsoid", "odd.npz:R", "--level", "1"], "finite number"),
        (["--ellipsoid", "odd.npz:C", "--level", "1"], "real number"),
        (["--ellipsoid", "odd.npz:W", "--level", "1"], "P must be 2 × 2"),
        (["--set", "x <= 1", "--largest", "--centre", "1"], "the centre must have 2 numbers"),
    ]:
        assert expected in refusal(*words)


def test_the_walk_through_prints_what_the_page_says():
    page = (Path(__file__).parents[3] / "docs/how-to/audit.md").read_text(encoding="utf-8")
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)", page, re.MULTILINE)
    assert len(steps) >= 4
    for line, shown in steps:
        command, _, target = line.partition(" > ")
        program, *words = shlex.split(command)
        printed = words[0].replace("\\n", "\n") if program == "printf" else certify(*words).out
        if target:
            Path(target).write_text(printed, encoding="utf-8")
        else:
            assert re.sub(r"[0-9.]+", "#", printed) == re.sub(r"[0-9.]+", "#", shown)
