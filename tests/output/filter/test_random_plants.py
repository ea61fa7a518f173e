"""On random plants, the checker's tubes in ball arithmetic must refute nothing that a filter has passed.

The sets are made up, and need not be invariant. CERTIFY_RANDOM_PLANTS=N tries N plants, each in every build.
"""

import os
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from filters import BUILDS, Compiled, closed, last_accepted
from flint import ctx

from certify.api.filtering import Guard
from certify.arithmetic.floats import Floats
from certify.checker.enclosing.intervals import PRECISION, Interval, Unknown, enclose, exact
from certify.checker.enclosing.stepper import Stepper
from certify.checker.enclosing.zonotopes import Tube, from_box
from certify.checker.kinds.parallelotopes import Core
from certify.checker.kinds.returning import Returning
from certify.output.export.filter.source import source_of

TERMS = [
    *("x*y", "x^2", "y^3", "sin(3*x)", "(cos(2*y) - 1)", "tanh(4*y)", "atan(5*x)", "(exp(x) - 1)", "log(1 + y)", "u*x"),
    *("(sqrt(1 + x) - 1)", "tan(y)", "abs(x)", "max(x, y)", "clip(3*y, -0.3, 0.7)", "x/(1.2 + y)", "u^2", "x*w"),
    "where(x >= 0.3, 0.5, 0)",
]
STEPS, WIDTH = 8, Fraction(1, 5)
MANY = int(os.environ.get("CERTIFY_RANDOM_PLANTS", "0"))
CASES = [(seed, [*BUILDS, "Python"]) for seed in range(MANY)] or [
    *((0, ["O3 fused"]), (1, ["O0", "Python"]), (2, ["O3"]), (3, ["O0 fused"])),
]


class Plant:
    """Odd seeds have a disturbance and noise, and every other pair has a range of set points."""

    def __init__(self, seed):
        rng, self.disturbed, self.tracks = np.random.default_rng(seed), seed % 2, seed // 2 % 2
        x, y = (" + ".join(f"{rng.uniform(-0.2, 0.2):.3f}*{term}" for term in rng.choice(TERMS, 3)) for _ in "xy")
        text = "[states]\nx = [-1.1, 1.1]\ny = [-1.1, 1.3]\n[inputs]\nu = [-0.7, 0.9]\n"
        text += f'[dynamics]\nx = "0.6*x + 0.5*y + {x}"\ny = "0.9*y + u + w + {y}"\n'
        text += '[constraints]\nmixed = "u*y + x^2 + w <= 1"\n' + "[target]\nx = [-0.1, 0.1]\n" * self.tracks
        rough = "[disturbances]\nw = [-0.01, 0.02]\n[noise]\nx = [-0.003, 0.001]\ny = [0, 0.004]\n"
        text += rough if self.disturbed else "[parameters]\nw = 0\n"
        self.system = system = closed(text, u=f"clip(-0.2*x - 0.8*y{' + 0.5*x_target' * self.tracks}, -0.7, 0.9)")
        unit, ranges = [[Fraction(i == j) for j in range(2)] for i in range(2)], [[-WIDTH / 2, WIDTH / 2]]
        core = Core(["x_target" if self.tracks else Fraction(0), Fraction(0)], unit, [WIDTH] * 2, ranges * self.tracks)
        self.set = Returning(system, [core], STEPS, 8, unit)
        self.stepper, self.law = Stepper.of(system), Floats.of(system.graph, system.law.inputs)
        self.corners = [[Interval(end, end) for end in ends] for ends in product(*self.stepper.disturbances)]

    def states(self, measured, set_points):
        """Each corner of W, with the state that its noise would show as this measurement."""
        for w in self.corners:
            noises = [each.low for each in w[1:]] or [0, 0]
            values = [exact(Fraction(y)) - noise for y, noise in zip(measured, noises, strict=True)]
            yield w, [Interval(each, each) for each in (*values, *(exact(Fraction(each)) for each in set_points))]

    def fails_from(self, box, w):
        """Whether the orbit under this w may be undefined, or surely leaves X or stays out of the core."""
        tube, here = Tube(replace(self.stepper, disturbances=w), 4), from_box(box)
        for _ in range(STEPS + 1):
            try:
                after, limits = tube.step(here)
            except Unknown:
                return True
            if any(limit.low > 0 for limit in limits):
                return True
            offsets = here[0].range.plus(here[2].range.scaled(-1)) if self.tracks else here[0].range, here[1].range
            if all(each.magnitude().low <= exact(WIDTH) for each in offsets):
                return False
            here = after
        return True

    def refutes_state(self, measured, set_points):
        return any(self.fails_from(box, w) for w, box in self.states(measured, set_points))

    def refutes_input(self, measured, set_points, u):
        plant, graph, applied = self.system.plant, self.system.graph, [Interval(*[exact(Fraction(u))] * 2)]
        limits = [limit.as_written for limit in plant.limits if limit.name in ("u", "mixed")]
        program = graph.program([*plant.successor, *limits, *plant.guards])
        for w, box in self.states(measured, set_points):
            try:
                values = enclose(program, [*box, *w, *applied])
            except Unknown:
                return True
            if any(each.low > 0 for each in values[len(box) :][: len(limits)]):
                return True
            if self.fails_from(values[: len(box)], w):
                return True
        return False


def require_sound(plant, guard, rng, count):
    """The trials are at the very edge of what the filter accepts. Returns how many there were."""
    middle, tried, halvings = [0.0] * plant.tracks, 0, 10 if isinstance(guard, Guard) else 60
    if guard.start([0, 0], middle) is None:
        return 0
    for angle in rng.uniform(0, 7, count):
        away = 3 * np.array([np.cos(angle), np.sin(angle)])
        edge, _ = last_accepted(lambda y: guard.start(y, middle) is not None, [0, 0], away, halvings)
        assert not plant.refutes_state(edge, guard.start(edge, middle))
        if (held := guard.start(y := edge * rng.uniform(0.5, 1), middle)) is None:
            continue
        law = plant.law(np.append(y, held)[:, None])[0]
        [last], _ = last_accepted(
            lambda u, y=y, held=held: guard.filter(y, held, u)[2], law, [rng.choice([-1, 1])], halvings
        )
        for wanted in (last, rng.uniform(-2, 2)):
            [u], set_points, _ = guard.filter(y, held, [wanted])
            if abs(u - law[0]) > 1e-12 or (set_points != held).any():
                assert not plant.refutes_input(y, set_points, u)
                tried += 1
        if plant.tracks:
            assert not plant.refutes_state(y, guard.govern(y, held, [rng.uniform(-0.2, 0.2)])[1])
    return tried


@pytest.mark.parametrize(("seed", "builds"), CASES)
def test_exact_arithmetic_refutes_nothing_that_passed(seed, builds, tmp_path):
    plant = Plant(seed)
    text = source_of(plant.system, plant.set, None).text
    with ctx.workprec(PRECISION):
        for number, build in enumerate(builds):
            guard = Guard(plant.system, plant.set) if build == "Python" else Compiled(text, tmp_path, BUILDS[build])
            tried = require_sound(plant, guard, np.random.default_rng([seed, number]), 1 if build == "Python" else 4)
            assert tried or MANY


def test_without_disturbances_the_edge_is_that_of_exact_arithmetic(tmp_path):
    """So the test above sees a fault of rounding, and the filter gives away next to nothing."""
    plant = Plant(0)
    guard = Compiled(source_of(plant.system, plant.set, None).text, tmp_path)
    with ctx.workprec(PRECISION):
        for away in ([3, 1], [-1, 3], [-3, -2], [1, -3]):
            _, beyond = last_accepted(lambda y: guard.start(y, []) is not None, [0, 0], away)
            assert plant.refutes_state(beyond * (1 + 1e-7), [])
