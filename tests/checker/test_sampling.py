"""Grid and random coverings as evidence: valid ones written out rule by rule, and a forgery for each obligation."""

import pytest
from checker.samples import BY_MODEL, LIFTED, changed, check, component, failing, noise, scalar, segment
from checker.simulation import flaw

from certify.problem.errors import InputError, Rejected, TooLarge
from certify.problem.work import Work

PROOF, COVERING = "model.0.proof", "model.0.proof.covering"


def by_samples(slope, step="0.5", radius="0.25", units=("1",), cells="b", offsets=None, neighbourhood="b"):
    covering = {"step": step, "units": list(units), "radius": radius, "cells": cells, "offsets": offsets}
    return {"rule": "samples", "slope": str(slope), "covering": covering | {"neighbourhood": neighbourhood}}


def halving(rest, bound, slope, more="", **covering):
    """x⁺ = x/2 + rest on [-1, 1], where the rest is claimed to lie within the bound. The samples are -1, -0.5, …, 1."""
    model = component({0: "1/2"}, f"-{bound}", bound) | {"proof": by_samples(slope, **covering)}
    problem = scalar(f"x/2 + {rest}", more=more)
    return segment(problem, model=[model], successors=BY_MODEL, defined=0, covers=["b"])


# The largest sample is 1/8, and the slope reaches 5/16 at x = 1.25, so the bound is 1/8 + 5/64 = 0.203125.
GRID = halving("x^2/8", "0.2032", "0.3126")
# Samples at -0.75, -0.5, -0.25, 0.5 and 1; the farthest corner is 0.5 away.
DRAWN = halving("x^2/8", "0.32", "0.38", radius="0.5", offsets="64 0 -64 0 0")
# The domain is f(x) <= 0.5, or x <= 0.733. Of the cells about -2, -1.9, …, 2, those from 0.9 on are dropped.
EXCLUDING = changed(
    LIFTED,
    *("model.1.low", "-0.07", "model.1.high", "0.25", "covers", []),
    *("model.1.proof", by_samples("0.4", "0.1", "0.05", cells="s0 b s0 s0 x0 b s0 b x0", neighbourhood="s0 b s0 b x0")),
)
SHAKEN = halving("w*x", "0.3", "1.3", noise("-0.1", "0.1"), step="0.1", radius="0.0708", units=("1", "1"))
VALID = {
    "grid": GRID,
    "drawn": DRAWN,
    "drawn, in two blocks": changed(DRAWN, f"{COVERING}.cells", "s0 b b"),
    "another unit": halving("x^2/8", "0.2032", "0.03126", step="5", radius="2.5", units=("0.1",)),
    "kink": halving("abs(x)/8", "0.16", "0.126"),
    "excluding": EXCLUDING,
    "disturbance, sampled": SHAKEN,
    "disturbance, kept whole": halving("w*x", "0.13", "0.101", noise("-0.1", "0.1"), units=("1", "0")),
}

ESCAPES, UNSEEN = "not invariant", None
BUMP = "2/(1 + 1e4*(x - 0.25)^2)"  # nearly 0 at every sample
RIDGE = "max(0, 2 - 10*abs(x - 0.25))"  # 0, and flat, at every sample
# name: obligation, what simulation finds wrong, certificate
FORGERIES = {
    "bound without the slope's share": ("samples", UNSEEN, halving("x^2/8", "0.2031", "0.3126")),
    "bound without the slope's share, below": ("samples", UNSEEN, halving("-x^2/8", "0.2031", "0.3126")),
    "a sample out of bounds": ("samples", ESCAPES, halving("x^2", "0.5", "2.6")),
    "last sample out of bounds": ("samples", ESCAPES, halving("max(0, x - 0.5)*1.2", "0.5", "1.21")),
    "first sample out of bounds": ("samples", ESCAPES, halving("min(0, x + 0.5)*1.2", "0.5", "1.21")),
    "bump between the samples": ("slope", ESCAPES, halving(BUMP, "0.5", 1)),
    "kinks between the samples": ("slope", ESCAPES, halving(RIDGE, "0.5", 1)),
    "slope that holds on the domain only": ("slope", UNSEEN, halving("x^2/8", "0.21", "0.26")),
    "negative slope": ("slope", ESCAPES, halving("x^2", "0.5", "-3")),
    "undefined just outside the domain": ("slope", UNSEEN, halving("log(x + 1.1)/100", "0.4", 1)),
    "undefined outside, with a defined derivative": ("slope", UNSEEN, halving("log(-1.3 - x)/100", "0.4", 1)),
    "infinitely steep": ("slope", UNSEEN, halving("sqrt(abs(x))/100", "0.4", 1)),
    "slope measured in another norm": ("slope", UNSEEN, halving("x^2/8", "0.21", "0.32", step="0.05", units=("10",))),
    "slope along one variable only": (
        "slope",
        UNSEEN,
        changed(SHAKEN, f"{PROOF}.slope", "0.2"),
    ),
    "neighbourhood excluded though it is near": (
        "slope",
        UNSEEN,
        # The leaf [0.769, 1.025] misses the domain, but comes within the radius of it.
        changed(EXCLUDING, "model.1.proof.covering.neighbourhood", "s0 b s0 s0 x0 b s0 b x0"),
    ),
    "neighbourhood with a gap": ("slope", UNSEEN, changed(GRID, f"{COVERING}.neighbourhood", "s0 b")),
    "radius of nothing": ("covering", ESCAPES, halving(RIDGE, "0.5", 11, radius="0")),
    "negative radius": ("covering", ESCAPES, halving("x^2", "0.5", 3, radius="-0.25")),
    "radius short of the corners": ("covering", UNSEEN, changed(SHAKEN, f"{COVERING}.radius", "0.0707")),
    "negative step": ("covering", ESCAPES, halving("x^2", "0.5", 3, step="-0.5")),
    "negative unit": ("covering", ESCAPES, halving("x^2", "0.5", 3, units=("-1",))),
    "nothing sampled": ("samples", ESCAPES, halving("x^2", "0.5", 0, units=("0",))),
    "whole variable out of bounds": (
        "samples",
        ESCAPES,
        halving("w", "0.5", 0, noise("-0.7", "0.7"), units=("1", "0")),
    ),
    "sample too far from its cell": (
        "covering",
        UNSEEN,
        changed(DRAWN, f"{COVERING}.offsets", "65 0 -64 0 0"),
    ),
    "sample too far the other way": ("covering", UNSEEN, changed(DRAWN, f"{COVERING}.offsets", "64 0 -65 0 0")),
    "all samples drawn to one point": (
        "covering",
        ESCAPES,
        halving("0.6*x^2", "0.5", "1.6", offsets="256 128 0 -128 -256"),
    ),
    "cell without a sample": ("covering", UNSEEN, changed(DRAWN, f"{COVERING}.offsets", "64 0 -64 0")),
    "no samples at all": ("covering", UNSEEN, changed(DRAWN, f"{COVERING}.offsets", "")),
    "sample without a cell": ("covering", UNSEEN, changed(DRAWN, f"{COVERING}.offsets", "64 0 -64 0 0 0")),
    "drawn sample out of bounds": ("samples", UNSEEN, changed(DRAWN, f"{COVERING}.offsets", "64 0 -64 0 64")),
    "cells dropped though they meet the domain": (
        "covering",
        UNSEEN,
        changed(EXCLUDING, "model.1.proof.covering.cells", "s0 b s0 s0 x0 b x0"),
    ),
    "cells with a gap": ("covering", UNSEEN, changed(GRID, f"{COVERING}.cells", "s0 b")),
    "leaf without a cell": ("covering", UNSEEN, changed(GRID, f"{COVERING}.cells", "s0 s0 b s0 b s0 b b b")),
    "guards left to the samples": (
        "definedness",
        "undefined",
        changed(halving("0*sqrt(x)", "0.1", 0), "defined", None, "covers", []),
    ),
}


@pytest.mark.parametrize("name", VALID)
def test_a_valid_covering_is_accepted(name):
    check(VALID[name])
    assert flaw(VALID[name]) is None


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forged_covering_is_rejected_for_its_own_fault(name):
    obligation, fault, certificate = FORGERIES[name]
    with failing(obligation):
        check(certificate)
    assert fault is UNSEEN or flaw(certificate) == fault


def test_a_component_that_shares_a_covering_is_checked_on_it():
    shared = changed(
        EXCLUDING,
        *("model.0.proof", EXCLUDING["claims"]["invariant"]["model"][1]["proof"], "model.0.proof.slope", "0"),
        *("model.1.proof.covering", 0),
    )
    check(shared)
    for path, value, obligation in (("model.1.proof.slope", "0.01", "slope"), ("model.1.high", "0.06", "samples")):
        with failing(obligation):
            check(changed(shared, path, value))


def test_samples_that_the_map_loses_count_as_failed():
    def lossy(function, items):
        return (function(batch) for batch in items if batch[0][1] != "sample")

    with pytest.raises(Rejected, match="not checked"):
        check(GRID, Work(lossy))


@pytest.mark.parametrize(
    ("certificate", "message"),
    [
        (changed(GRID, f"{COVERING}.units", ["1", "1"]), "expected 1 entries"),
        (changed(GRID, f"{COVERING}.seed", 1), "unknown key"),
        (changed(GRID, f"{COVERING}.cells", "x0"), "unknown token"),
        (changed(GRID, f"{COVERING}.cells", "sample"), "ends before|unknown token"),
        (changed(DRAWN, f"{COVERING}.offsets", "0 0 0.5 0 0"), "must be an integer"),
        (changed(GRID, COVERING, 0), "expected an integer"),
        (changed(EXCLUDING, "model.1.proof.covering", 0), "holds no covering"),
    ],
)
def test_malformed_coverings_are_refused(certificate, message):
    with pytest.raises((InputError, Rejected), match=message):
        check(certificate)


def test_too_many_samples_are_refused_before_any_is_evaluated():
    with pytest.raises(TooLarge, match="samples"):
        check(changed(GRID, f"{COVERING}.step", "1e-200"))
