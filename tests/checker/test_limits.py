"""Oversized certificates are refused, and long checks keep looking at the clock."""

import itertools
import json
import re
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from checker.hostile import REFUSED, comb, observing, text_of, waves, wide
from checker.robust_samples import TWO_PHASES, in_tube
from checker.samples import (
    DEFINED,
    DIRECT,
    IDENTITY,
    LIFTED,
    MAXIMAL,
    QUADRATIC,
    by,
    changed,
    check,
    row,
    scalar,
    segment,
)
from checker.test_initial_forgeries import growing, repelled
from checker.test_returning_forgeries import hopping
from checker.test_terminal_forgeries import COST, HONEST

from certify.checker import effort
from certify.checker.document import read_document
from certify.checker.further import initial, terminal
from certify.checker.kinds import returning, tightening
from certify.problem import limits, work
from certify.problem.errors import OutOfTime, TooLarge

# These take a second or more at their real size, so the limits that they pass are tested below at a smaller one.
SLOW = {
    "file of 65 MB",
    "20 million empty lists",
    "tree of 20 million splits",
    "identity of a 1,000th power",
    "dense Taylor models in 55 variables",
}


@pytest.mark.parametrize("name", [name for name in REFUSED if name not in SLOW])
def test_past_a_limit_is_bad_input(name, command):
    status, _, err = command(text_of(REFUSED[name]))
    assert status == 2
    assert "limit of" in err


@pytest.mark.parametrize(
    ("module", "name", "needed", "written"),
    [
        (limits, "CERTIFICATE_BYTES", len(json.dumps(IDENTITY)), IDENTITY),
        (effort, "JSON_VALUES", sum(map(json.dumps(IDENTITY).count, ",[{")), IDENTITY),
        (effort, "COVER_LEAVES", 3, LIFTED),
        (effort, "ROWS", 4, LIFTED),
        (effort, "ROWS", 8, MAXIMAL),
        (effort, "QUADRATIC_SYMBOLS", 2, QUADRATIC),
        (limits, "OBSERVABLES", 2, LIFTED),
        (limits, "OBSERVABLE_STEP", 1, LIFTED),
        (limits, "OBSERVABLE_STEP", 1, MAXIMAL),
        (limits, "COVER_DEPTH", 5, changed(DIRECT, "covers", [comb(5)])),
        (limits, "PULL_BACK", 3, changed(IDENTITY, "set.pull_back", 3)),
        (limits, "PULL_BACK", 4, TWO_PHASES),
        (limits, "PULL_BACK", 5, in_tube(TWO_PHASES, 5)),
        (limits, "PULL_BACK", 3, changed(HONEST, f"{COST}.steps", 3)),
        (terminal, "MOST_VARIABLES", 2, HONEST),
        (tightening, "MOST_MARGINS", 16, TWO_PHASES),
        (returning, "MOST_STEPS", 3, hopping()),
        (returning, "MOST_GENERATORS", 12, hopping()),
        (returning, "MOST_CORES", 2, hopping()),
        (effort, "COVER_LEAVES", 3, hopping(["s0 k1c1 k1c1", "k1c0"])),
        (initial, "LONGEST_HORIZON", 3, growing()),
        (initial, "MOST_GENERATORS", 8, growing()),
        (initial, "MOST_CORES", 1, repelled()),
        (effort, "COVER_LEAVES", 7, repelled()),
    ],
)
def test_a_limit_can_be_reached_but_not_passed(module, name, needed, written, monkeypatch, command):
    monkeypatch.setattr(module, name, needed)
    assert command(written)[0] == 0
    monkeypatch.setattr(module, name, needed - 1)
    assert command(written)[0] == 2


def test_text_from_any_source_is_held_to_the_size_of_a_file(monkeypatch):
    monkeypatch.setattr(limits, "CERTIFICATE_BYTES", 100)
    with pytest.raises(TooLarge):
        read_document(json.dumps(IDENTITY))


def test_only_the_taylor_models_that_are_still_needed_count(monkeypatch):
    monkeypatch.setattr(effort, "TAYLOR_TERMS", 200)  # a model in 4 variables has 35 terms
    check(wide(4, "sin(" * 20 + "all/2" + ")" * 20))
    with pytest.raises(TooLarge, match="Taylor"):
        check(wide(4, " + ".join(f"sin(all/{k} + 1)/99" for k in range(1, 20))))


def test_out_of_time_is_neither_accepted_nor_rejected(command):
    for written in (LIFTED, changed(LIFTED, "covers", ["b"])):
        status, out, _ = command(written, "--time-limit", "1e-9")
        assert status == 3
        assert "could not finish" in out


LONG_STEPS = {
    "leaves": (changed(DIRECT, "covers", ["s0 " * 255 + "b " * 256]), 256),
    "one leaf": (changed(DEFINED, "/problem", scalar(f"x/2 + 0*sqrt(300 + {waves(200)})")), 400),
    "witness": (observing(IDENTITY, [[0, f"sqrt(300 + {waves(200)})"]]), 400),
    "rows": (changed(IDENTITY, "set.rows", [row({0: -1}, 1), *[row({0: 1}, 1)] * 300]), 600),
    "product": (segment(scalar(f"({waves(40)})^2")), 1600),
    "orbit": (observing(IDENTITY, [[200, "x"]]), 400),
    "observables": (observing(IDENTITY, [[0, "x"]] * 300), 600),
    "elimination": (
        segment(scalar(" + ".join(f"sin({k}*x)^2" for k in range(1, 41)) + " - 1"), successors=[by("quadratic")] * 2),
        800,
    ),
}


@pytest.mark.parametrize("name", LONG_STEPS)
def test_the_clock_is_read_inside_long_steps(name, monkeypatch):
    written, readings = LONG_STEPS[name]
    monkeypatch.setattr(work, "time", SimpleNamespace(time=itertools.count().__next__))
    with pytest.raises(OutOfTime):
        check(written, work.Work(deadline=readings))


def test_the_documented_limits_are_the_real_ones():
    page = (Path(__file__).parents[2] / "docs/reference/limits.md").read_text(encoding="utf-8")
    listed = re.findall(r"\| ±?([0-9,]+)[^|]* \| `(?:([\w.]+)\.)?(\w+)` \|", page)
    for figure, module, name in listed:
        home = import_module(f"certify.checker.{module}") if module else limits
        assert getattr(home, name) == int(figure.replace(",", "")), name
    assert {name for name in [*vars(limits), *vars(effort)] if name.isupper()} <= {name for *_, name in listed}
