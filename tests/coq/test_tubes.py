"""What an export says of returning sets and the initial set. replay.py has Coq compile such files."""

import json

import pytest
from checker import test_initial_forgeries as starts
from checker import test_returning_forgeries as returns
from checker.samples import noise, scalar

from certify.checker.document import read_document
from certify.cli import main
from certify.coq import estimate
from certify.coq.text import BeyondReach
from certify.coq.theorem import parts

LIMITED = scalar("x/2 + w") + noise(-0.01, 0.01) + '[constraints]\nc = "x + w <= 1.9"\n'


def exported(written):
    return parts(read_document(json.dumps(written)))


def test_the_whole_question_stands_in_the_statement():
    found = exported(starts.growing(while_in_box=True, starts='x = [1, 1.5]\nnear = "x^2 <= 2"'))
    for part in ("1 <= x <= 1.5 /\\\n  (* near *) x ^ 2 <= 2", "in_box state -> X state", "N.to_nat 3"):
        assert part in found.statement
    assert "starts x -> (steps <= horizon)%nat -> safe steps x" in found.proof
    plain = exported(starts.settling())
    assert plain.theorems == ["invariant", "initial"]
    assert not any(word in plain.statement for word in ("in_box", "horizon"))


def test_a_file_holds_only_the_theories_that_it_needs():
    text = str(exported(returns.sheared()))
    assert [f"Module {name}." in text for name in ("Returning", "Initial", "Tightened")] == [True, False, False]
    assert "Definition times" not in text.partition("2. The checker")[0]


def test_what_is_beyond_reach_is_named():
    with pytest.raises(BeyondReach, match=r"whose width '0.3 \+ y/10'"):
        exported(returns.tracking())
    with pytest.raises(BeyondReach, match="'initial' under a constraint that uses a disturbance"):
        exported(starts.initial(LIMITED, "k1h", steps=1))
    both = exported(starts.settling() | {"problem": LIMITED + "[initial]\nx = [1, 1.5]\n"})
    assert (both.theorems, list(both.left_out)) == (["invariant"], ["initial"])


def test_a_certificate_with_no_set_is_exported(tmp_path, capsys):
    (path := tmp_path / "cert.json").write_text(json.dumps(starts.growing()))
    assert main(["export", str(path), "-o", str(tmp_path / "growing.v"), "--jobs", "1"]) == 0
    assert "the theorem `initial`" in capsys.readouterr().out
    assert "Theorem initial" in (tmp_path / "growing.v").read_text("utf-8")


def test_the_estimate_counts_the_steps_of_the_tubes():
    def seconds(steps):
        document = read_document(json.dumps(starts.growing(f"k{steps}h", steps)))
        return estimate.seconds(document, found := parts(document), str(found))

    assert seconds(90_000) > seconds(3) + 5
