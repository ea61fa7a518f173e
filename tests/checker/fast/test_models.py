"""Each step's polynomial, error and range in doubles, against mpmath at high precision."""

import itertools
import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from certify.checker.enclosing import taylor
from certify.checker.enclosing.intervals import Interval, exact
from certify.checker.fast import functions, models, monomials, programs
from certify.checker.fast.doubles import Span
from certify.checker.fast.programs import Evaluator
from certify.problem.graph import Node, Program
from certify.problem.reader import read_system
from certify.problem.work import untimed

SYSTEM = read_system('[states]\nx = [-1, 1]\ny = [-1, 1]\n[dynamics]\nx = "x"\ny = "y"')
mp = mpmath.mp.clone()
mp.prec = 600
SMOOTH = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "inv")
TRUE = {name: getattr(mp, name) for name in (*SMOOTH[:-1], "sign")}
TRUE |= {"inv": lambda x: 1 / x, "mul": mp.fmul, "pi": lambda: +mp.pi, "abs": abs, "min": min, "max": max}
TRUE["where"] = lambda gap, first, second: first if gap >= 0 else second
CORNERS = [(0, 0), (0, 1), (1, 0), (1, 1), (0.5, 0.5), (0.25, 0.625)]
EVERYTHING = Span(np.array([-math.inf]), np.array([math.inf]))


@pytest.fixture(autouse=True)
def _quiet(monkeypatch):
    monkeypatch.setattr(functions, "_tables", {})
    with np.errstate(all="ignore"):
        yield


def real(value):
    return mp.mpf(value.numerator) / value.denominator


def program(text):
    return SYSTEM.graph.program([SYSTEM.function(text).node])


def columns(boxes):
    return Span(*np.array(boxes, dtype=float).T)


def ranges(text, boxes, plain=False):
    steps = program(text) if isinstance(text, str) else text
    return Evaluator(steps).enclose(columns(boxes), [(steps.outputs, (0, len(boxes)))], plain, untimed)[0][0]


def true_value(step, args, point):
    if step.op == "sum":
        return real(step.offset) + mp.fdot(map(real, step.weights), args)
    if step.op == "var":
        return point[step.index]
    return args[0] ** step.index if step.op == "pow" else TRUE[step.op](*args)


def polynomial(model, column, t):
    powers = (mp.fprod(t[index] for index in monomial) for monomial in model.basis.monomials)
    return mp.fdot(model.coefficients[:, column].tolist(), powers)


def assert_holds(model, column, t, value):
    assert isinstance(value, mp.mpf)
    assert float(model.range.low[column]) <= value <= float(model.range.high[column])
    assert abs(value - polynomial(model, column, t)) <= float(model.error[column])


def assert_encloses(steps, boxes, plain=False):
    """Returns the boxes on which the last step has a model."""
    evaluator, sides, found = Evaluator(steps), columns(boxes), []
    for place, step in enumerate(steps.steps):
        found.append(evaluator._model(place, [found[arg] for arg in step.args], sides, (0, len(boxes)), plain))
    scales = [models.variable(index, sides.part(index)).coefficients for index in range(2)]
    for (column, box), shares in itertools.product(enumerate(boxes), CORNERS):
        point = [low + share * (mp.mpf(high) - low) for (low, high), share in zip(box, shares, strict=True)]
        t = [(x - float(scale[0, column])) / float(scale[1, column]) for x, scale in zip(point, scales, strict=True)]
        assert max(map(abs, t)) <= 1
        values = {}
        for place, (step, model) in enumerate(zip(steps.steps, found, strict=True)):
            if not np.isnan(model.error[column]):
                values[place] = true_value(step, [values[arg] for arg in step.args], point)
                assert_holds(model, column, t, values[place])
    return np.flatnonzero(~np.isnan(found[-1].error)).tolist()


def near(x, y, width):
    return (x, x + width), (y, y + width)


POSITIVE = [near(0.3, 0.6, 2.0**-bits) for bits in (2, 4, 7, 10, 20, 45)] + [near(0.1, 0.7, 0), ((0.1, 1), (0.2, 0.4))]
SIGNED = [((-0.5, 1), (-2, 0.75)), ((-3, -1), (-0.25, 2)), ((-1, 1), (-1, 1)), near(-1e-9, -2e-9, 3e-9), near(0, 0, 0)]


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_functions(name, plain):
    call = "1/" if name == "inv" else name
    assert len(assert_encloses(program(f"{call}(x) + {call}(x*y + y^2/2)"), POSITIVE, plain)) == len(POSITIVE)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_functions_far_and_wide(name):
    centres = [sign * size for sign in (-1, 1) for size in (1e-30, 1e-3, 1.57, 3.14, 4.7, 19.3, 130, 1e5 / 3, 1e17)]
    boxes = [((x, x + share * abs(x)), (0, 0)) for x in centres for share in (0, 1e-3, 0.4)]
    assert len(assert_encloses(program("1/x" if name == "inv" else f"{name}(x)"), boxes)) >= len(boxes) // 2


@pytest.mark.parametrize(
    "text",
    [
        "(x - 2*y + 1)^2 - (x*y - x)^3 + x^4*y + pi*x - x*(x + 1)*(y^2 - x^3)",
        "x^9 - y^10 + (x + y)^5 + (x^2 - y^2)*(x^2 + y) + (x*(x - y))^2",
        "abs(x - y) + abs(x*y) + abs(x^2 + 1) + abs(-1 - x^2)",
        "max(x, y) + min(x, y) + max(x^2, y/3) + min(x*y, x) + max(x, y + 9) + min(x, y + 9) + max(y + 9, x^3, 0.1)",
        "where(x >= y + 0.01, x^2 + 3, y - x) + where(x*y > 0.01, -y, x*y) + where(x < 9, y, 100) + y*sign(x - 0.35)",
        "sin(3*x) + cos(3*y) + atan(9*x*y) + tanh(9*x) + exp(-x^2) + 1/(-9 + x)",
        "(x/3 + 1e15)*(y/7 - 1e15) + 1e30 + 1e-200*x^2*(1e-200*y + x)",
        " + ".join(
            "tanh(" + " + ".join(f"max(x/{k} - y/{20 - k}, 0)/{k - j}.3" for k in range(1, 19)) + ")" for j in (5, 9)
        ),
    ],
    ids=["products", "powers", "abs", "extremes", "jumps", "waves", "cancellation", "network"],
)
def test_expressions(text):
    boxes = POSITIVE[1::2] + SIGNED
    assert len(assert_encloses(program(text), boxes)) == len(boxes)
    # And they are about as tight as the exact code's, or leaves would fall back.
    for box, low, high in zip(boxes, *ranges(text, boxes), strict=True):
        [known] = taylor.enclose(program(text), [Interval(*(exact(Fraction(end)) for end in side)) for side in box])
        assert high - low <= 1.1 * float(known.high - known.low) + (
            1e21 if "1e30" in text else 0.01 if "tanh" in text else 1e-9
        )


def random_text(draw, depth):
    if not depth:
        return draw.choice(["x", "y", "x", "y", "pi", f"{draw.uniform(0.1, 3):.3f}"])
    shape = draw.choice(
        ["({} + {})", "({} - {}/3)", "({} * {})", "({} / (0.1 + {}^2))", "max({}, {})", "min({}, {})", "({})^3"] * 2
        + ["abs({})", "sqrt(x^2 + abs({}))", "log(1 + ({})^2)", *(f"{name}({{}})" for name in SMOOTH[3:-1]), "exp({})"]
    )
    return shape.format(*(f"({random_text(draw, depth - 1)})" for _ in range(2)))


def test_random_expressions():
    draw, enclosed = random.Random(1), 0
    for _ in range(40):
        boxes = [near(draw.uniform(-2, 2), draw.uniform(-2, 2), 2.0**-bits) for bits in (0, 3, 8, 45)]
        enclosed += len(assert_encloses(program(random_text(draw, 4)), boxes))
    assert enclosed > 140


def test_a_variable_reaches_both_ends_of_a_lopsided_side():
    assert assert_encloses(program("x*y"), [((-1e-20, 1), (-1, 1e-20))])


@pytest.mark.parametrize(("low", "high"), [(-1e-20, 1.0), (-1.0, 1e-20)])
def test_a_constant_reaches_both_ends_of_a_lopsided_range(low, high):
    model = models.constant(Span(np.array([low]), np.array([high])))
    middle, error = Fraction(model.coefficients[0, 0]), Fraction(model.error[0])
    assert middle - error <= low < high <= middle + error


def test_a_gap_of_zero_picks_the_first_branch():
    gap, first, second = (
        models.constant(Span(*np.array(ends, float).T)) for ends in ([(0, 1), (-1, 0)], [(5, 5)] * 2, [(2, 2)] * 2)
    )
    assert np.transpose(models.chosen(gap, first, second).range).tolist() == [[5, 5], [2, 5]]


def test_sign_is_any_slope_of_abs_at_zero():
    steps = Program((Node("var"), Node("sign", (0,))), (1,))
    boxes = [(side, (0, 0)) for side in [(0.5, 2), (-2, -0.5), (0, 1), (-1, 0), (-1, 1)]]
    assert np.transpose(ranges(steps, boxes)).tolist() == [[1, 1], [-1, -1], [-1, 1], [-1, 1], [-1, 1]]


@pytest.mark.parametrize(
    ("text", "defined", "undefined"),
    [
        ("sqrt(x)", [(0, 1), (0, 0)], [(-1e-300, 1), (-2, -1)]),
        ("log(x)", [(1e-9, 1)], [(0, 1), (-1, 1)]),
        ("1/x", [(0.1, 1), (-1, -0.1)], [(0, 1), (-1, 0), (-1, 1)]),
        ("tan(x)", [(-1.5, 1.5), (1.6, 4.7)], [(1.5, 1.6), (-1.6, -1.5), (4.7, 4.72), (0, 3.2), (math.pi / 2, 2)]),
        ("exp(x)", [(-1e9, 100)], [(0, 140), (0, 1e9), (800, 801)]),
        ("sin(x)", [(-1e9, 1e9)], [(0, 1e61), (0, math.inf), (math.nan, 1), (0, math.nan)]),
        ("x^1000", [(-1, 1)], [(2, 2), (3, 4)]),
    ],
)
@pytest.mark.parametrize("outer", ["{}", "min({}, -5)", "max({}, 1e50)", "atan({})", "y*{}", "abs({})", "1e-300*{}"])
def test_what_is_undefined_or_too_large_stays_unknown(text, defined, undefined, outer):
    result = ranges(outer.format(text), [(side, (0, 0)) for side in defined + undefined])
    assert np.isnan(result).tolist() == [[False] * len(defined) + [True] * len(undefined)] * 2


def test_an_operation_cannot_forget_that_its_argument_is_unknown():
    steps = Program((Node("var"), Node("log", (0,)), Node("sign", (1,))), (2,))
    assert np.isnan(ranges(steps, [((-1, 1), (0, 0))])).all()


def test_an_unknown_operation_or_a_model_of_too_many_terms_gives_nothing(monkeypatch):
    monkeypatch.delitem(programs.OPERATIONS, "sin")
    assert np.isnan(ranges("sin(x)", POSITIVE)).all()
    variables = [Node("var", index=index) for index in range(30)]
    total = Node("sum", tuple(range(30)), 0, (Fraction(1),) * 30)
    for exponent, known in ((2, True), (3, False)):
        steps = Program((*variables, total, Node("pow", (30,), exponent)), (31,))
        assert np.isfinite(ranges(steps, [[(0, 1)] * 30])).all() == known
    with pytest.raises(monomials.TooManyTerms):
        monomials.basis_of(frozenset((index,) for index in range(monomials.MOST_TERMS + 1)))


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_a_wave_reaches_its_peaks_and_no_others(name):
    sides = [(start / 2, start / 2 + width) for start in range(-14, 14) for width in (0.4, 2.9, 4)]
    values = functions.expand(name, Span(*np.array(sides).T), np.array(sides)[:, 0]).values
    for side, low, high in zip(sides, *values, strict=True):
        seen = getattr(np, name)(np.linspace(*side, 500))
        assert seen.min() - 0.005 < low <= seen.min() <= seen.max() <= high < seen.max() + 0.005


def test_a_full_table_is_begun_again(monkeypatch):
    monkeypatch.setattr(functions, "MOST_POINTS", 10)
    for start in range(8):
        assert assert_encloses(program("sin(x)"), [near(start, 0, 0.5)])
    assert len(functions._tables["sin", functions._entry][0]) <= 13


def test_the_radii_of_a_series_count(monkeypatch):
    """With few bits, arb's radii are far above the allowance for rounding."""
    monkeypatch.setattr(functions, "PRECISION", 12)
    for name in SMOOTH[:-1]:
        assert assert_encloses(program(f"{name}(x)"), [near(x, 0, width) for x in (0.25, 1.25) for width in (0, 0.01)])


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("sign", [-1, 1])
def test_each_coefficient_may_be_off_by_its_radius(order, sign, monkeypatch):
    def spoiled(op, point):
        row = entry(op, point)
        row[order] += sign / 64
        row[4 + order] += 1 / 64
        return row

    entry = functions._entry
    monkeypatch.setattr(functions, "_entry", spoiled)
    assert assert_encloses(program("sin(x)"), [near(-0.125, 0, 0.25)])
    assert assert_encloses(program("sin(x^2)"), [near(0, 0, 0.25)])


def test_where_a_series_is_of_no_use_the_model_is_the_range():
    assert np.array(ranges("sin(x) - sin(x + 1)", [near(0, 0, 1e30)])).ravel() == pytest.approx([-2, 2])


def test_a_square_is_not_negative():
    assert np.array(ranges("(x + 1)*(x - 1)", [near(-1, 0, 2)])).ravel() == pytest.approx([-1, 0], abs=1e-9)


def test_layers_over_different_terms_or_boxes_are_kept_apart():
    inputs = [Node("var", index=index) for index in range(21)]
    weights = tuple(map(Fraction, range(1, 21)))
    first, second = Node("sum", tuple(range(20)), 0, weights), Node("sum", tuple(range(1, 21)), 0, weights)
    steps = Program(
        (*inputs, first, second, second._replace(offset=Fraction(1)), Node("pi"), Node("mul", (23, 24))), ()
    )
    boxes = columns([[(k * index, k * index) for index in range(21)] for k in range(4)])
    wanted = [([21, 22], (0, 2)), ([25], (2, 4)), ([0], (1, 2))]
    found = Evaluator(steps).enclose(boxes, wanted, False, untimed)
    expected = [[0, 2660], [0, 2870], [5741 * math.pi, 8611 * math.pi], [0]]
    for span, values in zip(itertools.chain(*found), expected, strict=True):
        assert list(span.low) == pytest.approx(values, abs=1e-6) == list(span.high)


@pytest.mark.parametrize("runs", [[(0, 1), (1, 3), (3, 4)], [(2, 4), (0, 2), (1, 3)], [(1, 4), (2, 3), (1, 2)]])
def test_each_output_is_enclosed_on_its_own_boxes(runs):
    steps = SYSTEM.graph.program([SYSTEM.function(text).node for text in ("x^2", "x^2 + y", "2*x^2")])
    wanted = [([output], run) for output, run in zip(steps.outputs, runs, strict=True)]
    found = Evaluator(steps).enclose(columns([near(x, 9, 0) for x in range(4)]), wanted, False, untimed)
    for [span], run, true in zip(found, runs, [[0, 1, 4, 9], [9, 10, 13, 18], [0, 2, 8, 18]], strict=True):
        assert list(span.low) == pytest.approx(true[slice(*run)], abs=1e-9) == list(span.high)


def bare(draw, error=0.0, scale=1.0, degree=3):
    """A model whose error has no room to spare, so that each operation must pay for its own rounding."""
    terms = (each for d in range(degree + 1) for each in itertools.combinations_with_replacement((0, 1), d))
    basis = monomials.basis_of(frozenset(terms))
    coefficients = np.array([[draw.uniform(-scale, scale) for _ in range(12)] for _ in basis.monomials])
    return models._model(basis, coefficients, np.full(12, error), EVERYTHING)


@pytest.mark.parametrize(("error", "scale", "degree"), [(0, 1, 0), (0, 1, 1), (0, 1e-170, 1), (0.5, 1, 0), (0.1, 1, 3)])
def test_sums_and_products_pay_for_their_own_rounding(error, scale, degree):
    draw = random.Random(2)
    left, right = bare(draw, error, scale, degree), bare(draw, 3 * error, scale, degree)
    stack, weights = models.Stack([left, right]), [real(Fraction(1, 3)), real(Fraction(-7, 10)) * scale]
    rounded, rest = np.array(weights, dtype=float)[:, None], Span(*np.full((2, 1), 1e7 * scale * (not degree)))
    total, product = stack.sum(rounded, rest, stack.span(rounded, rest)), models.product(left, right, EVERYTHING)
    for column, (*t, a, b) in itertools.product(range(12), itertools.product((-1, 1), repeat=4)):
        x, y = polynomial(left, column, t) + a * error, polynomial(right, column, t) + b * (3 * error)
        assert float(left.range.low[column]) <= x <= float(left.range.high[column])
        assert_holds(total, column, t, mp.fdot(weights, [x, y]) + float(rest.low[0]))
        assert_holds(product, column, t, x * y)


def test_a_range_pays_for_the_rounding_of_its_own_sum():
    model = models._model(monomials.basis_of(frozenset({(0,)})), np.array([[1.0], [1e-20]]), np.zeros(1), EVERYTHING)
    assert model.range.low < 1 < model.range.high


def test_a_product_that_underflows_keeps_an_error():
    small = models._model(monomials.basis_of(frozenset()), np.array([[1e-170]]), np.zeros(1), EVERYTHING)
    assert models.product(small, small, EVERYTHING).error > 0


@pytest.mark.parametrize("count", [2, 9000])
def test_the_range_of_a_sum_pays_for_cancellation_however_long_it_is(count):
    one, rest = Span(np.ones(1), np.ones(1)), Span(np.zeros(1), np.zeros(1))
    stack = models.Stack([models.constant(one)] * count)
    weights = np.resize([1.0, -1.0], (count, 1))
    [low], [high] = stack.span(weights, rest)
    assert count * count * 2.0**-53 < min(-low, high) <= max(-low, high) < count * 1e-10
    assert (stack.ranges.low < 1).all()
    assert (stack.ranges.high > 1).all()
    assert np.ravel(stack.span(weights, Span(-one.low, one.high))) == pytest.approx([-1, 1], abs=1e-6)


def test_sparse_models_in_many_variables():
    draw = random.Random(4)
    every = [each for d in range(1, 4) for each in itertools.combinations_with_replacement(range(5), d)]

    def sparse():
        basis = monomials.basis_of(frozenset(draw.sample(every, draw.choice([1, 3, 10, 40]))))
        # Higher degrees are far smaller, so that what a product drops cannot hide a misplaced term.
        coefficients = np.array([[draw.uniform(-1, 1) / 1000 ** len(monomial)] for monomial in basis.monomials])
        return models._model(basis, coefficients, np.zeros(1), EVERYTHING)

    for _ in range(30):
        left, right, t = sparse(), sparse(), [draw.uniform(-1, 1) for _ in range(5)]
        x, y, product = polynomial(left, 0, t), polynomial(right, 0, t), models.product(left, right, EVERYTHING)
        assert_holds(product, 0, t, x * y)
        assert product.error[0] < 1e-10
        total = models.Stack([left, right]).sum(np.array([[2.0], [-1.0]]), Span(*np.zeros((2, 1))), EVERYTHING)
        assert_holds(total, 0, t, 2 * x - y)
