"""A limit whose text means something else when it is read again gives no false proof and no false refutation."""

import json

import pytest
from problem_texts import problem_text

from certify import Certificate, InputError, Problem, Rejected, audit, check
from certify.problem import model
from certify.problem.syntax import parse_expression

SETS = [{"kind": "audit", "conditions": []}, {"kind": "maximal", "steps": 0}]
APART, JOINED = "α" * 99 + "\u1100\u1161", "α" * 99 + "\uac00"  # one name in two encodings


def squares(limit, **tables):
    """x⁺ = 2x², whose maximal invariant set is |x| <= 1/2."""
    return problem_text(states={"x": [-2, 2]}, dynamics={"x": "2*x^2"}, constraints={"limit": limit}, **tables)


def twins(first, second):
    """Composing in runs of 100 takes the limit's name for the first, and then in the limit's text for the second."""
    limit = f"({chr(0x200B) * 99}\xa0{APART})^2 <= 1"
    return squares(limit, definitions={f'"{APART}"': first, f'"{JOINED}"': second})


def forged(problem, written_set):
    """Evidence for |x| <= 1/4, which holds if the row of the limit x² <= 1 is taken to be (4x)² <= 1."""
    face, direct = {"rule": "quadratic", "multipliers": {"2": "1/8"}}, {"rule": "direct", "multipliers": {}, "cover": 0}
    claim = {
        "set": written_set,
        "box": [{"low": "-1/4", "high": "1/4", "low_proof": face, "high_proof": face}, None],
        "witness": {"point": ["0"], "radius": ["0"]},
        "domain": [],
        "limits": [direct] * 3,
        "model": None,
        "successors": [direct] * 3,
        "defined": None,
        "covers": ["b"],
    }
    top = {"format": "certify-certificate", "version": 1, "problem": problem, "claims": {"invariant": claim}}
    return Certificate(json.dumps(top))


def misread(monkeypatch, text, meaning):
    """The reader is left alone. Only a later reading of this text has the other meaning."""
    monkeypatch.setattr(model, "parse_expression", lambda each, _: parse_expression(meaning if each == text else each))


def read_limits_again(monkeypatch):
    monkeypatch.setattr(model.System, "label", lambda _, limit: limit.function)


@pytest.mark.parametrize("written_set", SETS, ids=lambda each: each["kind"])
def test_a_second_reading_forges_no_set(monkeypatch, written_set):
    own = squares("x^2 <= 1")
    misread(monkeypatch, "x^2", "(4*x)^2")
    with pytest.raises(Rejected, match="root"):
        check(forged(own, written_set), Problem(own), jobs=1)
    read_limits_again(monkeypatch)  # nothing else stands in the forgery's way
    check(forged(own, written_set), Problem(own), jobs=1)


def test_a_second_reading_refutes_no_invariant_set(monkeypatch):
    own = squares("(4*x)^2 <= 1")
    misread(monkeypatch, "(4*x)^2", "x^2")
    assert audit(Problem(own), jobs=1).verdict == "proved"
    read_limits_again(monkeypatch)
    assert audit(Problem(own), jobs=1).verdict == "refuted"


def test_twin_names_reach_neither_the_checker_nor_an_audit():
    for written_set in SETS:
        with pytest.raises(InputError, match="the same name in different encodings"):
            check(forged(twins("x", "4*x"), written_set), Problem(squares("x^2 <= 1")), jobs=1)
    with pytest.raises(InputError, match="the same name in different encodings"):
        audit(Problem(twins("4*x", "x")), jobs=1)
