"""A user's own observables, model and samples."""

import json

import numpy as np
import pytest
from commands import certify as command
from proved import problem

import certify

LOOP = problem("x = [-1, 1]; y = [-1, 1]", 'x = "x/2"; y = "y/2 + x^2/4"')
EXACT = [[0.5, 0, 0], [0, 0.5, 0.25], [0, 0, 0.25]]


def mismatch(loop=LOOP, **options):
    return certify.mismatch(loop, check=True, jobs=1, **options)


def test_each_component_has_its_own_range(tmp_path):
    LOOP.save(tmp_path / "p.toml")
    (tmp_path / "A.csv").write_text("0.5,0,0\n0,0.5,0.249\n0.1,0,0.25\n")
    words = ("--observable", "x^2", "--model", tmp_path / "A.csv", "--check", "--json", "--jobs", 1)
    found = json.loads(command("mismatch", tmp_path / "p.toml", *words).out)["components"]
    assert [each["observable"] for each in found] == ["x", "y", "x^2"]
    for each, (low, high) in zip(found, [(0, 0), (0, 0.001), (-0.1, 0.1)], strict=True):
        assert low - high / 10 <= float(each["low"]) <= low
        assert high <= float(each["high"]) <= 1.1 * high


def test_a_spike_between_the_samples_is_within_the_range():
    spiked = problem("x = [-1, 1]", 'x = "x/2 + 0.3*exp(-1e10*(x - 0.123)^2)"')
    assert 0.3 <= mismatch(spiked, model=[[0.5]]).components[0].high <= 0.33


def test_an_observable_that_is_undefined_gets_no_bound_even_if_it_cancels():
    with pytest.raises(certify.Undecided):
        mismatch(observables="x^2 + 0*log(x)", model=EXACT)


@pytest.mark.parametrize("successors", [True, False])
def test_edmd_finds_an_exact_model(successors):
    x = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    assert mismatch(observables="x^2", samples=np.hstack([x, LOOP.step(x)]) if successors else x).certified == 0


def test_the_bound_is_about_the_map_and_not_about_the_data():
    x = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    assert 0.25 <= mismatch(samples=np.hstack([x, x / 2])).certified <= 0.275


def test_a_damaged_successor_is_not_passed_over(tmp_path):
    (tmp_path / "data.csv").write_text("x,y,x_next,y_next\n1,0,0.5,0.25\n0,1,0,oops\n")
    with pytest.raises(certify.InputError, match="line 3: y_next"):
        mismatch(samples=tmp_path / "data.csv")


def test_without_a_model_one_is_fitted():
    result = mismatch(observables=["x^2", "sin(y)"])
    assert [each.high > 0 for each in result.components] == [False, False, False, True]
    assert mismatch(observables="x^2").certified == 0
    assert mismatch(model=np.eye(2) / 2, covering="grid", step=0.05).components[1].high >= 0.25


def test_a_transposed_model_is_pointed_out():
    with pytest.warns(UserWarning, match="transpose"):
        mismatch(observables="x^2", model=np.transpose(EXACT))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "give the depth"),
        ({"model": EXACT}, "2 × 2"),
        ({"observables": "z"}, "observable 1"),
        ({"observables": "x"}, "repeats x"),
        ({"observables": "x + y"}, "affine in those before"),
        ({"samples": [[1, 2, 3]]}, "2 columns"),
        ({"samples": [[1, 2]]}, "at least as many samples"),
        ({"samples": np.eye(2), "model": np.eye(2)}, "not both"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(certify.InputError, match=words):
        mismatch(**options)


@pytest.mark.parametrize("observable", ["x^2", "x*y"])
def test_run_takes_the_observables_as_its_lift(observable):
    certificate = certify.run(LOOP, observables=observable, max_depth=0, jobs=1)
    assert certificate.core.observables == ((0, "x"), (0, "y"), (0, observable))
    assert certificate.estimated_coverage > 0.9
