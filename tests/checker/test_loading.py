"""The checker loads only what a certificate names, and the page on trust says how much that is."""

import json
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from certify.checker.kinds import KINDS
from certify.checker.rules import RULES

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "certify"
OPTIONAL = {f"checker.kinds.{kind.name}" for kind in KINDS} | {f"checker.rules.{rule.name}" for rule in RULES}


@cache
def loaded(name):
    """The modules of certify that `check --exact` loads for a stored certificate."""
    script = "import sys; from certify.cli import main; print(main(['check', *sys.argv[1:]]), *sys.modules)"
    command = [sys.executable, "-c", script, ROOT / "tests/checker/stored" / name, "--jobs", "1", "--exact"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    status, *modules = output.decode(errors="replace").splitlines()[-1].split()
    assert status == "0"
    return {module.removeprefix("certify.") for module in modules if module.startswith("certify.")}


def lines(paths):
    return sum(len(path.read_text(encoding="utf-8").splitlines()) for path in set(paths))


def files(modules):
    paths = (SOURCE / module.replace(".", "/") for module in modules)
    return [path / "__init__.py" if path.is_dir() else path.with_suffix(".py") for path in paths]


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("building.v1.json", {"kinds.rows", "rules.linear", "rules.identity", "rules.lifted"}),
        ("tube_tightened.v2.json", {"kinds.tube", "kinds.tightened", "kinds.rows"}),  # its core is a row
    ],
)
def test_only_what_a_certificate_names_is_loaded(name, named):
    assert list(json.loads((ROOT / "tests/checker/stored" / name).read_bytes())["claims"]) == ["invariant"]
    assert loaded(name) & OPTIONAL == {f"checker.{each}" for each in named}
    assert [each for each in loaded(name) if each.startswith(("checker.further", "checker.rules.sampling"))] == []


def test_the_main_claim_imports_nothing_of_the_further_claims():
    for path in {*SOURCE.glob("checker/**/*.py")} - {*SOURCE.glob("checker/further/*.py")}:
        assert not re.search(r"(from|import) .*\bchecker\b.*\bfurther\b", path.read_text(encoding="utf-8")), path


def test_the_page_on_trust_states_the_lines_that_the_main_claim_rests_on():
    plain = files(loaded("building.v1.json"))
    every = {*plain, *SOURCE.glob("problem/*.py"), *SOURCE.glob("checker/**/*.py")}
    counts = [lines(plain), lines(every - {*SOURCE.glob("checker/further/*.py")})]
    page = (ROOT / "docs/explanation/trust.md").read_text(encoding="utf-8")
    stated = [int(number.replace(",", "")) for number in re.findall(r"at\smost\s([\d,]+)\slines", page)]
    assert len(stated) == len(counts), counts
    assert all(0.8 * most <= count <= most for count, most in zip(counts, stated, strict=True)), (counts, stated)
