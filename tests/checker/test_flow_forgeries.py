"""The scheme of an exact flow. Each forgery differs from a valid certificate in one condition."""

import json

import pytest
from checker.samples import BY_COVER, failing, segment
from checker.test_initial_forgeries import claim

from certify.checker import effort
from certify.checker.claims import check_document, statements
from certify.checker.document import read_document
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, TooLarge
from certify.problem.reader import difference
from certify.problem.work import Work


def problem(rate="-x", more="", hold="", step=0.1, method="exact"):
    rule = f'method = "{method}"\nstep = {step}\nhold = [{hold}]'
    return f'[states]\nx = [-1, 1]\n[dynamics]\nx = "{rate}"\n[discretize]\n{rule}\n[initial]\nx = [0.4, 0.5]\n{more}\n'


def watch(margin="0.002", intervals=1, spreads=()):
    return {"intervals": intervals, "margin": margin, "spreads": list(spreads)}


def flow(text=None, slope="-1", defect="0.00017", remainder="0.00017", limits=None, leaves_box=False, **changes):
    """For x' = -x the defect is 0.1³/6, and the path is at most 0.1²/8 from its chord."""
    covers = dict.fromkeys(("slopes", "defects", "limits"), "b")
    scheme = {
        "order": 2,
        "parts": 1,
        "region": [["-1", "1"]],
        "while_in_box": False,
        "remainder": {"x": remainder},
        "limits": [watch()] * 2 if limits is None else limits,
        "proof": {"slopes": [{"0": slope}], "defects": [defect], "covers": covers},
    }
    claims = {"initial": claim("k3h", [(0.4, 0.5)], [0.4], 3, leaves_box)}
    top = {"format": "certify-certificate", "version": 3, "problem": text or problem(), "claims": claims}
    return top | {"flow": scheme | changes}


def loose(rate, more="", hold="", margin="0.06", **changes):
    numbers = {"slope": "3", "defect": "0.02", "remainder": "0.03", "limits": [watch(margin)] * 2}
    return flow(problem(rate, more, hold), **numbers | changes)


def pushed(spread):
    """Half a step of w moves x by nearly 0.005."""
    text = problem("w - x", "[disturbances]\nw = [-0.1, 0.1]")
    return flow(text, defect="0.0002", remainder="0.0002", limits=[watch("0.002", 2, [spread])] * 2)


def holding(side=("-1", "1"), constraint="u + x <= 1", spreads=("0",)):
    more = f'[definitions]\nu = "-x"\n[constraints]\nsum = "{constraint}"'
    limits = [watch(), watch(), watch("0.002", 1, spreads)]
    return flow(problem("u", more, '"u"'), slope="0", limits=limits, region=[["-1", "1"], list(side)])


def hopping(intervals):
    """x moves by 0.1 in a step, and so can pass the gap between two samples."""
    text = problem("1", '[constraints]\ngap = "(x - 0.56)*(x - 0.58) >= 0"').replace("[0.4, 0.5]", "[0.4, 0.41]")
    found = flow(text, "0", "0", "0", [watch(), watch(), watch(*intervals)])
    return found | {"claims": {"initial": claim("k3h", [(0.4, 0.41)], [0.4], 3)}}


def coupled(bound, rate="-y"):
    """The slope of x' in y is -1, or ranges from -1 to 0."""
    text = (
        problem(rate).replace("[dynamics]", 'y = [0, 1]\n[dynamics]\ny = "-y"').replace("x = [0.4", "y = 0.5\nx = [0.4")
    )
    top = flow(text, limits=[watch("0.05")] * 4, region=[["-1", "1"], ["0", "1"]])
    top["flow"]["remainder"] = {"x": "0.01", "y": "0.01"}
    top["flow"]["proof"] |= {"slopes": [{"1": bound} if bound else {}, {"1": "-1"}], "defects": ["0.002"] * 2}
    return top | {"claims": {"initial": claim("k3h", [(0.4, 0.5), (0.5, 0.5)], [0.4, 0.5], 3)}}


def with_trees(trees, key="limits", **proof):
    top = flow() if key == "limits" else coupled("1")
    top["flow"]["proof"]["covers"][key] = trees
    top["flow"]["proof"] |= proof
    return top


def invariant(**changes):
    text = problem().partition("[initial]")[0]
    return flow(text, **changes) | {"claims": segment(text, "0.5", successors=BY_COVER, covers=["s0 b b"])["claims"]}


def check(top):
    check_document(document := read_document(json.dumps(top)), Work())
    return document


VALID = {
    "smooth": flow(),
    "an invariant set": invariant(),
    "in parts": flow(parts=2, defect="0.00005", remainder="0.00005"),
    "a narrower region": flow(region=[["0", "0.6"]], defect="0.00011", remainder="0.00011"),
    "growth": flow(problem("x"), "1", remainder="0.00019"),
    "a kink": loose("-abs(x - 0.3)"),
    "a jump beyond the region": loose("where(x >= 0, -x, 1)", region=[["0.1", "0.8"]]),
    "a held jump": loose("u", '[definitions]\nu = "-0.1*sign(x)"', '"u"', region=[["-1", "1"], ["-0.1", "0.1"]]),
    "a coupling": coupled("1"),
    "a coupling that varies": coupled("1.001", "-y^2/2"),
    "a cover for each limit": with_trees(["b", "s0 b b"]),
    "a cover for each defect": with_trees(["b", "s0 b b"], "defects"),
    "a disturbance": pushed("0.005"),
    "a held value": holding(),
    "a held value in a side of no width": loose(
        "u", '[definitions]\nu = "max(x - 2, -0.1)"', '"u"', region=[["-1", "1"], ["-0.1", "-0.1"]]
    ),
    "a held value in a term that cancels": holding(constraint="x/2 + 0*sqrt(u + 2) <= 1", spreads=()),
    "in the box": flow(leaves_box=True, while_in_box=True, limits=[watch("0.002", 1, ["0"])] * 2),
}
FORGED = {
    "the slope": (flow(slope="-1.1"), "slopes"),
    "a slope that varies": (loose("x^2", slope="1.9"), "slopes"),
    "the size of a coupling": (coupled("0.9"), "slopes"),
    "the size of a coupling that varies": (coupled("0.9", "-y^2/2"), "slopes"),
    "a coupling left out": (coupled(None), "slopes"),
    "a jump": (loose("where(x >= 0.8, -0.01, 0) - x"), "slopes"),
    "a root of 0": (loose("-0.1*sqrt(abs(x))", slope="1000"), "slopes"),
    "an undefined term that cancels": (flow(problem("0*sqrt(x) - x")), "slopes"),
    "the defect": (flow(defect="0.00016"), "defects"),
    "the defect of each part": (flow(parts=2, defect="0.00003", remainder="0.00003"), "defects"),
    "the defect at a kink": (loose("1 - abs(x - 0.3)", defect="0.002"), "defects"),
    "the remainder": (flow(remainder="0.00016"), "remainder"),
    "the remainder's growth": (flow(problem("x"), "1", remainder="0.00018"), "remainder"),
    "a growth beyond all bounds": (flow(slope="1e300"), "remainder"),
    "the remainder in the margin": (flow(limits=[watch("0.0001")] * 2), "limits"),
    "a limit between samples": (hopping(["0.00001"]), "limits"),
    "the margin as a limit": (hopping(["0.003"]), "tube"),
    "the looks as limits": (hopping(["0.0001", 8, ["0"] * 7]), "tube"),
    "a pole about the path": (
        flow(
            problem(more='[constraints]\nc = "1/x <= 50"'),
            remainder="1",
            region=[["0.4", "0.5"]],
            limits=[watch("2")] * 3,
        ),
        "limits",
    ),
    "the cover of the first limit": (with_trees(["x0", "b"]), "limits"),
    "the cover of the last limit": (with_trees(["b", "x0"]), "limits"),
    "the cover of the last defect": (with_trees(["b", "x0"], "defects"), "defects"),
    "the first defect in its own cover": (with_trees(["b", "s0 b b"], "defects", defects=["0", "0.002"]), "defects"),
    "the last defect in its own cover": (with_trees(["b", "s0 b b"], "defects", defects=["0.002", "0"]), "defects"),
    "the spread": (pushed("0.004"), "limits"),
    "the region as a limit": (flow(region=[["0.35", "1"]]), "tube"),
    "a held value's range as a limit": (holding(("-0.45", "1")), "tube"),
    "an undefined held term that cancels": (holding(constraint="x/2 + 0*sqrt(u) <= 1", spreads=()), "slopes"),
    "a held name as a symbol": (holding(constraint="u + x >= -0.02"), "tube"),
    "the box, by the claim": (flow(leaves_box=True), "convention"),
    "the box, by the scheme": (flow(while_in_box=True, limits=[watch("0.002", 1, ["0"])] * 2), "convention"),
    "a further claim": (flow() | {"claims": {"lipschitz": {}}}, "flow"),
}
MALFORMED = {
    "no scheme": {key: value for key, value in flow().items() if key != "flow"},
    "another method": flow(problem(method="rk4")),
    "an old version": flow() | {"version": 2},
    "an old version, with no other new word": invariant() | {"version": 2},
    "no remainder": flow() | {"flow": flow()["flow"] | {"remainder": {}}},
    "a negative margin": flow(limits=[watch("-1")] * 2),
    "a limit left out": flow(limits=[watch()]),
    "a cover left out": with_trees(["s0 b b"]),
    "a look left out": holding(spreads=()),
    "an empty region": flow(region=[["1", "-1"]]),
    "a number for a truth": flow(while_in_box=0),
    "an empty side": holding(("1", "-1")),
    "no parts": flow(parts=0),
    "a derivative across a kink": loose("-abs(x - 0.3)", order=3),
}


@pytest.mark.parametrize("name", VALID)
def test_valid(name):
    assert any("exact flow" in line for line in statements(check(VALID[name])))


@pytest.mark.parametrize("name", FORGED)
def test_forged(name):
    top, obligation = FORGED[name]
    with failing(obligation):
        check(top)


@pytest.mark.parametrize("name", MALFORMED)
def test_malformed(name):
    with pytest.raises(InputError):
        check(MALFORMED[name])


@pytest.mark.parametrize(("count", "parts", "words"), [(100, 64, "looks"), (400, 1, "cells")])
def test_too_many_looks_are_refused_before_any_is_taken(count, parts, words):
    more = "".join(f'c{k} = "x + {k}*x^2 <= 999"\n' for k in range(1, count - 1))
    watches = [watch("0.002", 256, ["0"] * 255)] * count
    with pytest.raises(TooLarge, match=words):
        read_document(json.dumps(flow(problem("sin(x)", f"[constraints]\n{more}"), limits=watches, parts=parts)))


def test_the_solution_is_promised_only_for_as_long_as_the_claim_reaches():
    """That of x' = x² blows up."""
    for top in (loose("x^2"), VALID["in the box"]):
        [line] = (line for line in statements(check(top)) if "exists" in line)
        assert "only at steps 0 to 3" in line
        assert "at all times" not in line


@pytest.mark.parametrize(
    ("claims", "when"),
    [
        (invariant()["claims"], "at all times"),
        ({"initial": claim("b")}, "at all times"),
        ({"initial": claim("b", while_in_box=True)}, "only for as long as it stays within"),
    ],
)
def test_a_claim_for_ever_promises_the_solution_at_all_times_unless_it_may_leave_the_box(claims, when):
    [line] = (line for line in statements(read_document(json.dumps(flow() | {"claims": claims}))) if "exists" in line)
    assert when in line


@pytest.mark.parametrize("factor", ["w", "1"])
def test_between_the_samples_a_constraint_is_promised_only_for_the_held_disturbance(factor):
    text = problem(more=f'[disturbances]\nw = [0, 1]\n[constraints]\nc = "{factor}*x^2 <= 2"')
    lines = statements(read_document(json.dumps(flow(text, limits=[watch()] * 3))))
    assert any("only for the w of that step" in line for line in lines) is (factor == "w")
    assert "use a smaller X" in lines[-1]


def test_problems_are_compared_by_field_step_and_what_is_held():
    def law(constraint):
        return f'[definitions]\nu = "-x"\n[constraints]\nc = "{constraint} <= 2"'

    assert difference(problem("-x"), problem("0 - x")) is None
    assert difference(problem(), problem(method="rk4"))
    assert difference(problem("-x"), problem("-2*x", step=0.05))
    assert difference(problem("1", law("u"), '"u"'), problem("1", law("u")))
    assert difference(problem("u", law("u"), '"u"'), problem("u", law("-x"), '"u"'))


def test_a_negative_bound_on_the_size_of_a_slope_is_named():
    with pytest.raises(Rejected, match="negative"):
        check(coupled("-0.5"))


@pytest.mark.parametrize(("module", "name", "words"), [(limits, "LOOK_OPERATIONS", "looks"), (effort, "ROWS", "cells")])
def test_the_effort_grows_with_the_looks_and_with_the_parts(module, name, words, monkeypatch):
    def read(intervals, parts):
        read_document(
            json.dumps(
                flow(problem("sin(x)"), limits=[watch("0", intervals, ["0"] * (intervals - 1))] * 2, parts=parts)
            )
        )

    monkeypatch.setattr(module, name, {"looks": 500, "cells": 20}[words])
    read(2, 1)
    for counts in ((40, 1), (2, 40)):
        with pytest.raises(TooLarge, match=words):
            read(*counts)
