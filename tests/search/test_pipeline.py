"""What a run makes of its options, and of disturbances that cannot act."""

import json

import pytest
from commands import certify as command
from proved import problem

import certify
from certify.problem.errors import ProblemWarning
from certify.search.invariant.search import Search

HALVING = problem("x = [-1, 1]", 'x = "x/2"')
SHAKEN = problem("x = [-1, 1]", 'x = "x/2 + w"', disturbances="w = [-0.1, 0.1]")


@pytest.mark.parametrize(
    ("loop", "options", "ignored"),
    [
        (HALVING, {"maximal": True, "coverage": 0.5}, "--coverage"),
        (HALVING, {"maximal": True, "fit": "minimax"}, "--fit"),
        (SHAKEN, {"smallest": True, "fit": "minimax"}, "--fit"),
    ],
)
def test_an_option_without_effect_is_warned_of(loop, options, ignored):
    with pytest.warns(ProblemWarning, match=f"{ignored} has no effect"):
        certify.run(loop, jobs=1, **options)


def shear(term="", **tables):
    return problem("x = [-1, 1]; y = [-1, 1]", f'x = "x/2 + y{term}"; y = "y/4"', **tables)


@pytest.mark.parametrize(
    ("term", "bounds", "same"),
    [(" + w", "[0, 0]", ""), (" + w", '[0.1, "1/10"]', " + 0.1"), ("", "[-1, 1]", ""), (" + 0*w", "[-1, 1]", "")],
)
def test_a_disturbance_that_cannot_act_changes_nothing(term, bounds, same):
    loop = shear(term, disturbances=f"w = {bounds}")
    found, plain = certify.run(loop, maximal=True, jobs=1), certify.run(shear(same), maximal=True, jobs=1)
    assert json.loads(found.text)["claims"] == json.loads(plain.text)["claims"]
    assert certify.check(found, loop, jobs=1).claims == plain.claims


@pytest.mark.parametrize(
    ("term", "tables"),
    [
        (" + w", {"disturbances": "w = [0, 1e-9]"}),
        (" + w", {"disturbances": "w = [0.5, 0.5]"}),
        ("", {"disturbances": "w = [0, 1]", "constraints": 'a = "x + w <= 1"'}),
    ],
)
def test_a_disturbance_that_acts_makes_another_problem(term, tables):
    with pytest.raises(certify.Rejected, match="another problem"):
        certify.check(certify.run(shear(), maximal=True, jobs=1), shear(term, **tables), jobs=1)


def test_a_claim_is_not_told_with_the_name_of_an_idle_disturbance():
    twice = {"definitions": 'd = "2*w"'}
    calm = problem("x = [-1, 1]", 'x = "x/2"', parameters="w = 0.25", **twice)
    audited = certify.audit(calm, ["x <= w", "x >= -d"], jobs=1).certificate
    own = problem("x = [-1, 1]", 'x = "x/2"', disturbances="w = [0.25, 1]", **twice)
    assert "S is X, cut by: x <= 0.25; x >= -(2*0.25)" in certify.check(audited, own, jobs=1).claims


HELD = {"definitions": 'a = "w*x"\nb = "w*x"', "discretize": 'method = "exact"\nstep = 0.1\nhold = ["a"]'}


@pytest.mark.parametrize(
    ("rate", "tables"),
    [
        ("x/2", {"constraints": 'c = "x + 0*sqrt(x + 2 - w) <= 1"'}),
        ("-x", {"constraints": 'c = "a - b <= 0.01"', **HELD}),
        ("x/2 + 0*x^w", {}),
        ("x/2", {"definitions": 'n = "w + 1"\nunused = "x^n"'}),
        ("x/2", {"constraints": 'c = "x + 0*x^w <= 1"'}),
    ],
    ids=["on where a limit is defined", "within a step", "as an exponent", "of a definition", "of a constraint"],
)
def test_a_disturbance_may_act_though_no_value_of_the_map_shows_it(rate, tables):
    calm = certify.run(problem("x = [-1, 1]", f'x = "{rate}"', parameters="w = 0", **tables), jobs=1)
    more = "w = [0, 2]\nv = [0, 1]"
    with pytest.raises(certify.Rejected, match="another problem"):
        certify.check(calm, problem("x = [-1, 1]", f'x = "{rate}"', disturbances=more, **tables), jobs=1)


def test_progress_calls_no_share_held_before_it_is_proved():
    said = []
    certify.run(problem("x = [-1, 1]", 'x = "x/2 + x^2"'), jobs=1, progress=said.append)
    shares = [line for line in said if "% " in f"{line} "]
    assert shares
    assert all("may hold" in line or "would hold" in line for line in shares)


def test_no_dear_method_is_asked_where_a_cheap_one_meets_the_goal():
    said = []
    assert certify.run(SHAKEN, jobs=1, progress=said.append).estimated_coverage == 1
    assert not any("fitting" in line or "tightened" in line for line in said)


def test_run_and_check_print_their_verdicts_as_json(tmp_path):
    file, other, written = (tmp_path / name for name in ("a.toml", "b.toml", "a.cert.json"))
    file.write_text(HALVING.text)
    other.write_text(problem("x = [-1, 1]", 'x = "2*x"').text)

    def answer(*words):
        outcome = command(*words, "--json", "--jobs", 1)
        return outcome.status, json.loads(outcome.out)

    ran, shown = answer("run", file), json.loads(command("show", written, "--json").out)
    assert ran == (0, {"verdict": "proved", **shown, "certificate": str(written)})
    assert answer("check", written) == (0, {"verdict": "accepted", **shown})
    status, rejected = answer("check", written, "--problem", other)
    assert (status, rejected["verdict"], "dynamics differ" in rejected["reason"]) == (1, "rejected", True)
    status, undecided = answer("run", other)
    assert (status, undecided["verdict"], "unstable" in undecided["reason"]) == (3, "undecided", True)


@pytest.mark.parametrize("clipped_finds", ["the most", "little", "nothing"])
def test_saturating_never_gives_less_than_the_plain_law(clipped_finds, monkeypatch):
    tables = {"states": {"x": [-4, 4]}, "inputs": {"u": [-1, 1]}, "dynamics": {"x": "1.5*x + u"}, "target": {"x": 0}}
    plant, usual = certify.Problem.from_dict(tables), Search.choices

    def hampered(search):
        if search.aim.law.saturate and clipped_finds == "nothing":
            raise certify.Undecided("no core was found")
        if search.aim.law.saturate and clipped_finds == "little":
            return (choice._replace(held=4) for choice in usual(search))
        return usual(search)

    monkeypatch.setattr(Search, "choices", hampered)
    found = certify.run(plant, gain=[[1]], saturate=True, jobs=1)
    unclipped = clipped_finds != "the most"
    assert ("clipping" in found.notes) == unclipped
    assert found.contains([[0.98], [1.9]]).tolist() == [True, not unclipped]
