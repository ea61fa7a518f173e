"""What `check --problem` accepts, and what it then prints, is true of the user's own file."""

import json
import unicodedata
from fractions import Fraction as F

import pytest
from commands import certify
from hypothesis import HealthCheck, assume, example, given, reject, settings
from hypothesis import strategies as st
from problem_texts import problem_text, values_at

from certify import Certificate, InputError, Problem, Rejected, audit, check
from certify.checker.claims import statements
from certify.checker.document import read_document, read_set
from certify.problem import model
from certify.problem.observables import Lift
from certify.problem.reader import difference, read_system
from certify.problem.syntax import parse_expression

PLAIN = "S is not empty, S ⊆ X, and for every x in S, f(x) is defined and in S."
LONG, APART, JOINED = "α" * 99, "\u1100\u1161", "\uac00"  # the last two are one syllable in two encodings


def squares(limit=None, **tables):
    """x⁺ = 2x², for which |x| <= 1/2 is invariant and |x| <= 1 is not."""
    named = {table: {f'"{name}"': value for name, value in entries.items()} for table, entries in tables.items()}
    constraints = {"limit": limit} if limit else {}
    return problem_text(states={"x": [-2, 2]}, dynamics={"x": "2*x^2"}, constraints=constraints, **named)


def audited(problem, conditions):
    claims = {"invariant": {"set": {"kind": "audit", "conditions": conditions}}}
    return read_document(
        json.dumps({"format": "certify-certificate", "version": 1, "problem": problem, "claims": claims})
    )


def printed(tmp_path, certificate, own):
    certificate.save(tmp_path / "c.json")
    Problem(own).save(tmp_path / "own.toml")
    outcome = certify("check", tmp_path / "c.json", "--problem", tmp_path / "own.toml", "--jobs", 1)
    assert outcome.status == 0, outcome
    return [line.strip() for line in outcome.out.splitlines()[1:]]


def test_a_long_name_in_two_encodings_is_one_name():
    limit = f"({chr(0x200B) * 99}\xa0{LONG}{APART})^2 <= 1"
    with pytest.raises(InputError, match="the same name in different encodings"):
        Problem(squares(limit, definitions={LONG + APART: "x", LONG + JOINED: "4*x"}))
    assert audit(Problem(squares(limit, definitions={LONG + JOINED: "x"})), jobs=1).verdict == "refuted"


def test_a_set_built_from_limits_never_reads_their_text_again(monkeypatch):
    document = audited(squares("x^2 <= 1"), [])
    monkeypatch.setattr(model, "parse_expression", lambda text, _: parse_expression("4*x" if "^" in text else text))
    lift = Lift(document.system, (description := read_set(document)).observables)
    assert values_at(document.system.graph, [lift.excess(description.rows[2])], [F(1, 2)]) == [F(-3, 4)]


@pytest.mark.parametrize("name", ["e", "¾", "\u3164", "х"], ids=["e", "a number", "invisible", "Cyrillic"])
def test_a_name_that_the_user_lacks_is_written_out(tmp_path, name):
    certificate = audit(Problem(squares(parameters={name: 0.1})), f"abs(x) <= {name}", jobs=1).certificate
    assert printed(tmp_path, certificate, squares()) == [PLAIN, "S is X, cut by: abs(x) <= 0.1"]
    assert printed(tmp_path, certificate, squares(parameters={name: "1/10"}))[1].endswith(f"<= {name}")
    assert check(certificate, Problem(squares()), jobs=1).claims[1] == "S is X, cut by: abs(x) <= 0.1"
    with pytest.raises(Rejected, match="meanings"):
        check(Certificate(certificate.text), Problem(squares(parameters={name: 1})), jobs=1)


def test_a_name_that_means_something_else_to_the_user_is_written_out():
    document = audited(squares(parameters={"edge": 0.5}), ["abs(x) <= edge"])
    kept, replaced = ("\n".join(statements(document, document.system, foreign)) for foreign in ((), ["edge"]))
    assert "abs(x) <= edge" in kept
    assert replaced == kept.replace("edge", "0.5")


def test_an_invisible_space_cannot_join_two_exponents():
    assert statements(audited(squares(), ["x²\u200b³ ≤ 1", "x² ≤ 1"]))[1] == "S is X, cut by: x^(2) ^(3) <= 1; x² ≤ 1"


def test_the_discretisation_that_is_printed_is_the_users(tmp_path):
    def stepped(name):
        rule = {"method": "euler", "step": name}
        return problem_text(parameters={name: 0.5}, states={"x": [-1, 1]}, dynamics={"x": "-x"}, discretize=rule)

    halves = problem_text(states={"x": [-1, 1]}, dynamics={"x": "0.5*x"})
    line = "f is the discretised map (euler, step dt): this holds at the sampling instants."
    for theirs in (stepped("h"), halves):
        certificate = audit(Problem(theirs), jobs=1).certificate
        assert printed(tmp_path, certificate, halves) == [PLAIN, "S is X."]
        assert printed(tmp_path, certificate, stepped("dt")) == [PLAIN, "S is X.", line]


# Any character at all, with more weight on those that can be in a name and on those that change when text is read.
LETTERS = st.one_of(
    st.characters(categories=["L", "Nl", "No"]),
    st.sampled_from([APART, JOINED, "\u11a8", "e\u0301", "é", "\u212b", "Å", "\u2126", "π", "¾", "\u3164", "e", "_"]),
)
ANYTHING = st.one_of(st.characters(codec="utf-8", exclude_characters='"\\'), st.sampled_from("²⁻−·∞≤\u0301\u0338"))
LENGTHS = st.sampled_from([0, 0, 1, 97, 98, 99, 100, 101, 199])
NAMES = st.builds(
    lambda length, letters, rest: "α" * length + "".join(letters) + rest,
    LENGTHS,
    st.lists(LETTERS, min_size=1, max_size=3),
    st.integers(0, 7).flatmap(lambda rare: ANYTHING if rare == 7 else st.sampled_from(["", "1", "_"])),
)
GAPS = st.builds(lambda space, length: space * length, st.sampled_from(" \xa0\u200b\u2060\u2003"), LENGTHS)
FORMS = st.sampled_from(["NFC", "NFD", "NFC", "NFD", "NFKC"])
SHAPES = st.sampled_from(["({})^2 <= 1", "({})² ≤ 1", "abs({})·x^2 <= 1", "1 ≥ max(x, ({})^3)", "−({})^2 ≥ −1"])
POINTS = [F(n, 8) for n in range(-17, 18)]


def members(system, rows):
    return [x for x in POINTS if max(values_at(system.graph, rows, [x])) <= 0]


@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(NAMES, NAMES, st.tuples(FORMS, FORMS, FORMS, FORMS), GAPS, SHAPES, SHAPES, st.booleans())
@example(LONG + APART, "b", ("NFD", "NFC", "NFD", "NFD"), "\u200b" * 99 + "\xa0", *["({})^2 <= 1"] * 2, True)
def test_whatever_is_accepted_describes_the_users_set(name, other, forms, gap, limit, cut, twins):
    """The user's file is plain. The certificate's has names of any kind, and perhaps a twin with another meaning."""
    key, twin, used, cut_by = (
        unicodedata.normalize(form, each) for form, each in zip(forms, [name, name, name, other], strict=True)
    )
    definitions = {other: "3*x"} | ({twin: "4*x"} if twins else {}) | {key: "x"}
    mine, condition = squares(limit.format("x")), cut.format(gap + cut_by)
    try:
        document = audited(squares(limit.format(gap + used), definitions=definitions), [condition])
        description = read_set(document)
    except InputError:
        reject()
    assume(difference(document.system.text, mine) is None)
    own, lift = read_system(mine), Lift(document.system, description.observables)
    told = own.conditions([statements(document, own)[1].removeprefix("S is X, cut by: ")])
    proved = members(document.system, [lift.excess(row) for row in description.rows])
    assert proved == members(own, [each.node for each in (*own.limits, *told)])
    own_rows = [lift.excess(row) for row in description.rows[: len(own.limits)]]
    assert members(document.system, own_rows) == members(own, [each.node for each in own.limits])
