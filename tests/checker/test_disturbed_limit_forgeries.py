"""A constraint that uses a disturbance is defined and holds for every w, in every kind of set."""

import json

import pytest
from checker.robust_samples import BY_NORM, in_tube
from checker.samples import by, changed, check, faces, failing, noise, scalar, segment

from certify.checker.claims import statements
from certify.checker.document import read_document
from certify.coq.text import BeyondReach
from certify.coq.theorem import parts
from certify.problem.errors import InputError, Rejected

ENDS = [by("identity", {0: 1}), by("identity", {1: 1})]


def limited(constraint, dynamics="x/2", w=("-0.25", "0.25")):
    return scalar(dynamics, more=f'{noise(*w)}[constraints]\nc = "{constraint}"\n')


def unit(constraint, pieces=1):
    """S = [-1, 1], where a cover is to show the constraint."""
    proofs = [*ENDS, *[by("direct", cover=0)] * pieces]
    return changed(segment(limited(constraint), limits=proofs, covers=["s0 b b"], defined=0), "/version", 3)


def ball(constraint):
    """The tightened set [-1, 1]."""
    return changed(BY_NORM, "/version", 3, "/problem", limited(constraint, "x/2 + w", ("-0.1", "0.1")))


def audit(constraint):
    """X, cut to [-1, 1], where the constraint is no row."""
    box = [faces(-1, 1, by("linear", {3: 1}), by("linear", {2: 1}))]
    written = {"kind": "audit", "conditions": ["abs(x) <= 1"]}
    successors = [by("identity", {number: "1/2"}) for number in range(4)]
    return changed(unit(constraint), "set", written, "box", box, "successors", successors)


# Each is accepted with the first number, and false with the second.
CASES = {
    "at the upper end of W": ("cover", unit, "x + w <= {}", "1.25", "1.24"),
    "at the lower end of W": ("cover", unit, "x - w <= {}", "1.25", "1.24"),
    "from below": ("cover", unit, "x + w >= {}", "-1.25", "-1.24"),
    "at each end, for some x": ("cover", lambda text: unit(text, 2), "x*w - x/10 <= {}", "0.35", "0.34"),
    "at the top of a parabola": ("cover", unit, "x + w - 4*w^2 <= {}", "1.0625", "1.06"),
    "between the points of a grid": ("cover", unit, "x + sin(64*pi*w)^2/10 <= {}", "4", "1.09"),
    "at a kink": ("cover", unit, "x + w/2 - abs(w - 0.1) <= {}", "1.06", "1.049"),
    "across a jump": ("cover", unit, "x + where(abs(w - 0.1) <= 0.001, 1, 0) <= {}", "2", "1.9"),
    "defined at the ends of W": ("cover", unit, "0*sqrt(x + w + {}) <= 1", "1.25", "1.24"),
    "defined between them": ("cover", unit, "0/(w - {}) <= 1", "0.3", "0.1"),
    "in a tube's core": (
        "cover",
        lambda text: changed(in_tube(unit(text), 2), "/version", 3),
        "x + w <= {}",
        "1.25",
        "1.2",
    ),
    "in a tightened set": ("ellipsoid", ball, "x - w <= {}", "1.11", "1.09"),
    "in an audit, by a bound": ("cover", audit, "x + sin(8*w) <= {}", "2.01", "1.99"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_worst_disturbance_counts(name):
    obligation, written, constraint, true, false = CASES[name]
    check(written(constraint.format(true)))
    with failing(obligation):
        check(written(constraint.format(false)))


def test_the_w_that_breaks_a_limit_need_not_drive_the_step():
    """With one w for both, x⁺ - w = x/2 would meet the limit."""
    audited = {"kind": "audit", "conditions": []}
    successors = [by("direct", cover=0)] * 3

    def written(bound):
        limits = [*ENDS, by("identity", {2: 1})]
        problem = limited(f"x - w <= {bound}", "x/2 + w")
        return changed(segment(problem, 2, set=audited, limits=limits, successors=successors, covers=["s0 b s0 b x0"]),
            "/version", 3, "domain", [{"terms": {"0": "1"}, "bound": "0.75", "multipliers": {"2": "1"}}],
            "successors.2", by("identity", {2: "1/2", 5: 1}))  # fmt: skip

    check(written("0.75"))
    with pytest.raises(Rejected, match="row 2 at the next step"):
        check(written("0.7"))


@pytest.mark.parametrize("constraint", ["x + w <= 2", "x + 0*w <= 2"])
def test_it_needs_version_3(constraint):
    with pytest.raises(InputError, match="needs version 3"):
        check(changed(unit(constraint), "/version", 2))


@pytest.mark.parametrize("claim", ["volume", "lipschitz"])
def test_a_claim_about_all_of_x_refuses_a_mere_bound(claim):
    more = {
        "volume": {"coverage": "0.5", "root": [["-2", "2"]], "tree": "s0 s0 s0 u i0 i0 u"},
        "lipschitz": {"hull": {"rows": [], "convex_limits": []}, "slope": {"rule": "vertices", "bound": "1"}},
    }
    with pytest.raises(InputError, match="needs X exactly"):
        check(changed(unit("x + sin(8*w) <= 3"), f"/claims.{claim}", more[claim]))


def test_an_audit_refuses_a_strict_bound():
    with pytest.raises(InputError, match="strict"):
        check(audit("x + sin(8*w) < 3"))


def test_the_claim_says_so_and_coq_names_a_limit_that_it_cannot_replay():
    document = read_document(json.dumps(unit("x + w <= 2")))
    assert "holds for every w in W" in statements(document)[1]
    assert "forall disturbance, W disturbance ->" in parts(document).statement
    document = read_document(json.dumps(unit("x + sin(w) <= 2")))
    with pytest.raises(BeyondReach, match="the constraint 'c', which is not affine"):
        parts(document)
