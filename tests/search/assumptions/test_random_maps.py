"""On random quadratic maps, whatever is proved survives sampling."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from proved import problem

import certify
from certify.arithmetic.simulation import Simulator
from certify.problem.reader import read_system

SLACK = 1 + 1e-9  # for the floats of this test


@st.composite
def quadratic_maps(draw):
    """Two states, in a box with a corner cut off. The equilibrium may be anywhere, or missing."""

    def hundredths(most):
        return draw(st.integers(-most, most)) / 100

    def component():
        bent = " + ".join(f"{hundredths(15)}*{monomial}" for monomial in ("x^2", "x*y", "y^2"))
        return f"{hundredths(draw(st.sampled_from([0, 20])))} + {hundredths(75)}*x + {hundredths(75)}*y + {bent}"

    dynamics = f'x = "{component()}"; y = "{component()}"'
    return problem("x = [-1, 1.5]; y = [-1, 1]", dynamics, constraints=f'cut = "x + y <= {1.5 + hundredths(50)}"')


def _points(simulator, rng):
    points = np.clip(rng.uniform(-1.3, 1.8, (2, 2000)), simulator.low[:, None], simulator.high[:, None])
    return points[:, (simulator.excess(points) <= 0).all(0)]


def _in_polygon(vertices, points):
    edges = np.roll(vertices, -1, axis=0) - vertices
    offsets = points[None] - vertices[:, :, None]
    return (edges[:, :1] * offsets[:, 1] - edges[:, 1:] * offsets[:, 0] >= -1e-12).all()


def test_slopes_orbits_and_pairs_keep_the_proved_bounds():
    verdicts = []

    @settings(max_examples=12)
    @given(quadratic_maps())
    def holds(drawn):
        result = certify.assumptions(drawn, jobs=1)
        verdicts.append(result.verdict)
        assert not any("checker" in reason for reason in result.reasons.values())
        simulator, rng = Simulator(read_system(drawn.text)), np.random.default_rng(0)
        starts = _points(simulator, rng)
        slopes = np.linalg.norm(simulator.map.jacobian(starts), 2, (1, 2))
        assert 0.9 * float(result.lipschitz) <= slopes.max() <= float(result.lipschitz) * SLACK
        points, centre = starts, np.array(list(result.equilibrium.values()))[:, None]
        for step in range(25):
            if step < len(result.reachable):
                assert _in_polygon(result.reachable[step], points)
            if result.invariant_step is not None and step >= result.invariant_step:
                assert _in_polygon(result.reachable[result.invariant_step], points)
                assert (simulator.excess(points) <= 1e-12).all()
            if result.verdicts["A3"] == "proved":
                beta = float(result.decay_factor * result.decay_rate**step) * np.linalg.norm(starts - centre, axis=0)
                assert (np.linalg.norm(points - centre, axis=0) <= beta * SLACK + 1e-12).all()
                apart, at_first = (np.linalg.norm(np.diff(each), axis=0) for each in (points, starts))
                assert (apart <= float(result.incremental_factor) * at_first * SLACK).all()
            with np.errstate(all="ignore"):
                points = simulator.map(points)

    holds()
    assert verdicts.count("proved") >= 6
