"""Certificates that must be accepted, and what the checker then says."""

import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from checker.samples import AUDIT, DIRECT, DISTURBED, HALVING, IDENTITY, LIFTED, MAXIMAL, VALID, changed, scalar
from checker.simulation import flaw

from certify.checker.claims import statements
from certify.checker.document import read_document, read_set
from certify.problem.observables import Observable, Row

ROOT = Path(__file__).parents[2]


def read(written):
    return read_document(json.dumps(written))


@pytest.mark.parametrize("name", VALID)
def test_each_rule_proves_a_true_claim(name, command):
    status, out, _ = command(VALID[name])
    assert (status, out.splitlines()[0]) == (0, "Accepted: every claim is proved.")
    assert flaw(VALID[name]) is None


def test_the_problem_may_differ_in_comments_and_layout(command, tmp_path):
    problem = tmp_path / "problem.toml"
    problem.write_text("# halving\n" + HALVING.replace("x/2", "0.5 * x"))
    assert command(IDENTITY, "--problem", str(problem))[0] == 0
    assert command(AUDIT, "--problem", str(problem))[0] == 0


def test_the_checker_builds_maximal_and_audited_sets_itself():
    maximal = read_set(read(MAXIMAL))
    assert maximal.observables == tuple(Observable(step, name) for step in (0, 1) for name in "xy")
    assert maximal.rows == tuple(Row({index: sign}, 1) for index in range(4) for sign in (-1, 1))
    half = Fraction(1, 2)
    assert read_set(read(AUDIT)).rows == (Row({0: -1}, 2), Row({0: 1}, 2), Row({0: 1}, half), Row({0: -1}, half))


def test_the_claims_in_words():
    plain = "S is not empty, S ⊆ X, and for every x in S, f(x) is defined and in S."
    assert statements(read(IDENTITY)) == [plain]
    assert statements(read(MAXIMAL)) == [plain, "S is O_1, and so it is the maximal invariant set O_∞."]
    assert statements(read(VALID["audit of X itself"])) == [plain, "S is X."]
    assert "w in W" in statements(read(DISTURBED))[0]
    two = changed(AUDIT, "set.conditions", ["x <=\n1", "x >= -1"])
    assert statements(read(two)) == [plain, "S is X, cut by: x <= 1; x >= -1"]
    sampled = changed(IDENTITY, "/problem", scalar("-x", more='[discretize]\nmethod = "euler"\nstep = 0.5'))
    assert "sampling instants" in statements(read(sampled))[1]


@pytest.mark.parametrize(("depth", "options", "loads"), [(1, [], []), (10, ["--exact"], []), (10, [], ["numpy"])])
def test_check_loads_none_of_the_search_and_numpy_only_for_the_first_pass(depth, options, loads, tmp_path):
    path = tmp_path / "certificate.json"
    path.write_text(json.dumps(changed(DIRECT, "covers", ["s0 " * (2**depth - 1) + "b " * 2**depth])))
    script = "import sys; from certify.cli import main; print(main(['check', *sys.argv[1:]]), *sys.modules)"
    command = [sys.executable, "-c", script, path, "--jobs", "1", *options]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
    status, *modules = result.stdout.decode(errors="replace").splitlines()[-1].split()
    assert status == "0"
    assert {"numpy", "scipy", "highspy", "cvxpy", "sympy"} & set(modules) == set(loads)
    packages = {module.split(".")[1] for module in modules if module.startswith("certify.")}
    assert "checker" in packages
    assert packages <= {"api", "certificate", "checker", "cli", "examples", "extras", "output", "problem", "workers"}


def test_the_worked_example_of_the_specification_is_accepted(command):
    example = (ROOT / "docs/reference/certificate.md").read_text(encoding="utf-8").split("```json")[1].split("```")[0]
    assert json.loads(example) == LIFTED
    assert command(example)[0] == 0
