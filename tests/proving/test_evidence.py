"""Evidence is written as the specification has it."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np

from certify.certificate.writing import certificate_text
from certify.covers.tree import Tree, domain_reasons
from certify.proving import evidence as rules
from certify.sets.polytope import Face

ONE, HALF, ZERO = Fraction(1), Fraction(1, 2), Fraction(0)
TOKENS = [*domain_reasons(3), ("s", 0)]


def tree(*codes):
    return Tree(TOKENS, np.array(codes))


def test_the_worked_example_of_the_specification():
    page = (Path(__file__).parents[2] / "docs/reference/certificate.md").read_text(encoding="utf-8")
    example = json.loads(page.split("```json")[1].split("```")[0])
    evidence = rules.Invariance(
        box=[rules.Side.between(Face(2 * ONE, {0: ONE}), Face(2 * ONE, {1: ONE}), rules.Linear), None],
        witness=rules.Witness([ZERO], [HALF]),
        domain=[rules.DomainRow({1: ONE}, HALF, {3: ONE})],
        limits=[rules.Identity({0: ONE}), rules.Identity({1: ONE})],
        model=[
            rules.Component({1: ONE}, {}, ZERO, ZERO, ZERO, rules.ExactResidual()),
            rules.Component({1: HALF}, {}, ZERO, -ONE / 20, ONE / 5, rules.CoveredResidual(0)),
        ],
        successors=[rules.Lifted({row: weight}) for weight in (ONE, HALF) for row in (2, 3)],
        defined=None,
        covers=[tree(4, 0, 4, 0, 1)],
    )
    claim = {"set": example["claims"]["invariant"]["set"], **evidence.written()}
    written = json.loads(certificate_text(example["problem"], {"invariant": claim}))
    assert written["claims"] == example["claims"]
    assert evidence.leaves == 3


def test_the_other_rules():
    assert rules.Direct({1: HALF}, 2).written() == {"rule": "direct", "multipliers": {1: HALF}, "cover": 2}
    side = rules.Side.between(Face(ONE, {0: HALF}, curved=True), Face(HALF, {}), rules.Identity).written()
    assert (side["low"], side["low_proof"]["rule"], side["high_proof"]["rule"]) == (-1, "quadratic", "identity")
    covering = rules.SampleCovering(HALF, [ONE], ONE, tree(4, 0, 2), None, tree(0))
    assert rules.SampledResidual(ONE, covering).written() == {
        "rule": "samples",
        "slope": 1,
        "covering": {
            "step": HALF,
            "units": [1],
            "radius": 1,
            "cells": "s0 b x1",
            "offsets": None,
            "neighbourhood": "b",
        },
    }


def test_a_domain_keeps_only_the_rows_that_exclude_a_leaf():
    trees, used = rules.used_domain([tree(4, 3, 0), tree(4, 2, 3)])
    assert ([each.written() for each in trees], used) == (["s0 x1 b", "s0 x0 x1"], [1, 2])
