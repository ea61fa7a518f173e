"""The volume claim's rules one at a time, with the main claim taken for granted."""

import json

import pytest
from proved import problem

from certify.checker.document import read_document
from certify.checker.further import volume
from certify.problem.errors import InputError, Rejected
from certify.problem.work import Work

BOX = [({"0": "-1"}, "2"), ({"0": "1"}, "2")]
HALVES = "s0 s0 s0 {0} i0 i0 {0}"  # the inner leaves fill [-1, 1]


def check(tree, rows=(), *, states="x = [-2, 2]", dynamics='x = "0"', root=(("-2", "2"),), observables=()):
    """The core is |x| <= 2, cut by the rows."""
    names = [line[0] for line in states.split("; ")]
    core = {
        "kind": "rows",
        "observables": [*([0, name] for name in names), *observables],
        "rows": [{"terms": terms, "bound": bound} for terms, bound in [*BOX, *rows]],
        "pull_back": 0,
    }
    claims = {"invariant": {"set": core}, "volume": {"coverage": "0.1", "root": root, "tree": tree}}
    top = {"format": "certify-certificate", "version": 1, "problem": problem(states, dynamics).text, "claims": claims}
    volume.check(read_document(json.dumps(top)), Work())


@pytest.mark.parametrize(
    ("rows", "observables"),
    [
        ([({"0": "4"}, "4")], []),
        ([({"0": "1/4"}, "1/4")], []),
        ([({"1": "1"}, "1")], [[0, "x^2"]]),
        ([({}, "1")], [[0, "sqrt(x + 1)"]]),
    ],
)
def test_what_cuts_the_maximal_set_is_doubted(rows, observables):
    check(HALVES.format("u"), rows, observables=observables)
    with pytest.raises(Rejected, match="reason 'e0'"):
        check(HALVES.format("e0"), rows, observables=observables)


@pytest.mark.parametrize("dynamics", ["2*x", "0*sqrt(x + 1) + 2*x"])
def test_what_holds_throughout_the_maximal_set_is_not_doubted(dynamics):
    check(HALVES.format("e0"), [({"1": "3"}, "6")], dynamics=f'x = "{dynamics}"', observables=[[1, "x"]])


@pytest.mark.parametrize(
    ("states", "root"),
    [
        ("x = [-2, 2]", ("-1", "2")),
        ("x = [-2, 2]", ("-2", "1")),
        # These miss the bound by less than the width of its enclosure.
        ('x = ["-2 + sin(1)^2 + cos(1)^2", 2]', ("-0." + "9" * 200, "2")),
        ('x = [-2, "sin(1)^2 + cos(1)^2"]', ("-2", "0." + "9" * 200)),
    ],
)
def test_the_root_holds_each_bound(states, root):
    check("s0 s0 s0 u u i0 u", states=states, root=[("-3", "3")], dynamics='x = "x"')
    with pytest.raises(Rejected, match="root does not hold"):
        check("i0", states=states, root=[root])


def test_a_bound_that_may_be_undefined_is_rejected():
    with pytest.raises(Rejected, match="may be undefined"):
        check("i0", states='x = ["sqrt(sin(1)^2 + cos(1)^2 - 1)", 2]')


def test_a_missing_lower_bound_is_bad_input():
    with pytest.raises(InputError, match="finite bounds on x"):
        check("i0", states="x = [-inf, 2]")


def test_three_states_are_allowed():
    states = "x = [-2, 2]; y = [-2, 2]; z = [-2, 2]"
    check("i0", states=states, dynamics='x = "0"; y = "0"; z = "0"', root=[("-2", "2")] * 3)


def test_the_number_of_different_tokens_is_limited(monkeypatch):
    monkeypatch.setattr(volume, "MOST_REASONS", 1)
    check(HALVES.format("u"))
    with pytest.raises(InputError, match="more different tokens"):
        check(HALVES.format("e0"))


def test_a_flat_root_has_no_volume():
    with pytest.raises(Rejected, match="no leaf with any volume"):
        check("i0", states="x = [1, 1]", root=[("1", "1")])
