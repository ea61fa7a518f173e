"""Whatever is certified for a random system survives simulation from its edge."""

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from proved import assert_survives, problem

import certify

TERMS = {
    "polynomial": ["x^2", "x*y", "y^3", "x^2*y"],
    "trigonometric": ["(sin(3*x) - 3*x)", "(cos(2*y) - 1)", "x*tanh(4*y)", "y*atan(x)", "tan(x*y)"],
    "saturated": ["clip(2*x + y, -0.3, 0.5)", "abs(x)*y", "max(y - 0.2, 0)", "min(x, 0.4)"],
    "disturbed": ["w", "w*x", "x*y + sin(w)", "y^2*(1 + w)"],
    "partial": ["(sqrt(x + 0.64) - 0.8)", "x*log(y + 0.9)", "x*y/(x - 0.7)"],
}
gains = st.integers(-6, 6).map(lambda tenths: tenths / 10)


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.usefixtures("unfitted")
@settings(max_examples=4, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_a_certified_set_survives_simulation(kind, data):
    def equation():
        a, b = data.draw(gains), data.draw(gains)
        weight, term = data.draw(st.sampled_from([0.4, -0.3, -0.8, 1.2])), data.draw(st.sampled_from(TERMS[kind]))
        return f"{a}*x + {b}*y + {weight}*({term})"

    tables = {"disturbances": "w = [-0.05, 0.05]"} if kind == "disturbed" else {}
    if data.draw(st.booleans()):
        tables["constraints"] = 'obstacle = "(x - 0.5)^2 + (y + 0.5)^2 >= 0.04"'
    system = problem("x = [-1, 1]; y = [-1, 1]", f'x = "{equation()}"; y = "{equation()}"', **tables)
    try:
        certificate = certify.run(system, max_depth=data.draw(st.integers(1, 2)), jobs=1)
    except certify.Undecided as failure:
        assert "checker" not in str(failure)  # noqa: PT017
        assume(False)
    assert_survives(certificate)
