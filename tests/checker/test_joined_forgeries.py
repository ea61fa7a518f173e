"""A union of a set with margins and a returning set. Each part needs its own evidence."""

import json

import pytest
from checker.samples import scalar
from checker.test_returning_forgeries import core, returning

import certify
from certify.checker.claims import check_document
from certify.checker.document import read_document
from certify.problem.errors import InputError, Rejected
from certify.problem.work import Work

WELLS = scalar("x + 0.3*(x - x^3)")


@pytest.fixture(scope="module")
def right_well():
    audited = certify.audit(certify.Problem(WELLS), ["0.8 <= x <= 1.2"], jobs=1).certificate
    claim = json.loads(audited.text)["claims"]["invariant"]
    core = audited._set.written()
    return claim | {"set": json.loads(json.dumps(core, default=str))}


def joined(inner, centre=-1, **changes):
    top = returning(WELLS, [core([centre], [0.1])], ["k2"], [centre])
    written = {"kind": "joined", "core": inner["set"], "beside": top["claims"]["invariant"] | changes}
    return top | {"claims": {"invariant": inner | {"set": written}}}


def check(top):
    check_document(read_document(json.dumps(top), "test"), Work())


def test_both_parts_are_in_the_set(right_well):
    check(top := joined(right_well))
    assert list(certify.Certificate(json.dumps(top)).classify([[1], [-1], [5]])) == ["inside", "inside", "outside"]


def test_the_returning_part_is_checked(right_well):
    with pytest.raises(Rejected, match="miss core"):
        check(joined(right_well, centre=-0.4))


def test_the_part_with_margins_is_checked(right_well):
    forged = json.loads(json.dumps(right_well).replace('"1.2"', '"0.9"').replace('"6/5"', '"0.9"'))
    assert forged != right_well
    with pytest.raises(Rejected):
        check(joined(forged))


def test_only_a_returning_set_stands_beside(right_well):
    with pytest.raises(InputError, match="kind"):
        check(joined(right_well, set=right_well["set"]))


def test_it_needs_version_3(right_well):
    with pytest.raises(InputError, match="version"):
        check(joined(right_well) | {"version": 2})
