"""Export and `check --coq`, with no Coq or with a stand-in for it. replay.py runs the real one."""

import json
import os
import re
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from checker.samples import AFFINE, DIRECT, DISTURBED, IDENTITY, SAMPLED, changed, scalar, segment
from checker.test_terminal_forgeries import HONEST as PLANT
from commands import certify
from coq.samples import factored

from certify import Certificate, InputError
from certify.checker.document import read_document
from certify.coq.estimate import Stages
from certify.coq.terms import negated, numeral
from certify.coq.theorem import CHECKER, content, parts


@pytest.fixture
def saved(tmp_path):
    def save(written):
        (path := tmp_path / "set.cert.json").write_text(json.dumps(written))
        return path

    return save


def test_the_file_opens_with_the_problem_and_ends_with_the_theorem(saved, tmp_path):
    outcome = certify("export", saved(DISTURBED), "-o", tmp_path / "set.v")
    assert (outcome.status, outcome.err) == (0, "")
    text = (tmp_path / "set.v").read_text()
    assert text.index("-0.25 <= w <= 0.5") < text.index("x / 2 + w") < text.index("Module Checker.")
    assert re.findall(r"^Theorem (\w+)", text, re.MULTILINE)[-1] == "invariant"
    assert "forall x w, S x -> W w -> defined x w /\\ S (f x w)." in text[-300:]
    assert not re.search(r"\b(Admitted|admit|Axiom|Parameter)\b", text)
    assert set(re.findall(r"^(?:From (\w+) )?Require", text, re.MULTILINE)) == {"Coq", "Bignums", "Interval"}


def test_the_top_has_what_must_be_compared_and_nothing_else():
    top, _, rest = content(read_document(json.dumps(PLANT))).partition(CHECKER)
    words = ["minus", "inner", "times", "diagonal", "quadratic", "cost_to_go"]
    problem = ["X", "f", "defined", "law", "target_state", "target_input", "Q_weight", "R_weight", "stage_cost"]
    assert re.findall(r"^(?:Definition|Fixpoint) (\w+)", top, re.MULTILINE) == [*words, *problem]
    assert "Definition rk4" in rest
    assert "V (f x) - V x + stage_cost x (law x) <= 0." in rest.partition("Theorem terminal_cost")[2]


def test_export_names_each_claim_that_it_leaves_out(tmp_path):
    outcome = certify("export", Path(__file__).parent.parent / "checker/stored/volume.v1.json", "-o", tmp_path / "a.v")
    assert "the file leaves out the claim 'volume'" in outcome.err
    assert "It leaves out the claim volume." in (tmp_path / "a.v").read_text()[:500]


def test_a_terminal_cost_beyond_reach_leaves_the_main_claim():
    found = parts(read_document(json.dumps(changed(PLANT, "/claims.terminal_cost.axes", [["0"]]))))
    assert (found.theorems, found.left_out) == (["invariant"], {"terminal_cost": "Coq cannot replay a singular matrix"})
    assert "stage_cost" not in found.statement


def test_the_cover_of_a_branch_is_replayed_only_there():
    written = json.dumps(factored("min(x, 0.5) - 0.5*x/(1 + x)"))
    assert len(re.findall(r"\bCover \[\(", parts(read_document(written)).proof)) == 3


def test_progress_follows_what_coqc_has_checked():
    text = content(read_document(json.dumps(PLANT)))
    marks = ("Definition X", "Theorem judge_sound", "Lemma replayed", "Lemma falls", "Theorem invariant :")
    logs = [f"Chars 0 - {text.encode().index(mark.encode())} [..] 0. secs\n".encode() for mark in marks]
    stages = [Stages(text).reached(log)[0].split()[-1] for log in logs]
    assert stages == ["statement", "sound", "claim", "cost", "statement"]


def test_a_name_that_coqc_refuses_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="coqc compiles only"):
        assert Certificate(json.dumps(IDENTITY)).export(tmp_path / "my-set.v") == 2


@pytest.mark.parametrize(
    ("written", "options", "status", "message"),
    [
        (SAMPLED, [], 2, "Coq cannot replay the rule 'samples'"),
        (IDENTITY, ["--tolerance", "1e-6"], 2, "a tolerance is for margins"),
        (segment(scalar("2*x")), [], 1, "Rejected"),
    ],
)
def test_nothing_is_written_for_a_refusal(written, options, status, message, saved, tmp_path):
    outcome = certify("export", saved(written), "--to", "coq", "-o", tmp_path / "set.v", *options)
    assert (outcome.status, message in outcome.out + outcome.err) == (status, True)
    assert not (tmp_path / "set.v").exists()


@pytest.mark.parametrize(
    ("written", "named"),
    [
        (changed(IDENTITY, "successors.0.rule", "novel"), "the rule 'novel'"),
        (changed(IDENTITY, "limits.0.novel", 1), "the key 'novel'"),
        (changed(IDENTITY, "novel", 1), "the key 'novel'"),
        (changed(IDENTITY, "witness.novel", 1), "the key 'novel'"),
        (changed(AFFINE, "model.0.novel", 1), "the key 'novel'"),
        (changed(DIRECT, "covers.0", "s0 b n3"), "the token 'n3'"),
        (changed(DISTURBED, "set.pull_back", 1), "pulled-back"),
        (factored("x*cos(min(x, 0.5))"), "the rule 'factor' within cases that rewrite"),
        (factored("x + sin(min(x, 0.5)) - sin(x)"), "cases that make two calls of a function the same"),
        (segment(scalar("x/2*x^(x - x)")), "the exponent 'x - x'"),
        (changed(segment(scalar("sinh(" * 40 + "x" + ")" * 40)), "/version", 2), "an expression that is so long"),
    ],
)
def test_what_has_no_rule_in_coq_is_refused_by_name(written, named):
    with pytest.raises(InputError, match=f"Coq cannot replay .*{named}"):
        content(read_document(json.dumps(written)))


def test_without_coq_the_check_says_how_to_install_it(saved, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    outcome = certify("check", saved(IDENTITY), "--coq")
    assert (outcome.status, outcome.out) == (2, "")
    assert "apt install coq libcoq-interval" in outcome.err


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@pytest.mark.parametrize(
    ("script", "status", "message"),
    [
        (": > replay.vo", 0, "Coq proved the theorem `invariant`"),
        ("exit 0", 3, "Coq did not confirm"),
        (": > replay.vo; echo Stack overflow >&2; exit 1", 3, "status 1: Stack overflow"),
        ("echo 'has type \"true = true\" while' >&2; exit 1", 3, "fails on a step of the evidence"),
        ("echo Cannot find a physical path >&2; exit 1", 2, "Interval library"),
        ("while :; do :; done", 3, "the time limit was reached"),
    ],
)
def test_the_check_reports_what_coqc_does(script, status, message, saved, tmp_path, monkeypatch):
    (coqc := tmp_path / "coqc").write_text(f"#!/bin/sh\n{script}\n")
    coqc.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    outcome = certify("check", saved(IDENTITY), "--coq", "--jobs", 1, "--time-limit", 1 if "while :" in script else 60)
    assert (outcome.status, message in outcome.out + outcome.err) == (status, True)
    assert re.search(r"replaying in Coq, which should take about \d+ s", outcome.err)


def test_zero_has_no_sign_in_coq():
    assert [negated(numeral(word)).real for word in ("0", "0.0", "0e3", "0.5")] == ["0", "0.0", "0e3", "-0.5"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
@pytest.mark.parametrize("name", ["SIGHUP", "SIGKILL"])
def test_coqc_ends_with_the_check(name, saved, tmp_path):
    """The stand-in signals its own parent, and holds a pipe open for as long as it lives."""
    os.mkfifo(alive := tmp_path / "alive")
    (coqc := tmp_path / "coqc").write_text(f"#!/bin/sh\nexec 9>{alive}\nkill -{name[3:]} $PPID\nexec sleep 90\n")
    coqc.chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "TMPDIR": str(tmp_path)}
    with open(os.open(alive, os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as pipe:
        words = [sys.executable, "-m", "certify", "check", saved(IDENTITY), "--coq"]
        subprocess.run(words, env=env, check=False, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL))
        assert select.select([pipe], [], [], 30)[0]
