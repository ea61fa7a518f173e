"""The statement is all that a reader trusts, so Coq must find in it the values that the problem has."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from checker import test_flow_forgeries as flows
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import acos, asin, atan, cos, cosh, exp, log, mpf, pi, sin, sinh, sqrt, tan, tanh

from certify.checker.document import read_document
from certify.coq import library
from certify.coq.costs import Costs
from certify.coq.equation import Equation
from certify.coq.statement import Statement
from certify.coq.text import RESERVED, BeyondReach, comment, identifier
from certify.problem.plant import Controller
from certify.problem.reader import close_loop, read_system


def has_coq():
    where = shutil.which("coqc") and subprocess.run(["coqc", "-where"], capture_output=True, text=True, check=True)
    return bool(where) and Path(where.stdout.strip(), "user-contrib", "Interval").is_dir()


X, Y = mpf("0.3"), mpf("0.7")
FORMULAS = {
    "-x^2 - -2^2 + -0.5*y - (x - y) + 2^3^2": -(X**2) + 4 - Y / 2 - (X - Y) + 512,
    "1/2*x/(y*3)/-y + (-2)^3 - -(-1.5)": X / 2 / (Y * 3) / -Y - 8 - 1.5,
    ".5 + 5. + 1E+02 + 25e-3 + 1.50e1 + 007 + 2e0 - 0.0": mpf("129.525"),
    "x^-2 + y^0.5 + x^y + x^(6/2) + y^0": X**-2 + sqrt(Y) + X**Y + X**3 + 1,
    "sin(x)^2 + cos(-y) + tan(x) + atan(y) + tanh(x)*pi": sin(X) ** 2 + cos(Y) + tan(X) + atan(Y) + tanh(X) * pi,
    "exp(-x)*log(y) + sqrt(x + y) + abs(x - y)": exp(-X) * log(Y) + 1 + Y - X,
    "asin(x) + 2*acos(y) + sinh(x) + 3*cosh(y) + log10(y)": asin(X) + 2 * acos(Y) + sinh(X) + 3 * cosh(Y) + log(Y, 10),
    "hypot(x, y) + sigmoid(x) + softplus(y) + relu(-x)": sqrt(X**2 + Y**2) + 1 / (1 + exp(-X)) + log(1 + exp(Y)),
    "where(x >= 0.3, 1, 2) + where(x > 0.3, 10, 20) + where(x < y, 100, 200) + 1000*sign(x - y)": -879,
    "interp(x, [-1, 0, 0.5, 2], [5, 1, 2, 0]) + 10*interp(9, [0, 1], [1, 2])": 1 + 2 * X + 20,
    "([[1, 2], [3, x]] @ [[y, 1], [2, 3]] @ [1, 2])[1] + [x, y] @ ([2, 3]^[2, -1]/2)": 3 * Y + 10 * X + 6 + Y / 6,
    "([x, y]^(A @ [1, 1]) + B)[1] + B @ [x, y]": Y**2 + 4 + 3 * X + 4 * Y,
    "min(y, 2, x) + 10*max(x, y, -1) + 100*clip(y, 0, 0.5)": X + 10 * Y + 50,
}
# Words of Coq and of the statement, constructors, and letters of many scripts.
ODD = "S O I f X W R step point nth nil left of is ltac Qed Lemma rk4 defined θ λ π Σ ς é ÿ Ж 速度 ﬁ x٣ ª µ _1"
NAMES = [*sorted(RESERVED), *ODD.split()]

PREAMBLE = """
From Coq Require Import Lra.
From Interval Require Import Tactic.
Ltac opened := cbv -[Rplus Rminus Rmult Rdiv Rinv Ropp Rle Rlt IZR Q2R pow Rabs Rmin Rmax Rpower PI
  Rle_dec Rlt_dec sqrt exp ln sin cos tan atan tanh Z.pow_pos].
Ltac pick := match goal with
  | |- context [Rmin ?a ?b] => (rewrite (Rmin_left a b) by lra) || (rewrite (Rmin_right a b) by lra)
  | |- context [Rmax ?a ?b] => (rewrite (Rmax_left a b) by lra) || (rewrite (Rmax_right a b) by lra)
  | |- context [Rle_dec ?a ?b] => destruct (Rle_dec a b); try (exfalso; lra)
  | |- context [Rlt_dec ?a ?b] => destruct (Rlt_dec a b); try (exfalso; lra)
  end.
Ltac near := opened; unfold tanh, sinh, cosh; repeat pick; interval.
"""


def table(name, entries):
    return f"[{name}]\n" + "".join(f'"{key}" = {value}\n' for key, value in entries.items())


def near(term, value):
    return f"Goal Rabs ({term} - ({float(value):.12f})) <= 1e-9. near. Qed."


def formulas():
    states = ["x", "y", *(f"z{number}" for number in range(len(FORMULAS) - 2))]
    text = table("parameters", {"A": "[[1, 0], [1, 1]]", "b": "[3, 4]", "B": '"b"'})
    text += table("states", dict.fromkeys(states, "[-1, 1]"))
    text += table("dynamics", {state: f'"{formula}"' for state, formula in zip(states, FORMULAS, strict=True)})
    return text, [near(f"(f [0.3; 0.7]).[{place}]", value) for place, value in enumerate(FORMULAS.values())]


def names():
    text = 'name = "*) Axiom a : False. (* \\" (*"\n' + table("states", {"x": "[-1, 1]"})
    text += table("definitions", {name: f'"{place} + x"' for place, name in enumerate(NAMES)})
    text += table("dynamics", {"x": f'"{" + ".join(NAMES)} + sin(x) + abs(x) + clip(x, 0, 1) + pi"'})
    text += table("constraints", {"*) False /\\\\ (*": f'"{NAMES[0]} < 0.5"'})
    value = sum(range(len(NAMES))) + (len(NAMES) + 2) * X + sin(X) + pi
    return text, [
        near("(f [0.3]).[0]", value),
        "Goal X [0.3] /\\ ~ X [0.5]. opened. split; [split; [easy|]|]; lra. Qed.",
    ]


def stages():
    text = table("states", {"x": "[-1, 1]"}) + table("disturbances", {"w": "[0, 0.5]"})
    text += table("definitions", {"v": '"2*x"', "u": '"v + w"'}) + table("dynamics", {"x": '"v - u - 1/x"'})
    text += '[discretize]\nmethod = "rk4"\nstep = "1/2"\nhold = ["u"]\n'
    slopes = []
    for share in (0, 0.25, 0.25, 0.5):
        point = 2 + share * (slopes[-1] if slopes else 0)
        slopes.append(2 * point - (4 + Y) - 1 / point)
    value = 2 + (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 12
    # From 0.5 with w = 0, the second stage is at 0.
    undefined = (
        "Goal ~ defined [0.5] [0]. intros (_ & H & _). apply H. opened. replace 0.5 with (/ 2) by lra. field. Qed."
    )
    return text, [
        near("(f [2] [0.7]).[0]", value),
        undefined,
        "Goal W [0.5] /\\ ~ W [0.6]. opened. intuition lra. Qed.",
    ]


def solutions():
    """Under the held u = -x, the solution from 0.5 is a line. It is not the line of a steeper slope."""
    opening = "intros t _. split; [easy|]. intros [|i] H; [|now apply le_S_n in H]"
    line = "apply (derivable_pt_lim_plus (fun _ => 0.5) _ _ 0); [apply derivable_pt_lim_const | apply scaled]"
    return read_document(json.dumps(flows.holding())).system, [
        "Lemma scaled c t : derivable_pt_lim (fun t => c * t) t c.",
        "rewrite <- (Rmult_1_r c) at 1. apply (derivable_pt_lim_scal id), derivable_pt_lim_id. Qed.",
        f"Lemma line c t : derivable_pt_lim (fun t => 0.5 + c * t) t (0 + c). {line}. Qed.",
        "Goal solves [0.5] (fun t => [0.5 + Ropp 0.5 * t]). split; [f_equal; lra|].",
        f"{opening}. replace (nth _ _ _) with (0 + Ropp 0.5) by (opened; lra). apply line. Qed.",
        "Goal ~ solves [0.5] (fun t => [0.5 + -1 * t]). intros (_ & H). destruct (H 0.1) as (_ & D); [opened; lra|].",
        "generalize (uniqueness_limite _ _ _ _ (D O (le_n _)) (line _ _)). opened. lra. Qed.",
        "Goal allowed [-0.5] [0.5] /\\ ~ allowed [-0.5] [0.6]. opened. intuition lra. Qed.",
    ]


@pytest.mark.skipif(not has_coq(), reason="needs Coq and its Interval library")
def test_coq_finds_the_problems_values_in_the_statement(tmp_path):
    modules, goals = [], []
    for case in (formulas, names, stages, solutions):
        text, own = case()
        system = read_system(text) if isinstance(text, str) else text
        modules += [
            f"Module {case.__name__}.",
            comment(system.name),
            str((Equation if system.flows else Statement)(system)),
        ]
        modules.append(f"End {case.__name__}.")
        goals += [f"Import {case.__name__}.", *own]
    (tmp_path / "values.v").write_text("\n".join([library.source("Statement"), *modules, PREAMBLE, *goals]), "utf-8")
    done = subprocess.run(["coqc", "values.v"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_each_operation_as_written_is_said_to_be_defined():
    system = read_system(
        '[parameters]\na = "sqrt(2)"\n[states]\nx = ["-1/a", 1]\n[disturbances]\nw = [0, "log(3)"]\n'
        '[definitions]\nunused = "tan(x)"\n[dynamics]\nx = "0*sqrt(x + 1) + x/x/2 + w^-1 + (x + 2)^0.5"\n'
        '[constraints]\nc = "log(2 - x) <= 1"'
    )
    (defined,) = (text for text in Statement(system).definitions if "Definition defined" in text)
    conditions = defined.rpartition(" in\n")[2].removesuffix(".").split("/\\")
    expected = ["0 <= 2", "cos x <> 0", "0 <= x + 1", "x <> 0", "w <> 0", "0 < x + 2", "a <> 0", "0 < 2 - x", "0 < 3"]
    assert sorted(map(str.strip, conditions)) == sorted(expected)


@pytest.mark.parametrize("method", ["rk4", "exact"])
@pytest.mark.parametrize("exponent", ["2 + x - h", "where(x >= h, 2, 3)", "[2 + gap, 1][0]"])
def test_an_exponent_that_is_an_integer_only_at_the_start_of_a_step_is_not_stated_as_one(method, exponent):
    def stated(exponent):
        system = read_system(
            f'[states]\nx = [1, 2]\n[definitions]\nh = "x"\ntwo = "2"\ngap = "x - h"\nd = "{exponent}"\n'
            f'[dynamics]\nx = "1 - x^d"\n[discretize]\nmethod = "{method}"\nstep = 0.1\nhold = ["h", "two"]'
        )
        if not system.flows:
            return str(Statement(system))
        return str(Equation(replace(system, scheme=read_document(json.dumps(flows.flow())).system.scheme)))

    assert "1 - x ^ 3" in stated("two + 1")
    with pytest.raises(BeyondReach, match="the exponent 'd'"):
        stated(exponent)


@pytest.mark.parametrize(
    ("weight", "body"),
    [
        ('"q1"', "diagonal [3; 4]"),
        ('"M"', "[[2; 1]; [1; 5]]"),
        ('"[q, 7]"', "let q := 0.5 in diagonal [q; 7]"),
        ('["diagonal", 1]', "let diagonal' := 6 in diagonal [diagonal'; 1]"),
    ],
)
def test_a_weight_is_stated_however_it_is_written(weight, body):
    plant = read_system(
        "[parameters]\nq = 0.5\nq1 = [3, 4]\nM = [[2, 1], [1, 5]]\ndiagonal = 6\n[states]\nx = [-1, 1]\ny = [-1, 1]\n"
        f'[inputs]\nu = [-1, 1]\n[dynamics]\nx = "y/2"\ny = "u"\n[cost]\nQ = {weight}\nR = [1]'
    )
    system = close_loop(plant, Controller({"u": "0"}, {"u": "0"}, ()))
    Costs(system, statement := Statement(system))
    assert f"Definition Q_weight : list (list R) := {body}." in " ".join(str(statement).split())


WORDS = st.sampled_from(NAMES) | st.text("us1e_é速", min_size=1, max_size=3).filter(str.isidentifier)


@settings(max_examples=50, derandomize=True)
@given(st.sets(WORDS, min_size=2))
def test_names_stay_distinct_and_hide_no_word_of_ours(names):
    bound = {identifier(name, place) for name in names for place in ((), (1,), (1, 1), (11,))}
    assert len(bound) == 4 * len(names)
    assert not bound & RESERVED


@settings(max_examples=50, derandomize=True)
@given(st.text('(*)"\n\u202e a'))
def test_a_comment_cannot_end_early(text):
    assert re.fullmatch(r"\(\* [a? ]* \*\)", comment(text))


def test_a_network_keeps_its_matrices():
    system = read_system(
        "[parameters]\nA = [[0.5, -1], [2, 3]]\nb = [1, 2]\n[states]\nx = [-1, 1]\n[definitions]\n"
        'h = "tanh(A @ [x, 1] + b)"\n[dynamics]\nx = "b @ (2*h)"'
    )
    text = str(Statement(system))
    assert "Definition A := [\n  [0.5; -1];\n  [2; 3]]." in text
    assert "let h := map tanh (plus (times Given.A [x; 1]) Given.b) in" in text
    assert "inner Given.b (map (fun entry => 2 * entry) h)" in text
