"""A certificate has the lowest version that serves, and one of version 1 can use nothing newer."""

import json
from fractions import Fraction

import pytest
from checker.samples import IDENTITY, changed, check, scalar

from certify.certificate.writing import certificate_text
from certify.checker import versions
from certify.problem.errors import InputError


def written_version(certificate, notes=None):
    return json.loads(certificate_text(certificate["problem"], certificate["claims"], notes))["version"]


def test_old_rules_are_written_as_version_1_and_read_in_either():
    assert written_version(IDENTITY) == 1
    check(changed(IDENTITY, "/version", 2))


@pytest.mark.parametrize(("table", "word"), [("NEW_KEYS", "low_proof"), ("NEW_VALUES", ("rule", "linear"))])
def test_a_new_word_needs_version_2_however_deep_it_lies(monkeypatch, table, word):
    monkeypatch.setattr(versions, table, {word: 2})
    assert written_version(IDENTITY) == 2
    check(changed(IDENTITY, "/version", 2))
    with pytest.raises(InputError, match="needs version 2"):
        check(IDENTITY)


def test_notes_may_use_any_word(monkeypatch):
    monkeypatch.setattr(versions, "NEW_KEYS", {"remark": 2})
    assert written_version(IDENTITY, {"remark": "none"}) == 1


def test_a_pull_back_beyond_the_first_limit_needs_version_2():
    assert written_version(changed(IDENTITY, "set.pull_back", 10_000)) == 1
    longer = changed(IDENTITY, "set.pull_back", 10_001)
    check(changed(longer, "/version", 2))
    with pytest.raises(InputError, match="needs version 2"):
        check(longer)


def test_an_input_may_be_named_as_a_later_word_of_the_format():
    assert versions.lowest_version({"controller": {"law": {"mismatch": "x"}, "target": {"mismatch": "0"}}}) == 2


@pytest.mark.parametrize(
    ("table", "version"),
    [
        ("", 1),
        ("[noise]\nx = [-1, 1]", 3),
        ("[initial]\nx = 1", 3),
        ("[target]\nx = [0, 1]", 3),
        ('[target]\nu = "2*x"', 3),
        ('[target]\nu = "pi"', 1),
    ],
)
def test_the_tables_that_need_version_3(table, version):
    assert versions.lowest_version({"problem": scalar("u", more=f"[inputs]\nu = [-1, 1]\n{table}")}) == version


@pytest.mark.parametrize(("other", "version"), [("1/3", 2), (Fraction(1, 3), 2), ("2*r", 3)])
def test_one_target_that_is_no_number_needs_version_3(other, version):
    assert versions.lowest_version({"controller": {"target": {"x": "0", "u": other}}}) == version
