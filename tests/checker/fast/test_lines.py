"""The lines in doubles, against mpmath and against their twins in exact arithmetic."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from checker.test_zonotopes import FUNCTIONS, exact_box, mp
from flint import arb, ctx, fmpq

from certify.checker.enclosing.intervals import PRECISION
from certify.checker.enclosing.lines import line_of
from certify.checker.enclosing.plans import Atom
from certify.checker.fast import functions, lines
from certify.checker.fast.doubles import Span

SIDES = list(combinations_with_replacement([-7.0, -1.25, -0.5, 0.0, 0.375, 0.75, 3.0], 2))
POSITIVE = [(0.1, 1.4), (1, 1.125), (0.25, 0.3), (0.7, 0.7)]
NEGATIVE = [(-high, -low) for low, high in POSITIVE]
ACROSS = [(-1, 2), (-2.5, 0.25), (-0.25, 0.75), (-0.75, 0.25), (-0.125, 6), (0, 2), (-2, 0), (-9, 30), (0, 0)]
SMOOTH = {
    **dict.fromkeys([3, 4, 5, 6, "atan", "tanh", "exp"], POSITIVE + NEGATIVE + ACROSS),
    "sqrt": [*POSITIVE, (0, 2), (0.01, 90)],
    "log": [*POSITIVE, (0.01, 90)],
    "inv": [*POSITIVE, *NEGATIVE, (0.01, 90)],
    "tan": [*POSITIVE, *NEGATIVE, (-1, 1.3), (2, 4)],
}
HORNER = 6 * 2.0**-53  # the roundings in a cubic
WAVES = [(start, start + width) for start in (-3.3, -1.7, -1, 0.3, 1.45) for width in (0, 0.3, 1, 2.5, 4, 11)]


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"), ctx.workprec(PRECISION):
        yield


def atom_of(name):
    return Atom("pow", (), name) if isinstance(name, int) else Atom(name, ())


def function_of(name):
    return (lambda x: x**name) if isinstance(name, int) else FUNCTIONS[name]


def lines_of(atoms, cases):
    """A table of lines, by atom and case. A case has a range for each argument."""
    ends = np.array(cases, float).transpose(1, 2, 0)[:, :, None].repeat(len(atoms), 2)
    fields = np.broadcast_arrays(*lines.rule_for(atoms)(*(Span(*each) for each in ends)))
    return [[lines.Line(*line) for line in row] for row in np.transpose(fields, (1, 2, 0)).tolist()]


def assert_twins(atoms, cases):
    for atom, row in zip(atoms, lines_of(atoms, cases), strict=True):
        for case, line in zip(cases, row, strict=True):
            slopes, rest, values = line_of(atom, exact_box(*np.transpose(case)))
            own = [line.slope, line.second, line.offset - line.error, line.offset + line.error, line.low, line.high]
            twin = np.array([float(each) for each in (*[*slopes, 0][:2], *rest, *values)])
            if case[0][0] == case[0][1] and len(slopes) == 1:  # any slope serves on a point
                own[:4] = 0, 0, own[2] + line.slope * case[0][0], own[3] + line.slope * case[0][0]
                twin[:4] = 0, 0, *(twin[2:4] + twin[0] * case[0][0])
            assert np.abs(own - twin).max() <= 1e-6 * (1e-3 + np.abs(twin).max()), case


def assert_holds(name, sides):
    """But for the 2,000 roundings that a line is allowed."""
    [row], function = lines_of([atom_of(name)], [[side] for side in sides]), function_of(name)
    for side, (slope, offset, error, low, high, _) in zip(sides, row, strict=True):
        points = np.linspace(*side, 17 if side[0] < side[1] else 1)
        values = np.array([float(function(mp.mpf(point))) for point in points])
        room = 2000 * 2.0**-53 * np.abs([*slope * points, offset, low, high]).max()
        assert low - room <= values.min() <= values.max() <= high + room, side
        assert np.abs(values - slope * points - offset).max() <= error + room, side
    return row


@pytest.mark.parametrize("name", [2, "abs", "sign"])
def test_a_square_or_a_kink_has_its_twins_line(name):
    assert_twins([atom_of(name)], [[side] for side in SIDES])


def test_each_saturation_has_its_own_ends():
    ends = [(fmpq(-1, 3), fmpq(2, 3)), (None, fmpq(-1)), (fmpq(1, 7), None), (None, None)]
    assert_twins([Atom("clip", (), ends=each) for each in ends], [[side] for side in SIDES])


def test_a_product_has_its_twins_line():
    assert_twins([atom_of("mul")], list(product(SIDES[1::4], SIDES[2::5])))


def test_a_choice_has_its_twins_line():
    branches = [[(-6, 4), (2, 7), (1, 6)], [(-4, 6), (1, 6), (2, 7)], [(2, 5), (1, 2), (4, 6)]]
    assert_twins([atom_of("max")], branches)
    gaps = [(0, 1), (0.25, 0.5), (-2, -0.5), (-1, 0), (-1, 0.5), (-0.5, 2)]
    assert_twins([atom_of("where")], [[*each, gap] for each in branches for gap in gaps])


@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_function_keeps_to_its_line_which_is_its_twins(name):
    assert_holds(name, SMOOTH[name])
    assert_twins([atom_of(name)], [[side] for side in SMOOTH[name]])


def test_a_wave_keeps_to_its_line_between_the_samples():
    for side, line in zip(WAVES, assert_holds("sin", WAVES), strict=True):
        _, rest, values = line_of(atom_of("sin"), exact_box(side[:1], side[1:]))
        assert line.error <= 0.7 * float(rest.high - rest.low) + 1e-9
        sag = (side[1] - side[0]) ** 2 / 128 + 1e-9
        assert max(float(values.low) - sag, -1) <= line.low <= line.high <= min(float(values.high) + sag, 1)


def test_a_wave_may_peak_between_samples_that_are_all_small():
    assert_holds("sin", [(0, 4 * np.pi), (0.1, 0.1 + 8 * np.pi), (np.pi / 2 - 0.3, np.pi / 2 + 2.1)])


@pytest.mark.parametrize("name", SMOOTH)
def test_a_bend_is_the_second_derivative_at_a_point_and_bounds_it_on_a_range(name):
    atom, function = atom_of(name), function_of(name)
    for side in [(0.2, 0.2), (1.4, 1.4), (0.1, 0.2), (0.4, 0.9), (1.2, 1.4), *SMOOTH[name][6:8]]:
        points = np.linspace(*side, 5 if side[0] < side[1] else 1)
        values = sorted(float(function(mp.mpf(end))) for end in side)
        [bend] = lines._bend(atom.op, atom.power, Span(*np.array(side)[:, None]), Span(*np.array(values)[:, None]))
        most = max(abs(float(mp.diff(function, point, 2))) for point in points)
        assert most <= bend * (1 + 1e-12)
        assert side[0] < side[1] or bend == pytest.approx(most)
        assert name not in ("atan", "tanh") or bend < 0.81


def test_a_bend_survives_underflow_and_cancellation():
    assert_holds("inv", [(2.0**380, 2.0**381)])
    x, rounded = Span(*np.full((2, 1), 19.5)), Span(*np.ones((2, 1)))
    assert abs(mp.diff(mp.tanh, 19.5, 2)) <= lines._bend("tanh", 0, x, rounded)[0] < 1e-14


def test_samples_that_round_together_leave_a_wider_gap_elsewhere():
    [[line]] = lines_of([atom_of("sin")], [[(2.0**60, 2.0**60 + 512)]])
    assert (line.low, line.high) == (-1, 1)


def test_the_last_sample_is_the_end_itself():
    """The width rounds to 1, so low + width is 0."""
    [[line]] = lines_of([atom_of("inv")], [[(-1, -1e-20)]])
    assert line.low == pytest.approx(-1e20)


@pytest.mark.parametrize("signs", [[1] * 5, [-1] * 5, [0, 0, 1, 0, 0], [1, -1, 1, -1, 0]])
def test_each_sample_may_be_off_by_its_error(signs, monkeypatch):
    shifts = np.array(signs)[:, None, None] / 64
    monkeypatch.setattr(lines, "values_at", lambda op, x: (np.exp(x) + shifts, np.abs(shifts) + 0 * x))
    assert_holds("exp", [(0, 0), (0, 0.25)])


@pytest.mark.parametrize(
    ("name", "defined", "undefined"),
    [
        ("inv", [(0.1, 0.5), (-0.5, -0.1)], [(0, 1), (-1, 0), (-0.3, 0.4), (-3, 0.4), (-0.3, 4)]),
        ("tan", [(-1.5, 1.5), (1.6, 4.7)], [(1.5, 1.7), (-1.7, -1.5), (0, 3.2)]),
        ("log", [(1e-9, 1)], [(0, 1), (-1, 2)]),
        ("sqrt", [(0, 1)], [(-1e-300, 1)]),
    ],
)
def test_what_may_be_undefined_has_no_values(name, defined, undefined):
    [row] = lines_of([atom_of(name)], [[side] for side in defined + undefined])
    assert [not np.isfinite(line.high - line.low) for line in row] == [False] * len(defined) + [True] * len(undefined)


def test_a_root_takes_what_is_known_of_its_argument():
    assert_twins([Atom("sqrt", (), ends=(fmpq(0), None))], [[(-0.5, 2)], [(0.25, 4)]])


@pytest.mark.parametrize(
    ("op", "point", "cell"),
    [
        *(("exp", 3, 1), ("exp", -40, 1), ("sin", 1.5, 1), ("sin", 0, 1), ("tan", 1.25, 1), ("tanh", 0.5, 1)),
        *(("tanh", 20, 32), ("atan", 0.25, 1), ("atan", 3, 4), ("atan", -3 * 2**30, 2**32)),
        *(("log", 3 * 2**-40, 2**-38), ("log", 1.5, 2), ("log", 3 * 2**40, 2**42)),
    ],
)
def test_a_tabled_value_has_a_close_bound_to_the_edge_of_its_cell(op, point, cell, monkeypatch):
    monkeypatch.setattr(functions, "_tables", {})
    points = point + cell * np.array([-0.999, -0.3, 0, 0.7, 0.999]) / 2 ** (functions.GRID_BITS + 1)
    for x, value, error in zip(points, *functions.values_at(op, points), strict=True):
        assert abs(FUNCTIONS[op](mp.mpf(x)) - value) <= error < 1e-8 * (abs(value) + (op == "sin"))


def test_a_tabled_value_pays_for_rounding_and_underflow_however_flat_the_function(monkeypatch):
    monkeypatch.setattr(functions, "_tables", {})
    values, errors = functions.values_at("tanh", np.arange(-20, 20, 0.25))
    assert (errors >= HORNER * np.abs(values)).all()
    assert functions.values_at("exp", np.array([-800.0]))[1] > 0


@pytest.mark.parametrize("stray", [-(2.0**-48), 2.0**-48])
def test_no_term_of_a_cells_error_cancels_another(stray, monkeypatch):
    """At the cell's edge the cubic is 1 - 1, and its last term may be off by `stray`."""
    steep = arb(2) ** (functions.GRID_BITS + 1)
    third = stray * steep**3
    monkeypatch.setattr(functions.taylor, "series", lambda op, x: [arb(1), -steep, arb(0), third * int(x.rad() > 0)])
    assert functions._cell("exp", 0.0)[4] >= abs(stray) + 2 * HORNER
