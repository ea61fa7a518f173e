"""The C's functions, forms and reduction, against mpmath and exact fractions, in each build and mode of rounding."""

import ctypes
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from checker.test_zonotopes import truth
from filters import BUILDS, closed, library, pointer

from certify.certificate.filtering.hints import Hints
from certify.certificate.filtering.stages import Stages
from certify.checker.kinds.rows import within_limits
from certify.output.export.filter.source import written
from certify.output.export.filter.tables import Tables

mp = mpmath.mp.clone()
mp.prec = 200

EVERYWHERE = [
    *("x*y", "x^2", "x^3", "(x - y)^4", "x^7", "exp(x)", "sin(3*x)", "cos(x + y)", "atan(4*x)", "tanh(3*x)", "abs(x)"),
    *("max(x, y)", "min(x, 2*y)", "max(x, 0.1)", "min(x, pi/9)", "clip(x, -0.3, 0.7)", "max(min(x, 0.1), 0.5)"),
    *("where(x >= y, x^2, 1 - y)", "sqrt(x^2 + y^2)", "0.1*x - y/3 + pi", "sin(x*y)*exp(-x^2) - tanh(y)*x"),
]
PARTIAL = ["sqrt(x)", "log(x)", "1/x", "tan(x)", "y/(x - 0.1)", "log(1 + exp(x))"]
FUNCTIONS = [*EVERYWHERE, *PARTIAL]
PLANT = "[states]\nx = [-9, 9]\ny = [-9, 9]\n[inputs]\nu = [-1, 1]\n[disturbances]\nw = [0, 0]\n"
PLANT += '[dynamics]\nx = "u"\ny = "w"'
FRAME = np.array([[1, 0.999], [0.3, 0.3001]])  # so badly conditioned that its inverse's error counts

PROBES = """
#include <fenv.h>
static void round_by(int mode) { const int modes[] = {FE_TONEAREST, FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO};
    fesetround(modes[mode]); }
void value(int function, int mode, double *x) {
    round_by(mode);
    *x = function ? certify_monotone(CERTIFY_EXPONENTIAL + function - 1, *x) : certify_sine(*x);
    round_by(0); }
int image(int function, int mode, const certify_interval *box, certify_zonotope *z) {
    certify_form slots[CERTIFY_SLOTS];
    certify_stage alone = certify_stages[certify_cores[function]];
    alone.moves = 0;
    round_by(mode);
    const int good = certify_any_in(z->states, box[0], 0) && certify_any_in(z->states + 1, box[1], 1)
        && certify_passes(slots, &alone, z, z);
    round_by(0);
    return good; }
int reduce(int mode, certify_form *z) {
    round_by(mode);
    const int good = certify_finished(z, -1e9, 1e9) && certify_finished(z + 1, -1e9, 1e9) && certify_reduced(z);
    round_by(0);
    return good; }
"""


@pytest.fixture(scope="module")
def tables():
    """Each function is the first successor in a stage of its own."""
    system = closed(PLANT, u="0")
    stages = Stages(system, within_limits(system, system.limits, 0))
    values = map(system.function, FUNCTIONS)
    stages.cores = [[stages._stage([each.node, system.state_nodes[1]], (), each.guards)] for each in values]
    return Tables(stages, Hints(FRAME, 2, np.zeros((0, 0)), 0, 1, 1, np.zeros(2)))


@pytest.fixture(scope="module", params=["O0", "O3 fused"])
def probes(request, tables, tmp_path_factory):
    # Without the three functions, the compiler has half as much to do.
    text = written(tables, None).text.replace("\nint certify_", "\nstatic inline int certify_")
    return library(text + PROBES, tmp_path_factory.mktemp("probes"), BUILDS[request.param])


def image(probes, tables, function, box, mode=0):
    """The row, and then the centre, the error and the range; or None."""
    forms, box = np.zeros((2, tables.width + 6)), np.array(box, float)
    good = probes.image(FUNCTIONS.index(function), mode, pointer(box), pointer(forms))
    return list(map(mp.mpf, forms[0, :-2])) if good else None


@pytest.mark.parametrize(
    ("number", "function", "most", "bound"),
    [
        (0, mp.sin, 30, lambda x, y: 2**-46 * (1 + abs(x))),
        (1, mp.exp, 8.6, lambda x, y: 2**-42 * y),
        (2, mp.log, 500, lambda x, y: 2**-46 * (1 + abs(y))),
        (3, mp.atan, 200, lambda x, y: 2**-46),
        (4, mp.tanh, 10, lambda x, y: 2**-42),
    ],
)
def test_a_function_is_within_its_stated_bound(probes, number, function, most, bound):
    rng = np.random.default_rng(number)
    sizes = 2.0 ** np.concatenate([rng.uniform(-most, most, 150), rng.uniform(-2, 3, 150), [most, 0, 0.5, 1]])
    for place, x in enumerate([*sizes, *(np.pi / 2 * np.arange(1, 9)), *(-sizes if function != mp.log else ())]):
        probes.value(number, place % 4, ctypes.byref(found := ctypes.c_double(x)))
        assert abs(found.value - function(x)) <= bound(x, function(x)), x


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_form_holds_the_value_at_its_own_symbols(probes, tables, function):
    system, rng, enclosed = tables.stages.system, np.random.default_rng(len(function)), 0
    program = system.graph.program([system.function(function).node])
    for trial, width in enumerate([0, 0, 0, 1e-15, 1e-9, 1e-4, 0.01, 0.1, 0.3, 0.3, 1, 1, 2, 6]):
        centre = rng.uniform(-1.5, 1.5, 2) + [1.6 + width, 0] * np.array(function in PARTIAL and trial % 4 > 0)
        box = [(each - width * rng.random(), each + width * rng.random()) for each in centre]
        if (form := image(probes, tables, function, box, trial % 4)) is None:
            assert function in PARTIAL
            continue
        (*row, centre, error, low, high), enclosed = form, enclosed + 1
        assert width or high - low < 1e-7 * (1 + abs(high))
        for symbols in [(mp.mpf(k) / 3 - 1, (-1) ** (k + trial)) for k in range(7)] + [(1, 1), (-1, -1), (1, -1)]:
            point = [(mp.mpf(a) + b + (mp.mpf(b) - a) * e) / 2 for (a, b), e in zip(box, symbols, strict=True)]
            [value] = truth(program, point)
            assert low - 1e-55 <= value <= high + 1e-55
            assert abs(value - centre - mp.fdot(row[:2], symbols)) <= error + sum(map(abs, row[2:]))
    assert enclosed >= 5


@pytest.mark.parametrize(
    ("function", "side"),
    [
        *(("sqrt(x)", (-5e-324, 1)), ("log(x)", (0, 1)), ("1/x", (0, 0)), ("1/x", (-1, 2)), ("tan(x)", (1.5, 1.6))),
        *(("tan(x)", (np.pi / 2, np.pi / 2)), ("y/(x - 0.1)", (0.1, 0.1)), ("exp(x)", (0, 800)), ("x^7", (0, 1e50))),
        *(("x*y", (np.nan, np.nan)), ("x*y", (0, np.inf)), ("x^2", (1e200, 1e200)), ("abs(x)", (-1e308, 1e308))),
    ],
)
def test_there_is_no_form_where_a_value_may_be_undefined_or_vast(probes, tables, function, side):
    assert image(probes, tables, function, [side, (1, 2)]) is None


def test_the_edges_of_a_domain_and_far_arguments_are_enclosed(probes, tables):
    def ends(function, *side):
        return image(probes, tables, function, [side, (0, 0)])[-2:]

    assert ends("sqrt(x)", 0, 4) == [0, pytest.approx(2)]
    assert ends("sin(3*x)", 1e20, 1e20) == [-1, 1]
    assert 0 == ends("exp(x)", -1e9, -1e8)[0] < ends("exp(x)", -1e9, -1e8)[1] < 1e-80
    assert ends("tanh(3*x)", -1e9, 1e9) == [-1, 1]
    assert ends("max(x, 0.1)", -1, 0) == [np.nextafter(0.1, 0), 0.1]  # which is above a tenth
    low, high = ends("where(x >= y, x^2, 1 - y)", -1e-300, 0)
    assert low <= 0 < 1 <= high


@pytest.mark.parametrize("mode", range(4))
def test_a_reduced_zonotope_reaches_as_far_in_every_direction(probes, tables, mode):
    rng, width = np.random.default_rng(mode), tables.width

    def reach(forms, direction):
        exact = np.vectorize(Fraction, [object])
        forms, direction = exact(forms), exact(direction)
        return abs(direction @ forms[:, :width]).sum() + abs(direction) @ forms[:, width + 1]

    for trial in range(12):
        before = np.zeros((2, width + 6))
        # Along one axis of the frame a box loses nothing, so that only rounding is left.
        before[:, :width] = rng.normal(size=(2, width)) if trial % 2 else np.outer(FRAME[:, 0], rng.normal(size=width))
        before[:, width + 1] = rng.random(2) * (trial % 3 == 0)
        assert probes.reduce(mode, pointer(after := before.copy()))
        assert not after[:, 4:width].any()
        for direction in [*rng.normal(size=(3, 2)), *np.linalg.inv(FRAME), *np.eye(2)]:
            assert reach(after, direction) >= reach(before, direction)
