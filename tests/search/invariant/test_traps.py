"""Problems on which the paper's method, taken literally, certifies a set that is not invariant."""

import pytest
from proved import assert_survives, proved

import certify


@pytest.mark.parametrize(
    ("name", "leaving"),
    [
        ("islands", [[0, 0.99]]),
        ("logistic", [[0.070715]]),
        ("shear", [[0, 1]]),
        ("cubic", [[1.001], [-2]]),
        ("needle", [[0.3137, 0], [0.6274, 0]]),
        ("undefined", [[-0.75]]),
    ],
)
def test_the_set_is_large_and_leaves_out_the_trap(name, leaving):
    certificate = proved(name)
    assert set(certificate.classify(leaving)) == {"outside"}
    assert certificate.estimated_coverage >= 0.99
    assert assert_survives(certificate) > 0


def test_a_gain_that_rounds_to_one_gives_no_set():
    with pytest.raises(certify.Undecided, match="marginally stable"):
        proved("barely_unstable")
