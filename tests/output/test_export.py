"""Exported margins describe the certified set, in every format."""

import json
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from commands import certify as command
from exported import LOADERS, STRICT_C, compiler, exported
from proved import edge_points

import certify
from certify.arithmetic.simulation import Simulator
from certify.checker.kinds.pulled_back import pulled_back
from certify.checker.kinds.rows import RowSet
from certify.output.export import to_c, to_python
from certify.output.margins import margins_of
from certify.problem.observables import Observable, Row
from certify.problem.reader import read_system

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*non-smooth")


def trial_points(certificate):
    """Points all over X and beyond, and on either side of the edge of S."""
    simulator, rng = Simulator(read_system(certificate.problem.text)), np.random.default_rng(0)
    low, high = np.maximum(simulator.low, -20), np.minimum(simulator.high, 20)
    drawn = rng.uniform(low - 0.1 * (high - low), high + 0.1 * (high - low), (600, len(low)))
    inside = certificate.contains(drawn)
    count = min(inside.sum(), (~inside).sum(), 60)
    assert count > 20
    inner, outer = drawn[inside][:count], drawn[~inside][:count]
    edge = edge_points(certificate, inner, outer)
    return np.vstack([drawn, edge, edge + (outer - inner) * 1e-5])


@pytest.mark.parametrize(
    "name", ["lifted", "maximal", "long", "unbounded", "disturbed", "partial", "holed", "functions", "whole", "hostile"]
)
def test_every_format_agrees_with_contains(sample, name, tmp_path):
    certificate = sample(name)
    points = trial_points(certificate)
    inside, found = certificate.contains(points), {}
    wild = np.array([np.nan, np.inf, -np.inf, 1e200])[:, None].repeat(points.shape[1], axis=1)
    for ending in ["py", "json", "c", "casadi"]:
        margins = exported(certificate, tmp_path, ending)
        found[ending] = g = margins(points)
        assert np.isfinite(g).all()
        assert np.array_equal((g <= 0).all(1), inside)
        assert g[inside] == pytest.approx(found["py"][inside], abs=1e-9)
        assert (margins(wild) > 0).any(1).all()
    assert -3 < g[inside].min() < -0.3


@pytest.mark.parametrize("ending", LOADERS)
def test_a_pole_and_a_bound_are_judged_exactly(sample, ending, tmp_path):
    points = [[0.75], [-0.5000001], [np.nextafter(1, 2)], [0.7500001], [-0.5], [1.0]]
    g = exported(sample("partial"), tmp_path, ending)(np.array(points))
    assert list(g.max(1) <= 0) == [False, False, False, True, True, True]


def test_the_module_takes_a_point_or_an_array_and_needs_only_numpy(sample, tmp_path):
    rows = sample("lifted").export(tmp_path / "the_set.py")
    margins = LOADERS["py"](tmp_path / "the_set.py")
    shapes = [margins(np.zeros(shape)).shape for shape in [(2,), (2, 2), (0, 2), (3, 4, 2)]]
    assert shapes == [(rows,), (2, rows), (0, rows), (3, 4, rows)]
    with pytest.raises(ValueError, match="row of 2 numbers"):
        margins([0, 0, 0, 0])
    script = "import sys; sys.modules['certify'] = None; import the_set; assert the_set.margins([0, 0]).max() < 0"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_casadi_gives_the_slopes_of_the_margins(sample, tmp_path):
    casadi = pytest.importorskip("casadi")
    margins, point = exported(sample("functions"), tmp_path, "casadi"), np.array([0.2, -0.1])
    x = casadi.SX.sym("x", 2)
    slopes = casadi.Function("slopes", [x], [casadi.jacobian(casadi.Function.load(str(tmp_path / "set.casadi"))(x), x)])
    differences = (margins(point + 1e-6 * np.eye(2)) - margins(point - 1e-6 * np.eye(2))).T / 2e-6
    assert slopes(point).full() == pytest.approx(differences, abs=1e-7)


def test_c_can_be_its_own_header_and_refuses_fast_math(sample, tmp_path):
    sample("lifted").export(tmp_path / "set.c")
    (tmp_path / "main.c").write_text(
        '#define MARGINS_HEADER\n#include "set.c"\n'
        "int main(void) { double x[MARGINS_STATES] = {0}, g[MARGINS_ROWS]; margins(x, g); return !(g[0] < 0); }\n"
    )
    subprocess.run([compiler(), *STRICT_C, "main.c", "set.c", "-lm", "-o", "main"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "main"], check=True)
    fast = subprocess.run([compiler(), "-ffast-math", "-c", "set.c"], cwd=tmp_path, capture_output=True, check=False)
    assert b"compile this without -ffast-math" in fast.stderr


@pytest.mark.parametrize("ending", LOADERS)
def test_a_point_within_the_tolerance_is_in_the_set(sample, ending, tmp_path):
    certificate = sample("unbounded")
    points = trial_points(certificate)
    worst = exported(certificate, tmp_path, ending, tolerance=0.01)(points).max(1)
    assert np.array_equal(worst <= 0.01, certificate.contains(points))
    assert ((worst > 0) & (worst <= 0.01)).sum() > 20


def test_a_long_pull_back_is_a_loop(sample, tmp_path):
    assert 10 < sample("long").export(tmp_path / "set.c") < 4 * 200
    assert "MARGINS_DEPTH 200" in (tmp_path / "set.c").read_text()
    assert (tmp_path / "set.c").stat().st_size < 8000


def test_many_states_and_rows_are_tables(tmp_path):
    system, rng = read_system(certify.Problem.example("chain_20").text), np.random.default_rng(0)
    weights = rng.integers(-99, 99, (1000, 20))
    rows = tuple(
        Row({index: Fraction(int(each), 100) for index, each in enumerate(row)}, Fraction(1)) for row in weights
    )
    margins = margins_of(system, pulled_back(RowSet((Observable(0, name) for name in system.state_names), rows), 300))
    points = rng.uniform(-0.5, 0.5, (3, 20))
    for ending, writer in {"py": to_python, "c": to_c}.items():
        (tmp_path / f"set.{ending}").write_text(text := writer.content(margins, 0))
        assert len(text) < 260_000
        assert LOADERS[ending](tmp_path / f"set.{ending}")(points) == pytest.approx(margins(points.T).T, abs=1e-12)


def test_names_stay_text(sample, tmp_path):
    certificate = sample("hostile")
    for ending in ("py", "c", "json"):
        certificate.export(tmp_path / f"set.{ending}")
        text = (tmp_path / f"set.{ending}").read_text()
        assert text.replace("\n", "").isprintable()
        assert text.isascii()
    module = {}
    exec((tmp_path / "set.py").read_text(), module)
    assert (module["NAME"], module["STATES"]) == (certificate.problem.name, ("θ", "t0", "double"))


def test_kinks_get_a_warning(sample, tmp_path, recwarn):
    sample("lifted").export(tmp_path / "set.py")
    assert not recwarn
    with pytest.warns(UserWarning, match="non-smooth"):
        sample("functions").export(tmp_path / "set.py")
    sample("functions").save(tmp_path / "c.json")
    status, out, err = command("export", tmp_path / "c.json", "--to", "c", "-o", tmp_path / "set.txt")
    assert (status, "margins" in out, "non-smooth" in err) == (0, True, True)
    assert "void margins(const double *x, double *g)" in (tmp_path / "set.txt").read_text()


@pytest.mark.parametrize(("action", "output"), [("export", "set.c"), ("report", "report.html")])
def test_nothing_is_written_for_a_false_certificate(sample, action, output, tmp_path):
    pytest.importorskip("matplotlib")
    top = json.loads(sample("unbounded").text)
    top["problem"] = top["problem"].replace("y/2", "2*y")
    (tmp_path / "false.json").write_text(json.dumps(top))
    (tmp_path / output).write_text("older")
    assert command(action, tmp_path / "false.json", "-o", tmp_path / output).status == 1
    with pytest.raises(certify.Rejected):
        getattr(certify.Certificate.load(tmp_path / "false.json"), action)(tmp_path / output)
    assert (tmp_path / output).read_text() == "older"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o set.txt", "its ending names no format"),
        ("-o c.json", "would replace the input"),
        ("-o missing/set.c", "does not exist"),
        ("-o set.c --tolerance=-1", "0 or more"),
        ("-o set.c --tolerance nan", "0 or more"),
        ("-o set.c --tolerance 5", "may leave nothing of the set"),
        ("-o set.casadi", "install it with: pip install casadi"),
        ("-o set.c --prefix 2a", "must be an ASCII letter"),
        ("-o set.c --prefix a;b", "must be an ASCII letter"),
        ("-o set.py --prefix a", "for C alone"),
    ],
)
def test_a_bad_request_is_explained(sample, words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "casadi", None)
    sample("disturbed").save("c.json")
    status, _, err = command("export", "c.json", *words.split())
    assert (status, message in err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]


def test_two_sets_with_prefixes_share_a_program(sample, tmp_path):
    sample("hostile").export(tmp_path / "a.c", prefix="a")
    sample("lifted").save(tmp_path / "c.json")
    assert command("export", tmp_path / "c.json", "-o", tmp_path / "b.c", "--prefix", "Zone_").status == 0
    main = """#include "a.c"\n#include "b.c"
    int main(void) {
        double x[A_MARGINS_STATES] = {0}, g[A_MARGINS_ROWS], h[ZONE_MARGINS_ROWS];
        a_margins(x, g);
        Zone_margins(x, h);
        return !(g[0] < 0 && h[0] < 0 && ZONE_MARGINS_STATES == 2);
    }\n"""
    for top, others in [("", []), ("#define A_MARGINS_HEADER\n#define ZONE_MARGINS_HEADER\n", ["a.c", "b.c"])]:
        (tmp_path / "main.c").write_text(top + main)
        subprocess.run([compiler(), *STRICT_C, "main.c", *others, "-lm", "-o", "main"], cwd=tmp_path, check=True)
        subprocess.run([tmp_path / "main"], check=True)


def test_c_can_index_more_columns_than_a_short_holds(tmp_path):
    system = read_system('[states]\nx = [-1, 1]\n[dynamics]\nx = "x/2"')
    margins = margins_of(system, RowSet((Observable(0, "x"),), (Row({0: Fraction(1)}, Fraction(1)),)))
    margins = replace(
        margins, observables=margins.observables * 40_000, rows=(Row({39_999: Fraction(2)}, Fraction(1)),)
    )
    (tmp_path / "set.c").write_text(to_c.content(margins, 0))
    assert LOADERS["c"](tmp_path / "set.c")([[0.25]]).tolist() == [[-0.5]]
