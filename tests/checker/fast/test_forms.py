"""Affine arithmetic in doubles: its sums against exact rationals, and its atoms against their exact twins."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from checker.fast.test_doubles import OTHER_MODES, in_mode
from checker.test_zonotopes import exact_box, system_of
from flint import arb, arb_mat, ctx

from certify.checker.enclosing import zonotopes as balls
from certify.checker.enclosing.intervals import PRECISION, Interval, exact, fraction
from certify.checker.enclosing.plans import UNIT, Atom, Plan, Sum, plan_of
from certify.checker.enclosing.stepper import MOST_SYMBOLS
from certify.checker.fast import forms
from certify.checker.fast.doubles import HUGE
from certify.checker.fast.forms import Forms, Zonotopes
from certify.checker.fast.lines import Line
from certify.problem.errors import TooLarge

ROUNDING = 2.0**-53
rational = np.vectorize(Fraction, otypes=[object])


def between(*ends):
    return Interval(exact(Fraction(ends[0])), exact(Fraction(ends[-1])))


def total(*weights, offset="0"):
    """Each number is a text with one end or two."""
    terms = {atom: between(*weight.split()) for atom, weight in enumerate(weights) if weight}
    return Sum(terms, between(*offset.split()))


def single(*variables):
    """One zonotope, from the centre, generators, error and two ends of each variable."""
    return Zonotopes(*(np.array(each, float)[:, None] for each in zip(*variables, strict=True)))


def drawn(size, error=0.0, scale=1.0):
    """Three zonotopes. The ranges cut the last one much, and the first not at all."""
    draw = np.random.default_rng(0)
    centre, generators = draw.uniform(-2, 2, (size, 3)) * scale, draw.uniform(-0.3, 0.3, (size, 3, 4)) * scale
    errors = draw.uniform(0, error, (size, 3))
    reach = (np.abs(generators).sum(2) + errors) * [3, 0.9, 0.2]
    return Zonotopes(centre, generators, errors, centre - reach, centre + reach / 2)


def plan_for(*texts):
    system = system_of("x")
    return plan_of(system.graph.program([system.function(text).node for text in texts]), 2)


FRESH = [between("-1/3", "1/7"), between("100.1", "100.3")]
SUMS = {
    "directions that recur": (
        [
            total("1/3", "-7/10", "", "2/9", offset="-1/7"),
            total("", "1"),
            total("-1/3", "7/10", "", "-2/9", offset="1e5"),
            total("", "", "-1"),
            total("1/3", "7/10", "", "2/9"),
            total("1", "1", "", "", "-1/11"),
            total("1/3", "7/10", "", "2/9", offset="1"),
            total("", "", "", "1"),
            total(offset="-1/3"),
        ],
        2,
    ),
    "later variables": ([total("", "1/3", "1"), total("", "", "1"), total("", "-1"), total("", "1", "1")], 1),
    "a disturbance after a narrow sum": ([total("1/100"), total("", "", "", "1")], 1),
    "one variable": ([total("1"), total("-1")], 0),
    "only disturbances": ([total("", "", "", "", "1"), total("", "", "", "", "1/3", offset="-33.4")], None),
    "only constants": ([total(offset="1/3"), total(offset="1e-330")], None),
}


@pytest.mark.parametrize(("error", "scale"), [(0, 1), (0.1, 1), (0, 1e-320)])
@pytest.mark.parametrize("name", SUMS)
def test_a_sum_holds_its_exact_form_and_range_and_little_more(name, error, scale):
    (sums, carried), start = SUMS[name], drawn(3, error, scale)
    found = Forms(Plan(5, [], sums), FRESH, carried).run(start)
    assert len(found.carried.centre) == len(sums[:carried])
    fresh = np.array([list(map(fraction, side)) for side in FRESH])
    for column in range(start.number):
        centres, generators, errors, lows, highs = (rational(each[:, column]) for each in start)
        rows = np.zeros((5, 6), object)
        rows[:3, :4], rows[3:, 4:] = generators, np.diag((fresh[:, 1] - fresh[:, 0]) / 2)
        centres, errors = np.append(centres, fresh.sum(1) / 2), np.append(errors, [0, 0])
        ends = np.vstack([np.transpose([lows, highs]), fresh])
        for output, each in enumerate(sums):
            weights = np.array([fraction(each.weights.get(atom, between(0)).low) for atom in range(5)])
            offset, terms = fraction(each.offset.low), np.sort(weights[:, None] * ends)
            centre, row, lost = weights @ centres + offset, weights @ rows, abs(weights) @ errors
            reach, plain = abs(row).sum() + lost, terms.sum(0) + offset
            low, high = (Fraction(end[output, column]) for end in found.ranges)
            least, most = max(centre - reach, plain[0]), min(centre + reach, plain[1])
            assert least - lost - 1e-6 <= low <= least <= most <= high <= most + lost + 1e-6
            if output < len(found.reach):
                middle, own, room, *sides = (rational(part[output, column]) for part in found.carried)
                assert abs(middle - centre) + abs(own - row).sum() + lost <= room <= lost + 1e-6
                assert (sides, found.reach[output, column] >= reach) == ([low, high], True)


def test_two_sums_share_a_measurement_just_if_they_are_equal_but_for_the_sign():
    found = {each: forms._direction(np.array(each)) for each in product([-3.0, -2.0, -1.0, 0.0, 1.0, 2.0], repeat=2)}
    for (a, b), other in product(found, repeat=2):
        assert (found[a, b] == found[other]) == (other in [(a, b), (-a, -b)])


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_weight_or_an_offset_may_be_any_number_in_its_interval(sign):
    sums = [total("-1.5 -1"), total("0 0.5"), total("2 3"), total("1", offset="-3 -2"), total("1", offset="0 1")]
    low, high = Forms(Plan(1, [], sums)).ranges(single((4 * sign, [0], 0, 4 * sign, 4 * sign)))
    for row, each in enumerate(sums):
        values = [float(4 * sign * weight + offset) for weight in each.weights[0] for offset in each.offset]
        assert low[row, 0] <= min(values) <= max(values) <= high[row, 0]


def assert_pays_for_long_sums(image):
    """The argument in proofs/tubes.md needs 16,000 roundings of the size of each term."""
    centre, generators, error, low, high = image
    size = np.max([np.abs(centre) + np.abs(generators).sum(2), np.abs(low), np.abs(high)], axis=0)
    assert (error >= 16_000 * ROUNDING * size).all()


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_allowance_covers_the_worst_rounding_of_each_kind_of_term(sign):
    alone = Forms(Plan(1, [], [total("-3")]))
    for centre in (0, 9 * sign):
        assert_pays_for_long_sums(alone.image(single((centre, [5, -4], 0, -1, 1))))
    for low, high in [(-1, 1e6), (-1e6, 1)]:  # the plain range is a long sum too
        assert alone.image(single((0, [1], 0, low, high))).error >= 16_000 * ROUNDING * 3e6
    for side in [between(sign * 100), between(-100, 100), between(sign * 3 - 2, sign * 3 + 2)]:
        assert_pays_for_long_sums(Forms(Plan(2, [], [total("", "7")]), [side]).image(single((0, [0], 0, 0, 0))))
    assert_pays_for_long_sums(Forms(Plan(1, [], [total(offset=str(sign * 1000))])).image(single((0, [0], 0, 0, 0))))
    assert alone.image(single((0, [0], 1, 0, 0))).error >= 3 + 16_000 * ROUNDING * 3


@pytest.mark.parametrize("field", Line._fields)
@pytest.mark.parametrize("number", [-1e6, 1e6])
def test_an_atom_pays_for_the_roundings_of_its_line_and_of_the_sums_that_use_it(field, number, monkeypatch):
    line = Line(0.0, 0.0, 0.0, -1.0, 1.0, 0.0)._replace(**{field: number})
    monkeypatch.setattr(forms, "rule_for", lambda atoms: lambda *ranges: line)
    plan = Plan(2, [[Atom("max", (total("1"), total("", "1")))]], [Sum({2: UNIT})])
    image = Forms(plan).image(single((-2, [3, 0], 0, -1, 1), (3, [0, -2], 0, 1, 2)))
    assert_pays_for_long_sums(image)
    assert image.error >= 16_000 * ROUNDING * max(abs(line.low), abs(line.high))
    assert image.generators[0, 0, 2] >= abs(line.error) + 2000 * ROUNDING * abs(number)


def test_a_line_or_a_disturbance_that_underflows_is_not_zero(monkeypatch):
    monkeypatch.setattr(forms, "rule_for", lambda atoms: lambda *ranges: Line(0.0, 0.0, 0.0, 0.0, 0.0))
    zero = single((0, [0], 0, 0, 0))
    assert Forms(plan_for("x^2"), [between(0)]).image(zero).generators.sum() > 0
    for weight in ("7", "1e400"):
        assert not Forms(Plan(2, [], [total("", weight)]), [between("1e-330")]).ranges(zero).high <= 1e-300


NESTED = [
    ["x*y + x^2 - (y + 1)^2 + (x - y)*(x + 3)", "abs(x - 1) - max(x, -y)", "y^3 + exp(x/2) - abs(y + 0.4)"],
    ["(x*y - 1)*(x^2 - y)", "where(x >= 0.5, x*y, -y) - clip(x^2, 0.3, 1)", "max(x*y, y) + max(x, 2*y)"],
    ["tanh(x)", "x - y"],
]


@pytest.mark.parametrize("texts", NESTED, ids=["one level", "two levels", "one atom"])
def test_atoms_have_the_forms_and_ranges_of_their_twins(texts):
    plan = plan_for(*texts)
    for fresh, start in [([], drawn(2)), ([between("-1/3", "1/2")], drawn(1))]:
        found = Forms(plan, fresh).image(start)
        for column in range(start.number):
            centres, rows, _, lows, highs = (each[:, column].tolist() for each in start)
            given = map(balls.Form, map(arb, centres), (arb_mat([row]) for row in rows), exact_box(lows, highs))
            with ctx.workprec(PRECISION):
                twins = balls.image(plan, list(given), fresh)
            for output, (centre, row, ends) in enumerate(twins):
                twin = np.array([float(each) for each in (centre, *row.entries(), 0, *ends)])
                assert np.abs(np.hstack([each[output, column] for each in found]) - twin).max() < 1e-6


@pytest.mark.parametrize(
    ("text", "function"), [("abs(3*x)", lambda x, y: abs(3 * x)), ("x*y", lambda x, y: x * y), ("max(x, y)", max)]
)
def test_an_argument_brings_its_error_along(text, function):
    """x is -5 ± 1/4 and y is -7 ± 1/2, all of it error."""
    image = Forms(plan_for(text)).image(single((-5, [0], 0.25, -5.25, -4.75), (-7, [0], 0.5, -7.5, -6.5)))
    value = function(-5, -7)
    stray = max(abs(function(x, y) - value) for x in (-5.25, -4.75) for y in (-7.5, -6.5))
    assert image.centre[0, 0] == pytest.approx(value)
    assert stray <= np.abs(image.generators).sum() + image.error[0, 0] < stray + 1.1


def product_in_doubles(*factors):
    image = Forms(plan_for("x*y")).image(single(*factors))
    *row, own = image.generators[0, 0]
    return image.centre[0, 0], np.array(row), abs(own) + image.error[0, 0]


def product_in_balls(*factors):
    given = [
        balls.Form(arb(centre, error), arb_mat([row]), between(low, high)) for centre, row, error, low, high in factors
    ]
    with ctx.workprec(PRECISION):
        ((centre, row, _),) = balls.image(plan_for("x*y"), given)
    *row, own = map(float, row.entries())
    return float(centre), np.array(row), abs(own) + float(centre.rad())


@pytest.mark.parametrize("multiplied", [product_in_doubles, product_in_balls])
@pytest.mark.parametrize(
    ("x", "y", "middle", "radius"),
    [
        ((0, [1, 1], 0, -2, 2), (0, [8, -8], 0, -16, 16), 0, 8),  # 8·(ε₁² - ε₂²)
        ((5, [3, 1], 0, 1, 9), (-2, [0.75, 0.25], 0, -3, -1), -8, 2),  # a square
        ((5, [3, 1], 0, 1, 9), (-2, [-0.75, -0.25], 0, -3, -1), -12, 2),
        ((0, [1, 0], 0, -1, 1), (0, [0, 3], 0, -3, 3), 0, 3),  # independent
        ((0, [1, 1], 0, -0.5, 0.5), (0, [1, -1], 0, -0.5, 0.5), 0, 0.25),  # the ranges know more
        ((2, [0, 0], 0, 2, 2), (0, [1, -1], 0, -2, 2), 0, 0),
        ((0, [1, -1], 0, -2, 2), (2, [0, 0], 0, 2, 2), 0, 0),
    ],
)
def test_a_product_errs_by_no_more_than_it_must_where_that_is_known(multiplied, x, y, middle, radius):
    centre, _, error = multiplied(x, y)
    assert (centre, error) == pytest.approx((middle, radius), abs=1e-6)


@pytest.mark.parametrize("multiplied", [product_in_doubles, product_in_balls])
@pytest.mark.parametrize("seed", range(40))
def test_a_product_holds_its_value_with_errors_and_ranges_that_are_cut_on_one_side(multiplied, seed):
    draw = np.random.default_rng(seed)
    scales = 10.0 ** draw.uniform(-2, 2, (2, 1))
    centres, rows = draw.normal(size=(2, 1)) * scales, draw.normal(size=(2, 2)) * scales
    errors = draw.uniform(0, 0.5, (2, 1)) * scales * draw.integers(2, size=(2, 1))
    reach = abs(rows).sum(1, keepdims=True) + errors
    lows, highs = (centres + sign * reach * draw.choice([0.5, 1, 1], (2, 1)) for sign in (-1, 1))
    centre, row, error = multiplied(
        *zip(centres[:, 0], rows.tolist(), *np.hstack([errors, lows, highs]).T, strict=True)
    )
    symbols = np.array(list(product(np.linspace(-1, 1, 21), np.linspace(-1, 1, 21), [-1, 1], [-1, 1]))).T
    values = centres + rows @ symbols[:2] + errors * symbols[2:]
    held = ((lows <= values) & (values <= highs)).all(0)
    assert abs(values.prod(0) - centre - row @ symbols[:2])[held].max() <= error * (1 + 1e-9)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_bound_on_a_product_is_rounded_outward_where_it_is_reached(sign):
    """uv is ±ε², so the rest is -ab where ε is 0."""
    a = exact(Fraction(1, 3))
    with ctx.workprec(PRECISION):
        x, y = (balls.Form(arb(a), arb_mat([[each]]), Interval(a - 1, a + 1)) for each in (1, sign))
        low, high = balls._polar(x, y, [a, a], balls._cube(1))
    assert low <= -a * a <= high < low + exact(Fraction(101, 100))


def test_an_atom_that_is_undefined_or_too_large_makes_its_zonotope_unknown():
    ends = np.array([[1, -1, 1, math.nan, 1, 1], [0, 0, 200, 0, -2 * HUGE, 0.0]])
    with np.errstate(all="ignore"):
        image = Forms(plan_for("x", "log(x) + exp(y)"), carried=1).run(Zonotopes.from_boxes(ends, ends))
    assert image.defined.tolist() == [True, False, False, False, False, True]
    assert (np.isnan([*image.ranges, image.carried.low.repeat(2, 0)]) == ~image.defined).all()


def test_a_weight_of_zero_does_not_hide_what_is_unknown():
    assert np.isnan(Forms(Plan(1, [], [total("0")])).ranges(single((math.nan, [0], 0, 0, 0)))).all()


def test_it_is_the_size_that_must_not_be_too_large():
    run = Forms(Plan(1, [], [total("1")])).run
    assert run(single((0, [HUGE / 4], 0, -HUGE / 4, HUGE / 4))).defined
    assert not run(single((HUGE, [0], 0, HUGE, HUGE))).defined


@pytest.mark.parametrize("weight", ["1e61", "-1e61", "1e400", "0 1e50"])
def test_a_vast_weight_gives_no_range(weight):
    assert np.isnan(Forms(Plan(1, [], [total(weight)])).ranges(single((1, [0], 0, 1, 1)))).all()


@pytest.mark.parametrize("mode", OTHER_MODES)
def test_another_mode_of_rounding_proves_nothing_even_if_it_is_set_later(mode):
    run, start = Forms(plan_for("x")), drawn(2)
    with in_mode(mode):
        defined = run.run(start).defined
    assert (defined.any(), run.run(start).defined.all()) == (False, True)


def test_odd_arithmetic_proves_nothing(monkeypatch):
    monkeypatch.setattr(forms, "arithmetic_is_standard", lambda: False)
    assert not Forms(plan_for("x")).run(drawn(2, scale=0)).defined.any()


def test_more_symbols_than_the_allowance_pays_for_are_refused():
    run = Forms(Plan(2, [], [total("1")]), FRESH[:1])
    run.image(single((0, [0] * (MOST_SYMBOLS - 1), 0, 0, 0)))
    with pytest.raises(TooLarge):
        run.image(single((0, [0] * MOST_SYMBOLS, 0, 0, 0)))
    with pytest.raises(TooLarge):
        Forms(Plan(1, [[Atom("abs", (total("1"),))] * (MOST_SYMBOLS + 1)], []))


@pytest.mark.parametrize(
    "side", [("-1/3", "1/7"), ("-1000.1", "0"), ("0", "1000.1"), ("-0.7", "-0.7"), ("1e-330", "3e-330")]
)
def test_a_box_whose_ends_were_rounded_is_held(side):
    least, most = map(Fraction, side)
    box = Zonotopes.from_boxes(np.array([[5], [float(least)]]), np.array([[6], [float(most)]]))
    centre, (other, own), error, low, high = (rational(each[1, 0]) for each in box)
    assert abs(centre - (least + most) / 2) + abs(own - (most - least) / 2) <= error < 1e-8
    assert least - 1e-8 < low <= least <= most <= high < most + 1e-8
    assert (other, box.generators[0, 0].tolist()) == (0, [0.5, 0])


def test_a_cut_changes_only_the_ranges():
    whole = single((0, [3], 0, -3, 3), (0, [1], 0, -1, 1))
    part = whole.cut(np.array([[-2], [-2]]), np.array([[2.5], [2.5]]))
    assert np.hstack([part.low, part.high]).tolist() == [[-2, 2.5], [-1, 1]]


@pytest.mark.parametrize(("most", "counts"), [(0, [1, 1, 1]), (1, [1, 1, 1]), (2, [1, 2]), (3, [3]), (9, [3])])
def test_blocks_are_no_larger_than_asked_and_join_to_the_whole(most, counts):
    blocks = list((whole := drawn(2, 0.1)).blocks(most))
    assert [block.number for block in blocks] == counts
    assert all(map(np.array_equal, Zonotopes.joined(blocks), whole))
    assert [block.number for block in whole.part(slice(0)).blocks(most)] == [0]


def test_joined_zonotopes_keep_their_own_symbols():
    joined = Zonotopes.joined([single((0, [1], 0, -9, 9)), single((0, [2, 3, 4], 0, -9, 9))])
    assert joined.generators.tolist() == [[[1, 0, 0], [2, 3, 4]]]


def test_blocks_change_no_range(monkeypatch):
    whole = Forms(plan_for("x*y", "x")).ranges(drawn(2))
    assert Forms(plan_for("x*y", "x")).block(drawn(2)) > 1000
    monkeypatch.setattr(forms, "BLOCK", 1)
    assert np.array(Forms(plan_for("x*y", "x")).ranges(drawn(2))) == pytest.approx(np.array(whole))
