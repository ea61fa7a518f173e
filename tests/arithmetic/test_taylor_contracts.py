"""Each remainder of a Taylor model against the exact error of its polynomial."""

from fractions import Fraction as F

import numpy as np
import pytest
from arithmetic.arithmetics import ARITHMETICS, program_of

from certify.arithmetic import taylor
from certify.arithmetic.intervals import Intervals
from certify.arithmetic.monomials import basis_of
from certify.arithmetic.rounding import OUTWARD, TINY, UNIT, widen
from certify.arithmetic.steps import Affine, Step

LINE, BOXES = basis_of([(), (0,)]), 60
exact = np.vectorize(F, otypes=[object])


def line(seed, remainder):
    """a + b·t on each box, where a and b differ widely in size."""
    rng = np.random.default_rng(seed)
    rows = rng.uniform(-2, 2, (3, BOXES)) * 2.0 ** rng.integers(-12, 12, (3, BOXES))
    rows[-1] = abs(rows[-1]) * remainder + TINY
    return taylor.Polynomial(LINE, rows)


def assert_covers(found, coefficients, remainder):
    rows = exact(found.rows)
    assert (abs(rows[:-1] - coefficients).sum(axis=0) + remainder <= rows[-1]).all()


@pytest.mark.parametrize("remainder", [0, 1e-16, 1])
def test_a_shift(remainder):
    before, centre = line(0, remainder), line(1, 0).rows[0]
    constant, slope, rest = exact(before.rows)
    after = taylor._shifted(before, centre)
    assert_covers(after, [constant - exact(centre), slope], rest)
    assert (after.rows[-1] <= 1.01 * before.rows[-1] + 1e-15 * abs(after.rows[0])).all()


@pytest.mark.parametrize("remainder", [0, 1e-16, 1])
@pytest.mark.parametrize("offset", [F(0), F(10**6, 3)])
def test_a_sum(remainder, offset):
    parts, weights = [line(0, remainder), line(1, remainder)], [F(1, 3), F(-5, 7)]
    terms = [weight * exact(part.rows) for weight, part in zip(weights, parts, strict=True)]
    constant, slope, _ = sum(terms)
    found = taylor._combine(Affine(weights, offset), parts)
    assert_covers(found, [constant + offset, slope], sum(abs(term[-1]) for term in terms))


@pytest.mark.parametrize("remainder", [0, 1])
@pytest.mark.parametrize("doubt", [0, 0.1])
@pytest.mark.parametrize("offset", [(0, 0), (-1e6 / 3, -1e6 / 3), (1, 3)])
def test_a_blend(remainder, doubt, offset):
    parts, weights = [line(0, remainder), line(1, remainder)], line(2, 0).rows[:2]
    errors, (low, high) = abs(weights) * doubt, map(F, offset)
    rows = [exact(part.rows) for part in parts]
    constant, slope, _ = sum(weight * part for weight, part in zip(exact(weights), rows, strict=True))
    rest = sum(abs(exact(weights[i])) * rows[i][-1] + exact(errors[i]) * abs(rows[i]).sum(axis=0) for i in (0, 1))
    found = taylor._blend(parts, weights, errors, np.array(offset, dtype=float)[:, None])
    assert_covers(found, [constant + (low + high) / 2, slope], rest + (high - low) / 2)


def test_a_blend_pays_for_each_rounding_and_for_underflow():
    def remainder(weight, *rows):
        part = taylor.Polynomial(LINE, np.array(rows)[:, None])
        return taylor._blend([part, part], np.full((2, 1), weight), 0.0, np.zeros((2, 1))).rows[-1, 0]

    assert remainder(1.0, 1.0, 0.0, TINY) >= 2 * 3 * UNIT  # a product and two sums
    assert remainder(1.0, 0.0, 0.0, 1.0) >= 2 * (1 + 9 * UNIT)  # the steps of the remainder's own formula
    assert remainder(0.0, 1.0, 1.0, 1.0) >= TINY


def test_the_excess_of_a_kink_is_rounded_up(monkeypatch):
    monkeypatch.setattr(taylor, "_blend", lambda _parts, weights, _errors, offset: (weights, offset[1]))
    span = abs(line(0, 0).rows[:2]) * [[-1], [1]]
    (share, rest), excess = taylor._kink("abs", [taylor.Model(line(1, 1e12), span)])
    behind, ahead = abs(exact(widen(2 * span)))
    assert (exact(excess) >= np.maximum(-exact(rest) * ahead, exact(share) * behind)).all()
    positive = taylor.Model(line(1, 1e12), abs(span[[0, 0]]))
    assert (taylor._kink("abs", [positive])[1] >= TINY).all()


@pytest.mark.parametrize("op", ["abs", "min", "max"])
@pytest.mark.parametrize("remainder", [0, 1])
def test_a_kink(op, remainder):
    args = [taylor.Model(line(seed, remainder), np.full((2, BOXES), np.nan)) for seed in range(1 + (op != "abs"))]
    constant, slope, rest = exact(taylor._kink(op, args).rows)
    function = {"abs": abs, "min": np.minimum, "max": np.maximum}[op]
    for t in (-1, 0, 1):
        for signs in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
            rows = [exact(arg.polynomial.rows) for arg in args]
            value = function(*(a + b * t + sign * r for (a, b, r), sign in zip(rows, signs, strict=False)))
            assert (abs(value - constant - slope * t) <= rest).all()


def test_a_sum_of_centres_that_overflows_bounds_nothing():
    rows = np.array([[1.5e308], [1e308], [TINY]])
    with np.errstate(all="ignore"):
        found = taylor.Polynomial(basis_of([(), (0, 0)]), rows).cut(np.array([[0.0], [np.inf]]))
    assert found[0, 0] <= 1.5e308


def test_a_sign_is_a_constant_model():
    x = np.array([[2.0], [3.0]])
    models = taylor.TaylorModels(Intervals(x[:1], x[1:]), 2)
    variable = models.evaluate(Step(0, "var", (), 0, Affine([])), [])
    assert models.evaluate(Step(1, "sign", (0,), 0, Affine([])), [variable]).polynomial.rows[0, 0] == 1


def test_a_box_too_wide_for_a_series_falls_back_to_its_range_beside_one_that_is_not():
    narrow, wide = ARITHMETICS["taylor3"](program_of("sin(x)^2 - sin(x)"), [[(0, 0.01)], [(-50, 50)]])
    assert narrow == pytest.approx((-0.0099, 0), abs=1e-4)
    assert wide == pytest.approx((-1, 2))


def test_a_function_that_falls_back_to_its_range_keeps_no_other_term():
    x = np.array([[-50.0], [50.0]])
    models = taylor.TaylorModels(Intervals(x[:1], x[1:]), 2)
    variable = models.evaluate(Step(0, "var", (), 0, Affine([])), [])
    assert not models.evaluate(Step(1, "sin", (0,), 0, Affine([])), [variable]).polynomial.rows[1:-1].any()


def model(centre, slope):
    return taylor.Model(taylor.Polynomial(LINE, np.array([[centre], [slope], [TINY]])), centre + slope * OUTWARD)


@pytest.mark.parametrize(("centre", "rows"), [(1, [5, 1, 0]), (-1, [1, 2, 5]), (-2, [-3, 3, 0])])
def test_a_jump_is_its_first_branch_from_zero_on_and_their_mean_where_it_may_be_either(centre, rows):
    found = taylor._chosen(model(centre, 1.0), model(5.0, 1.0), model(-3.0, 3.0))
    assert found.rows[:, 0] == pytest.approx(rows)


def test_a_jump_in_doubt_reaches_as_far_if_its_second_branch_is_the_higher():
    found = taylor._chosen(model(-1, 1.0), model(-3.0, 3.0), model(5.0, 1.0))
    assert found.rows[:, 0] == pytest.approx([1, 2, 5])


def test_the_reach_of_a_jump_allows_for_underflow(monkeypatch):
    monkeypatch.setattr(taylor, "_blend", lambda *args: args[-1])
    assert taylor._chosen(model(0.0, 1.0), model(0.0, 0.0), model(0.0, 0.0))[1] >= TINY


def test_a_kink_is_half_way_between_its_chord_and_its_corner():
    assert taylor._kink("abs", [model(0.125, 0.25)]).rows[:, 0] == pytest.approx([5 / 32, 1 / 8, 3 / 32])


def test_a_model_is_the_same_beside_one_that_falls_back_to_its_range():
    def sine(low, high):
        models = taylor.TaylorModels(Intervals(np.array([low]), np.array([high])), 2)
        variable = models.evaluate(Step(0, "var", (), 0, Affine([])), [])
        return models.evaluate(Step(1, "sin", (0,), 0, Affine([])), [variable]).polynomial.rows[:, 0]

    assert sine([0.5, -50.0], [0.6, 50.0]) == pytest.approx(sine([0.5], [0.6]))
