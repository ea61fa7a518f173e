import io
import tracemalloc
from fractions import Fraction as F
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certify.frontends import lines as text_lines
from certify.frontends.points import read_points
from certify.problem.errors import InputError


def blocks_of(data, names=("x", "y"), block=text_lines.BLOCK_CHARACTERS):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_lines, "BLOCK_CHARACTERS", block)
        patch.setattr("sys.stdin", SimpleNamespace(buffer=io.BytesIO(data.encode() if isinstance(data, str) else data)))
        return list(read_points("-", names))


def points_of(*args, **options):
    points = []
    for block in blocks_of(*args, **options):
        exact = [block.exact(index) for index in range(block.values.shape[1])]
        assert exact
        assert block.values.T.tolist() == [[float(value) for value in point] for point in exact]
        points += exact
    return points


SAVED = {
    "clean": "x,y\n0.1,-2\n1.234,40\n",
    "no last newline": "x,y\n0.1,-2\n1.234,40",
    "BOM and CRLF": "\ufeffx,y\r\n0.1,-2\r\n1.234,40\r\n",
    "CR": "x,y\r0.1,-2\r1.234,40\r",
    "UTF-16": "x\ty\r\n0.1\t-2\r\n1.234\t40\r\n".encode("utf-16"),
    "Windows-1252": "Gerät,x,y\nä,0.1,-2\nö,1.234,40\n".encode("cp1252"),
    "decimal commas": "x;y\n0,1;-2\n1,234;40\n",
    "quoted decimal commas": '"x","y"\n"0,1","-2"\n"1,234", "40"\n',
    "declared separator": "sep=:\nx:y\n0.1:-2\n1.234:40\n",
    "aligned": "  x      y\n  0.1   -2 \n1.234\t40\n",
    "padded": "x , y\n0.1 , -2\n1.234,\u00a040\n",
    "other order and case": "Y,X\n-2,0.1\n40,1.234\n",
    "units": "x [m],y (m/s)\n0.1,-2\n1.234,40\n",
    "index and notes": ',y,x,note\n0,-2,0.1,"two,\n3,4,lines"\n1,40,1.234\n',
    "trailing separators": "x,y,\n0.1,-2,\n1.234,40,,\n",
    "numpy": "# x y\n1e-01 -2.0E+00\n1234e-3 +4e0001\n",
    "titles": "Samples of x and y\n2024\nrun,7,\n\nx,y\n0.1,-2\n1.234,40\n",
    "title over spaces": "Samples of y and x\n\nx y\n\n0.1 -2\n1.234 40\n",
    "empty rows": "\n,\nx,y\n\n0.1,-2\n , \n,\n1.234,40\n\n\n",
    "no header": "\n0.1,-2\n1.234,40\n",
    "no header, semicolons": "0,1;-2\n1,234;40\n",
    "no header, spaces": "0,1 −2\n1,234 40\n",
    "row of units": "x,y\nm,rad/s\n0.1,-2\n1.234,40\n",
    "row of units in brackets": "t;x;y\n\n[s];[-];(1/s)\n0;0,1;-2\n1;1,234;40\n",
    "row of units over spaces": "x y\n°C m/s²\n0.1 -2\n1.234 40\n".encode("cp1252"),
    "row of units with a gap": "x,y\n-,\n0.1,-2\n1.234,40\n",
    "comments": 'x,y\n# a 3" pipe\nm,1/s\n0.1,-2 # first, best\n#3,4\n  # x,y\n1.234,40\n#',
    "comments over spaces": "x y\n# x and y in m\n0.1 -2\n# 3 4\n1.234 40 # last\n",
    "labels with #": 'id,x,y,note\n#1,0.1,-2,"a\n# b"\n# more, to, come\n# 2,1.234,40,no # 2\n',
    "title, no header": "Trial points,\n\n0.1,-2\n1.234,40\n",
    "title with the states, no header": "Samples of x and y\n0,1;-2\n1,234;40\n",
    "comments, no header": "# Exported: 2024-04-03\n# run, 7\n0.1 -2 # first\n# next\n1.234 40\n",
    "pasted and exact": "x,y\n1/10,−2\n617/500,40.\n",
}


@pytest.mark.parametrize("block", [1, 7, 1000])
@pytest.mark.parametrize("case", SAVED)
def test_files_as_people_save_them(case, block):
    assert points_of(SAVED[case], block=block) == [[F("0.1"), -2], [F("1.234"), 40]]


@pytest.mark.parametrize(
    ("text", "names", "points"),
    [
        ("x,y\n", "xy", []),
        ("x\n0,5\n\n2\n", "x", [[F(1, 2)], [2]]),
        ("0.5\n2\n", "x", [[F(1, 2)], [2]]),
        ("Trial points\n0.5\n", "x", [[F(1, 2)]]),
        ("X,x\n1,2\n", "xX", [[2, 1]]),
        ("Θ\n1\n", "θ", [[1]]),
        ("µ\n1\n".encode("cp1252"), "µ", [[1]]),
        ("x;y\n1,234;0,5\n", "xy", [[F("1.234"), F(1, 2)]]),
        ("x;y\n1.234,5;1 234,5\n", "xy", [[F("1234.5")] * 2]),
        ('x,y\n"1,234.5",1\'234\n', "xy", [[F("1234.5"), 1234]]),
        ("x,y\n5e-324,1.00000000000000000001\n", "xy", [[F("5e-324"), 1 + F(1, 10**20)]]),
    ],
)
def test_particular_files(text, names, points):
    assert points_of(text, list(names)) == points


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        (b"PK\x03\x04\0\0", "this is not a text file"),
        ("x,y,x\n1,2,3\n", "line 1: columns 1 and 3 both name 'x'"),
        ("title\nx,z\n1,2\n", "line 2: the header has no column for 'y'"),
        ("a,b\n1,2\n", "line 1: 'a,b' is neither a row of numbers nor a header that names the states, as in x,y"),
        ("nan,1\n1,2\n", "line 1: 'nan,1' is neither"),
        ("1,2,3\n", "line 1: 3 column(s) for 2 state(s)"),
        ("1\n1,2\n", "line 1: 1 column(s) for 2 state(s)"),
        ("x;y\n1;2\n1,234;5\n", "line 3: x: '1,234' is ambiguous"),
        ('x,y\n0.5,1\n"1,234",5\n', "line 3: x: '1,234' has a decimal comma, unlike"),
        ("x;y\n0,5;1\n1.234;5\n", "line 3: x: '1.234' has a decimal point, unlike"),
        ("x,y\n0,5,1,5\n", "line 2: expected 2 column(s), but found 4; with decimal commas"),
        ("x,y\n1,2,3\n4\n", "line 2: expected 2 column(s), but found 3"),
        ("t x y note\n1 2 3\n", "line 2: expected 4 column(s), but found 3"),
        ("x,y\n\n1,2\n\n3,\n", "line 5: y: the value is missing"),
        ("x,y\n1\n", "line 2: y: the value is missing"),
        ("x,y,note\n,,hello\n", "line 2: x: the value is missing"),
        ('x,y,note\n1,2,"a\nb"\n3,?,c\n', "line 4: y: '?' is not a finite number"),
        ('x,y,note\n1,2,"a\n3,4,b\n', "line 2: check the quotes"),
        ("x,y\n1,2\nx,y\n3,4\n", "line 3: x: 'x' is not"),
        ("x y\n\n? ?\n1 2\n", "line 3: x: '?' is not"),
        ("x y\nnan nan\nx y\n1 2\n", "line 2: x: 'nan' is not"),
        *((f"x,y\n{cell},4\n", f"line 2: x: '{cell}' is not") for cell in ["#N/A", "#DIV/0!", "####", "m"]),
        *((f"x,y\n{cell},{cell}\n", f"line 2: x: '{cell}' is not") for cell in ["NaN", "n/a", "(2)", "about 0.1"]),
        ("x,y\n1,2\nm,s\n", "line 3: x: 'm' is not"),
        *((f"{row}\n1,2\n", f"line 1: '{row}' is neither") for row in ["#N/A,1", "?,?", "y_0,x_0", "# y_0,x_0"]),
        ("Samples of y and x\n1,2\n", "line 2: expected 5 column(s)"),
        *((f"x,y\n1,{cell}\n", f"line 2: y: '{cell}' is not") for cell in ["nan", "-inf", "1_0", "1/0", "1 2", "5%"]),
        *((f"x,y\n1,{cell}\n", f"line 2: y: '{cell}' is beyond") for cell in ["1e999", "1E-999999999"]),
        ("x,y\n1,0." + "1" * 2000, "line 2: y: the value is longer"),
    ],
    ids=lambda value: value[:30],
)
@pytest.mark.parametrize("block", [5, 1000])
def test_a_doubtful_file_is_refused_with_its_line(text, message, block):
    with pytest.raises(InputError) as caught:
        blocks_of(text, block=block)
    assert str(caught.value).startswith(f"standard input: {message}")


def test_one_column_cannot_serve_two_states():
    with pytest.raises(InputError, match="could be 'aB' or another state"):
        blocks_of("ab\n1\n", ["aB", "Ab"])


def test_an_endless_line_is_refused():
    with pytest.raises(InputError, match="line 2: longer than the limit"):
        blocks_of("x,y\n" + "1" * 3 * text_lines.LINE_CHARACTERS)


def test_errors_name_the_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot read it"):
        list(read_points(tmp_path / "absent.csv", ["x"]))


def test_a_long_file_streams_in_little_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(text_lines, "BLOCK_CHARACTERS", 8192)
    points = np.random.default_rng(0).normal(size=(2, 30_000))
    path = tmp_path / "points.csv"
    np.savetxt(path, points.T, "%.17g", ",", header="x,y", comments="")
    done = 0
    tracemalloc.start()
    try:
        for block in read_points(path, ["x", "y"]):
            assert np.array_equal(block.values, points[:, done : done + block.values.shape[1]])
            done += block.values.shape[1]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert done == 30_000
    assert peak < path.stat().st_size / 3


@settings(max_examples=300)
@given(st.randoms(use_true_random=True))
def test_every_row_is_a_point_or_an_error(rng):
    separator = rng.choice(",;\t ")
    cells = ["1", "-2.5", "3e2", "1/3"] * 10 + ["", " ", "0,5", "a", "x", "y", "−1", "nan", "1e", ".", "\x0c", "\x1f1"]
    rows = [separator.join(rng.choices(cells, k=rng.choice([2] * 10 + [0, 1, 3]))) for _ in range(4)]
    try:
        points = points_of("\n".join([f"x{separator}y", f"0{separator}0", *rows]), block=rng.choice([3, 1000]))
    except InputError:
        return
    assert len(points) == 1 + sum(bool(row.replace(separator, "").strip()) for row in rows)
