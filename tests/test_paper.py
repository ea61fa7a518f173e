"""The certificates of the paper's examples, and the page that reports them."""

import json
import re
from fractions import Fraction
from pathlib import Path
from pkgutil import resolve_name

import pytest

import certify

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/explanation/paper.md").read_text("utf-8")
SETS = {
    "wiener": 0.98,
    "building": 0.995,
    "building.maximal": 1,
    "building.grid": 0.9,
    "building.random": 0.9,
    "building_disturbed": 0.99,
}


def checked(name):
    path = ROOT / "proofs" / "paper" / f"{name}.cert.json"
    return certify.check(path, certify.Problem.example(name.split(".")[0]), jobs=1)


@pytest.mark.parametrize("name", SETS)
def test_each_set_is_proved_and_is_the_one_in_the_table(name):
    found = checked(name)
    assert found.estimated_coverage >= SETS[name]
    if name == "building.maximal":
        assert "S is O_2, and so it is the maximal invariant set O_∞." in found.claims
    else:
        assert f"depth {found.depth}, {found.rows} rows; estimated coverage {found.estimated_coverage:.4f}" in PAGE


def test_each_printed_constant_is_just_below_the_proved_one():
    claims = json.loads(checked("building.assumptions").text)["claims"]
    proved = {
        "1.5401": claims["lipschitz"]["slope"]["bound"],
        "0.5822": claims["decay"]["gains"][-1],
        "0.6546": claims["decay"]["slopes"][-1]["bound"],
    }
    for printed, bound in proved.items():
        tabled = Fraction(re.search(rf"\| {printed} \| ≤ ([\d.]+) \|", PAGE)[1])
        assert Fraction(printed) < Fraction(bound) <= tabled < Fraction(printed) + Fraction("1e-4")
    assert claims["reachable"]["invariant"]["step"] == 5


def test_the_page_names_only_code_that_exists():
    names = re.findall(r"`((?:search\.\w+|sets|covers|dynamics|proving|lifting|checker)\.\w+)\.([\w.]+)`", PAGE)
    assert len(names) > 20
    for module, name in names:
        assert callable(resolve_name(f"certify.{module}.{name}"))
