"""The MPC example, on a coarse grid and with a shallow set."""

import re
import runpy
from pathlib import Path

import pytest


def test_the_certified_set_beats_the_ellipse_and_stays_feasible(tmp_path, capsys):
    pytest.importorskip("casadi")
    pytest.importorskip("matplotlib")
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "mpc.py"))["main"]
    assert main(["--grid", "4", "--horizon", "2", "--max-depth", "2", "--steps", "10", "--folder", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    ours, ellipse, _ = map(int, re.findall(r"^(?:certified set|ellipse) +\d+ +(\d+)", out, re.MULTILINE))
    assert ours > ellipse > 0
    assert re.search(r"Closed loop: (\d) of \1 stay feasible", out)
    assert (tmp_path / "mpc.png").read_bytes().startswith(b"\x89PNG")
