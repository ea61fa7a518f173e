"""A polytope of few rows, with the other cores out of the way."""

import pytest

import certify
from certify.search.invariant import search
from certify.search.invariant.cores.few_rows import FewRowsMethod

ARM = {
    "states": {"x": [-1, 1], "v": [-2, 2]},
    "definitions": {"u": "-3*x - 2.5*v"},
    "dynamics": {"x": "x + 0.2*v", "v": "v + 0.2*(sin(x) + u)"},
    "constraints": {"torque": "abs(u) <= 6"},
}
DISTURBED = {"disturbances": {"w": [-0.01, 0.01]}, "dynamics": ARM["dynamics"] | {"x": "x + 0.2*v + w"}}
CURVED = {"constraints": {"round": "x^2 + v^2 <= 2"}}


@pytest.mark.parametrize(("changes", "least"), [({}, 0.9), (DISTURBED, 0.9), (CURVED, 0.7)])
def test_four_planes_hold_most_of_the_maximal_set(changes, least, monkeypatch):
    monkeypatch.setattr(search, "METHODS", (FewRowsMethod,))
    found = certify.run(certify.Problem.from_dict(ARM | changes), max_rows=4, max_depth=0, jobs=1)
    assert "polytope" in found.notes["method"]
    assert found.estimated_coverage > least
