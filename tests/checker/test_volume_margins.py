"""The coverage holds of O_∞ as written, which the margin of a strict limit does not cut."""

import json

import pytest
from checker.robust_samples import LINEAR, NOISE, phase, tightened
from checker.samples import changed, scalar
from proved import problem

import certify


def test_a_way_through_a_margin_is_a_loss():
    """The limit is x < 1.5, and x <= 0.5 with its margin. So S is [-1, 0.5], of O_∞ = [-1, 1]."""
    halved = problem("x = [-1, 1]", 'x = "0"', constraints='c = "1e-12*x <= 0.5e-12"')
    top = json.loads(certify.audit(halved, jobs=1).certificate.text)
    top["problem"] = top["problem"].replace("<= 0.5e-12", "< 1.5e-12")
    sides = [("-1", "1"), ("1", "1"), ("1e-12", "0.5e-12")]
    rows = [{"terms": {"0": weight}, "bound": bound} for weight, bound in sides]
    top["claims"]["invariant"]["set"] = {"kind": "rows", "observables": [[0, "x"]], "rows": rows, "pull_back": 1}

    def check(coverage, last):
        top["claims"]["volume"] = {"coverage": coverage, "root": [["-1", "1"]], "tree": f"s0 i1 s0 i1 {last}"}
        return certify.check(certify.Certificate(json.dumps(top)), jobs=1)

    assert check("0.75", "u").checked
    with pytest.raises(certify.Rejected, match="reason 'e1'"):
        check("1", "e1")


# The second step must keep 1.25 from each limit. So S is [-1.5, 1.5], though all of O_∞ = [-2, 2] reaches the core.
TIGHTENED = tightened(
    scalar("x/2 + w", more=NOISE), [phase((1, "1.25", "1.25"), (1, "0.06", "0.06"))], [LINEAR], weight=[["2"]]
)


@pytest.mark.parametrize(("coverage", "ends", "status"), [("0.75", "u", 0), ("1", "i2", 1), ("1", "e2", 1)])
def test_a_way_through_a_tightening_is_a_loss(coverage, ends, status, command):
    volume = {"coverage": coverage, "root": [["-2", "2"]], "tree": f"s0 s0 s0 s0 i2 i2 s0 {ends} i2 i2 {ends}"}
    done, out, _ = command(changed(TIGHTENED, "/claims.volume", volume))
    assert done == status
    assert not status or f"reason '{ends}'" in out
