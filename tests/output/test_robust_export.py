"""Tightened sets and tubes, as they are exported, shown and reported."""

import json

import numpy as np
import pytest
from checker.robust_samples import BY_NORM, CURVED, TWO_PHASES, bound, in_tube, phase, slopes, tightened
from checker.samples import row, scalar
from commands import certify as command
from exported import LOADERS, exported

from certify import Certificate

POINTS = np.linspace(-2.1, 2.1, 840)[:, None]


@pytest.mark.parametrize("ending", LOADERS)
@pytest.mark.parametrize("written", [BY_NORM, TWO_PHASES, CURVED], ids=["norm", "phases", "curved"])
def test_every_format_agrees_with_contains(written, ending, tmp_path):
    certificate = Certificate(json.dumps(written))
    inside = (exported(certificate, tmp_path, ending)(POINTS) <= 0).all(1)
    assert np.array_equal(inside, certificate.contains(POINTS))
    assert 100 < inside.sum() < 800


@pytest.mark.parametrize("ending", LOADERS)
def test_a_shift_reaches_the_export(ending, tmp_path):
    """A growth of 1.6 leaves |x/2 + x²/4| <= 0.4 at step 1, which nothing else implies."""
    written = json.loads(json.dumps(TWO_PHASES).replace('"0.0101"', '"1.6"'))
    inside = (exported(Certificate(json.dumps(written)), tmp_path, ending)(POINTS) <= 0).all(1)
    x = POINTS[:, 0]
    assert np.array_equal(inside, (abs(x) <= 2) & (x / 2 + x * x / 4 <= 0.4))


@pytest.mark.parametrize("first", [1, 2, 3])
def test_a_cut_without_a_shift_does_not_move_to_earlier_steps(first, tmp_path):
    """Under x/2 the cuts follow from the step before, so S is all of X."""
    phases = [phase((first, 0, 0)), phase((3, 0, 0, 0, 0), cuts=[row({0: -1}, "1.5"), row({0: 1}, "1.5")])]
    written = tightened(scalar("x/2"), phases, [slopes(bound([("0.5", 0)]))] * 2)
    inside = (exported(Certificate(json.dumps(written)), tmp_path, "py")(POINTS) <= 0).all(1)
    assert np.array_equal(inside, abs(POINTS[:, 0]) <= 2)


def test_a_tube_exports_its_core_and_says_so(tmp_path):
    tube = Certificate(json.dumps(in_tube(TWO_PHASES, 5)))
    with pytest.warns(UserWarning, match="this is its core"):
        inside = (exported(tube, tmp_path, "py")(POINTS) <= 0).all(1)
    assert np.array_equal(inside, Certificate(json.dumps(TWO_PHASES)).contains(POINTS))
    assert inside.sum() < tube.contains(POINTS).sum()


def test_show_and_report_tell_both_pull_backs(tmp_path):
    path = tmp_path / "tube.cert.json"
    path.write_text(json.dumps(in_tube(TWO_PHASES, 5)))
    text = command("show", path).out
    assert "stays in X for 5 steps" in text
    assert "from step 2: 1*T0 <= 0.4" in text
    shown = json.loads(command("show", path, "--json").out)
    assert (shown["depth"], shown["tube"], shown["phases"][1]["spans"][0]["steps"]) == (9, 5, 2)
    pytest.importorskip("matplotlib")
    Certificate.load(path).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "steps of tightened pull-back" in page
    assert "steps of robust pull-back" in page
