"""Certificates that an earlier release wrote, or accepted where its search writes none so small. They stay accepted."""

import json
from pathlib import Path

import pytest

from certify.certificate.writing import certificate_text
from certify.checker.claims import CLAIMS
from certify.checker.document import read_document, read_set
from certify.checker.kinds import KINDS
from certify.checker.rules import MODEL_RULES, RULES
from certify.cli import main
from certify.coq import evidence, theorem
from certify.coq.text import BeyondReach

STORED = {path.name: path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parent.glob("stored/*.json"))}
MAIN = {name: claims["invariant"] for name in STORED if "invariant" in (claims := json.loads(STORED[name])["claims"])}


def tags(value, key):
    """Each value of the key, at any depth."""
    if not isinstance(value, dict | list):
        return set()
    own = {value[key]} if isinstance(value, dict) and key in value else set()
    return own.union(*(tags(part, key) for part in (value.values() if isinstance(value, dict) else value)))


@pytest.mark.parametrize("name", STORED)
def test_a_stored_certificate_is_accepted(name, command):
    assert f".v{json.loads(STORED[name])['version']}." in name
    assert command(STORED[name], "--jobs", "1")[0] == 0


@pytest.mark.parametrize(
    ("name", "words"), [("dose", "S is X."), ("plant", "Every orbit from S converges"), ("tube", "robustly by 8 steps")]
)
def test_a_stored_certificate_says_what_it_did(name, words, command):
    assert words in command(STORED[f"{name}.v2.json"], "--jobs", "1")[1]


def test_every_kind_rule_and_claim_is_stored():
    assert tags(list(MAIN.values()), "kind") >= {kind.name for kind in KINDS}
    assert tags(list(MAIN.values()), "rule") >= {*MODEL_RULES, *(rule.name for rule in RULES)}
    assert {claim for text in STORED.values() for claim in json.loads(text)["claims"]} == CLAIMS.keys()


@pytest.mark.parametrize("name", [name for name, claim in MAIN.items() if claim["set"]["kind"] != "audit"])
def test_a_set_is_written_as_it_was_read(name):
    text = certificate_text("", {"set": read_set(read_document(STORED[name])).written()})
    assert json.loads(text)["claims"]["set"] == MAIN[name]["set"]


def test_a_filter_follows_the_returning_part_of_a_union_and_all_of_any_other_set():
    joined, tube = (read_set(read_document(STORED[name])) for name in ("joined.v3.json", "tube.v2.json"))
    written = MAIN["joined.v3.json"]["set"]["beside"]["set"]
    assert joined.followed is joined.returning
    assert joined.followed.enclosure == (written["generators"], joined.returning.frame)
    assert tube.followed is tube
    assert tube.enclosure is None


def test_coq_mirrors_the_kinds_and_rules_that_it_has():
    assert {name: keys for name, (keys, _) in theorem.KINDS.items()}.items() <= {(k.name, k.keys) for k in KINDS}
    assert evidence.RULES.items() <= {(rule.name, rule.keys) for rule in RULES}
    assert evidence.MODEL_RULES.items() <= MODEL_RULES.items()


@pytest.mark.parametrize("name", MAIN)
def test_coq_takes_a_certificate_or_names_what_it_lacks(name):
    lacking = tags(MAIN[name], "kind") - theorem.KINDS.keys()
    lacking |= tags(MAIN[name], "rule") - evidence.RULES.keys() - evidence.MODEL_RULES.keys()
    lacking |= {"width"} if name == "returning.v3.json" else set()  # which varies with a constant state
    if lacking:
        with pytest.raises(BeyondReach, match="|".join(lacking)):
            theorem.parts(read_document(STORED[name]))
    else:
        assert "Theorem invariant" in theorem.parts(read_document(STORED[name])).proof


@pytest.mark.parametrize("name", MAIN)
def test_show_says_whether_a_set_has_margins(name, capsys):
    assert main(["show", str(Path(__file__).with_name("stored") / name), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["has_margins"] is (
        MAIN[name]["set"]["kind"] not in ("tube", "returning", "joined")
    )
