"""Files that are not certificates of this version are bad input: exit status 2, and one line that says why."""

import json

import pytest
from checker.samples import AUDIT, DIRECT, DISTURBED, IDENTITY, LIFTED, MAXIMAL, by, changed, faces, scalar

from certify.checker.claims import statements
from certify.checker.document import read_document
from certify.problem.errors import InputError

TEXT = json.dumps(IDENTITY)
STRICT = scalar("x/2", more='[constraints]\nc = "x < 2"')

MALFORMED = [
    ("", "not valid JSON"),
    (scalar("x/2"), "not valid JSON"),
    (TEXT[:-9], "not valid JSON"),
    ("[]", "not a certificate"),
    ("[" * 100_000, "not valid JSON"),
    (TEXT.replace('"version": 1', '"version": 1, "version": 1'), "the same key twice"),
    (TEXT.replace('"0.125"', "0.125"), "not written as a string"),
    (TEXT.replace('"0.125"', "NaN"), "not written as a string"),
    (TEXT.replace('"defined": null, ', ""), "'defined' is missing"),
    (changed(IDENTITY, "/format", "other"), "not a certificate"),
    (changed(IDENTITY, "/version", 4), "unknown version 4"),
    (changed(IDENTITY, "/version", True), "unknown version True"),
    (changed(IDENTITY, "/version", "1"), "unknown version '1'"),
    (changed(IDENTITY, "/version", [[1]]), "unknown version […]"),
    (changed(IDENTITY, "/extra", 1), "unknown key 'extra'"),
    (changed(IDENTITY, "/claims", {}), "at least one claim"),
    (changed(IDENTITY, "/claims", ["invariant"]), "at least one claim"),
    (changed(IDENTITY, "/claims.stable", {}), "unknown key 'stable'"),
    (changed(IDENTITY, "/claims.invariant", []), "expected an object"),
    (changed(IDENTITY, "/notes", {"a": 1}), "notes"),
    (changed(IDENTITY, "/notes", ["a"]), "notes"),
    (changed(IDENTITY, "/notes", {"a": "\ud800"}), "surrogate"),
    (changed(IDENTITY, "/notes", {"\udfff": "a"}), "surrogate"),
    (changed(IDENTITY, "/problem", IDENTITY["problem"] + "# \ud800"), "surrogate"),
    (changed(IDENTITY, "/problem", 5), "expected a string"),
    (changed(IDENTITY, "/problem", scalar("y")), "unknown name 'y'"),
    (changed(IDENTITY, "\ud800", 1), "unknown key"),
    (changed(IDENTITY, "set.kind", "ball"), "unknown kind 'ball'"),
    (changed(IDENTITY, "set.observables", [[0, "2*x"]]), "must be the states"),
    (changed(IDENTITY, "set.observables", [[1, "x"]]), "must be the states"),
    (changed(IDENTITY, "set.observables", [[0, "x"], [-1, "x"]]), "expected an integer"),
    (changed(IDENTITY, "set.observables", [[0, "x", 1]]), "expected 2 entries"),
    (changed(DISTURBED, "set.observables", [[0, "x"], [0, "w"]]), "disturbance"),
    (changed(IDENTITY, "set.pull_back", -1), "expected an integer"),
    (changed(IDENTITY, "set.pull_back", False), "expected an integer"),
    (changed(IDENTITY, "set.rows.0.terms", {"1": "1"}), "expected an integer"),
    (changed(IDENTITY, "set.rows.0.terms", {"0": "1", "00": "-1"}), "positions"),
    (changed(IDENTITY, "set.rows.0.terms", {"-1": "1"}), "positions"),
    (changed(IDENTITY, "set.rows.0.terms", ["0"]), "positions"),
    (changed(IDENTITY, "set.rows.0.sense", ">="), "unknown key 'sense'"),
    (changed(IDENTITY, "set.rows.0.bound", 1), "written as a string"),
    (changed(IDENTITY, "set.rows.0.bound", "inf"), "not a number"),
    (changed(IDENTITY, "set.rows.0.bound", "1/0"), "divides by zero"),
    (changed(MAXIMAL, "set.pull_back", 1), "unknown key 'pull_back'"),
    (changed(MAXIMAL, "set.rows", []), "unknown key 'rows'"),
    (changed(MAXIMAL, "/problem", STRICT), "strict"),
    (changed(AUDIT, "set.conditions", ["x < 0.5"]), "strict"),
    (changed(AUDIT, "set.conditions", ["x"]), "not an inequality"),
    (changed(AUDIT, "set.conditions", "x <= 1"), "expected a list"),
    (changed(IDENTITY, "box", []), "expected 1 entries"),
    (changed(IDENTITY, "box.0.middle", "0"), "unknown key 'middle'"),
    (changed(DIRECT, "box.0", faces(-1, 1, *[by("direct", cover=0)] * 2)), "unknown rule 'direct'"),
    (changed(IDENTITY, "box.0.low_proof", by("identity", {2: 1})), "expected an integer"),
    (changed(IDENTITY, "witness.point", []), "expected 1 entries"),
    (changed(IDENTITY, "witness.weight", []), "unknown key 'weight'"),
    (changed(IDENTITY, "limits", [by("identity", {0: 1})]), "expected 2 entries"),
    (changed(LIFTED, "limits.0.rule", "lifted"), "unknown rule 'lifted'"),
    (changed(IDENTITY, "successors", [by("identity", {0: "1/2"})]), "expected 2 entries"),
    (changed(IDENTITY, "successors.0.rule", "obvious"), "unknown rule 'obvious'"),
    (changed(IDENTITY, "successors.0.rule", ["identity"]), "unknown rule […]"),
    (changed(IDENTITY, "successors.0.rule", "lifted"), "unknown rule 'lifted'"),
    (changed(LIFTED, "successors.0.rule", "linear"), "unknown rule 'linear'"),
    (changed(IDENTITY, "successors.0.cover", 0), "unknown key 'cover'"),
    (changed(LIFTED, "successors.3.multipliers", {"4": "0.5"}), "expected an integer"),
    (changed(LIFTED, "domain.0.multipliers", {"4": "1"}), "expected an integer"),
    (changed(LIFTED, "model", LIFTED["claims"]["invariant"]["model"][:1]), "expected 2 entries"),
    (changed(LIFTED, "model.0.weight", "1"), "unknown key 'weight'"),
    (changed(LIFTED, "model.1.proof", {"rule": "sampled"}), "unknown rule 'sampled'"),
    (changed(LIFTED, "model.1.disturbances", {"0": "1"}), "expected an integer"),
    (changed(LIFTED, "covers", []), "expected an integer"),
    (changed(IDENTITY, "defined", 0), "expected an integer"),
    (changed(DIRECT, "covers", [["b"]]), "expected a string"),
    (changed(DIRECT, "covers", ["s1 b b"]), "unknown token 's1'"),
    (changed(DIRECT, "covers", ["s-1 b b"]), "unknown token 's-1'"),
    (changed(DIRECT, "covers", ["s0 b x0"]), "unknown token 'x0'"),
    (changed(DIRECT, "covers", ["ok"]), "unknown token 'ok'"),
]


@pytest.mark.parametrize(("written", "cause"), MALFORMED, ids=[cause for _, cause in MALFORMED])
def test_bad_input_is_named(written, cause, command):
    status, out, err = command(written)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("claim", [[], {}, {"set": {"kind": "audit", "conditions": [1]}}, {"set": {"kind": "maximal"}}])
def test_an_unchecked_certificate_is_described_only_if_it_has_a_set(claim):
    with pytest.raises(InputError):
        statements(read_document(json.dumps(changed(IDENTITY, "/claims.invariant", claim))))
