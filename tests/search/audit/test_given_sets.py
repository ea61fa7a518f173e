"""Sets as people have them: rounded, of many states, as vertices, as levels, and in older certificates."""

import io
import json
import struct
from fractions import Fraction

import numpy as np
import pytest
from commands import certify as command
from hypothesis import given, settings
from hypothesis import strategies as st
from proved import problem
from scipy.io import savemat
from scipy.linalg import solve_discrete_lyapunov
from scipy.spatial import ConvexHull

import certify
from certify.frontends.hull import facets
from certify.frontends.matrices import read_matrix

HALVING = problem("x = [-9, 9]; y = [-9, 9]", 'x = "x/2"; y = "y/2"')
SHIFT = problem("x = [-9, 9]; y = [-9, 9]", 'x = "y"; y = "x/4"')


def audit(*arguments, **options):
    return certify.audit(*arguments, jobs=1, **options)


def test_a_failure_by_rounding_says_so_and_a_set_beside_it_is_proved():
    conditions = ["abs(x) <= 1", "abs(y) <= 1.0000000000000002"]  # no scaling of this is invariant
    assert "--nearest" in audit(SHIFT, conditions).reason
    near = audit(SHIFT, conditions, nearest=True)
    assert near.reason.startswith("another set")
    assert near.certificate.contains([[0.999, 0.999], [-0.999, -0.999]]).all()
    assert not near.certificate.contains([[1.001, 0], [0, 1.001], [-1.001, 0], [0, -1.001]]).any()


def test_a_plain_failure_is_not_excused_and_a_sound_set_is_kept():
    failed = audit(SHIFT, ["abs(x) <= 1", "abs(y) <= 1.01"], nearest=True)
    assert (failed.verdict, "rounding" in failed.reason) == ("refuted", False)
    assert repr(failed).startswith("Audit(point=(x = ")
    assert audit(HALVING, "abs(x) <= 1", nearest=True).conditions == ["abs(x) <= 1"]


def test_an_ellipsoid_that_is_slightly_too_large_is_shrunk():
    square = problem("x = [-2, 2]", 'x = "x^3"')
    near = audit(square, "x^2 <= 1.0001", nearest=True)
    assert near.certificate.contains([[0.99904], [1.00001]]).tolist() == [True, False]


@pytest.mark.parametrize("push", [0, 1e-4])
def test_an_ellipsoid_of_twelve_states_is_proved_by_its_norm(push):
    dynamics, linear = {}, np.eye(12)
    for i in range(0, 12, 2):
        other = (i + 2) % 12
        dynamics[f"x{i}"] = f"x{i} + 0.1*x{i + 1}"
        dynamics[f"x{i + 1}"] = f"0.9*x{i + 1} - 0.1*sin(x{i}) + 0.02*x{other}" + " + w" * bool(push)
        linear[i, i + 1], linear[i + 1, [i, i + 1, other]] = 0.1, (-0.1, 0.9, 0.02)
    tables = {"states": dict.fromkeys(dynamics, (-1, 1)), "dynamics": dynamics}
    ring = certify.Problem.from_dict(tables | {"disturbances": {"w": (-push, push)} if push else None})
    result = audit(ring, ellipsoid=solve_discrete_lyapunov(linear.T, np.eye(12)).round(4), level=0.5)
    assert '"norm"' in result.certificate.text
    assert json.loads(result.certificate.text)["version"] == 2


def test_the_largest_level_keeps_the_function():
    result = audit(problem("x = [-2, 2]", 'x = "x^3"'), "x^2 + x^4 <= 0.1", largest=True)
    assert 1.99 < result.level <= 2
    assert result.conditions[0].startswith("x^2 + x^4 <= ")


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.integers(2, 4).flatmap(lambda size: st.lists(st.tuples(*[st.integers(-2, 2)] * size), min_size=1, max_size=14))
)
def test_the_hull_has_the_facets_that_qhull_finds(points):
    exact = [list(map(Fraction, point)) for point in points]
    if np.linalg.matrix_rank(np.array(points) - points[0]) < len(points[0]):
        with pytest.raises(certify.InputError, match="span only"):
            facets(exact)
        return
    ours = np.array(facets(exact), float)
    ours /= np.linalg.norm(ours[:, :-1], axis=1)[:, None]
    theirs = ConvexHull(points).equations * [*[1] * len(points[0]), -1]
    assert sorted(map(tuple, ours.round(8))) == sorted(set(map(tuple, theirs.round(8))))


def test_vertices_a_flat_matrix_and_a_level_that_is_an_expression(tmp_path):
    HALVING.save(loop := tmp_path / "p.toml")

    def conditions(text, option, *more):
        (tmp_path / "m.csv").write_text(text)
        return json.loads(command("audit", loop, option, tmp_path / "m.csv", *more, "--json", "--jobs", 1).out)[
            "conditions"
        ]

    assert sorted(conditions("-1,-1\n2,-1\n0,0\n-1,2\n", "--vertices")) == ["-x <= 1", "-y <= 1", "x + y <= 1"]
    for flat in ("2,0.1,0.1,1\n", "2\n0.1\n0.1\n1\n"):
        assert conditions(flat, "--ellipsoid", "--level", "pi/4") == ["2*x^2 + 0.2*x*y + y^2 <= (pi/4)"]
    with pytest.raises(certify.InputError, match="must be a constant"):
        audit(HALVING, ellipsoid=np.eye(2), level="x + 1")


@pytest.mark.parametrize(
    "text",
    [
        "[[2.  0.1]\n [0.1 1. ]]",
        "array([[2. , 0.1],\n       [0.1, 1. ]])",
        "P = [2 0.1; 0.1 1];",
        "[2, 0.1\n 0.1, 1]",
        ",0,1\n0,2.0,0.1\n1,0.1,1.0\n",
        "```\n2,0.1\n0.1,1\n```\n",
    ],
)
def test_a_matrix_as_programs_print_it(text, tmp_path):
    (tmp_path / "P.txt").write_text(text)
    assert read_matrix(tmp_path / "P.txt", ["P"], [["x", "y"]]) == [[2, Fraction("0.1")], [Fraction("0.1"), 1]]


def test_objects_in_a_workspace_are_passed_over(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    plain, inner = io.BytesIO(), io.BytesIO()
    savemat(plain, {"P": np.eye(2), "alpha": 2.0})
    savemat(inner, {"m": np.arange(6, dtype=np.uint32)})
    names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + inner.getvalue()[128:])
    (tmp_path / "w.mat").write_bytes(plain.getvalue()[:128] + 2 * opaque + plain.getvalue()[128:])
    assert audit(HALVING, ellipsoid=tmp_path / "w.mat").conditions == ["x^2 + y^2 <= 2"]
    with pytest.raises(certify.InputError, match="it holds P, alpha;"):
        audit(HALVING, polytope=tmp_path / "w.mat")


def test_the_set_of_a_certificate_keeps_its_own_map():
    def loop(gain):
        return problem("x = [-1, 1]; y = [-1, 1]", f'x = "x/2 + {gain}*sin(y)"; y = "y/4"')

    old = certify.run(loop(1), maximal=True, jobs=1)
    gentler, harsher = (audit(loop(gain), set_of=old) for gain in (0.9, 1.1))
    points = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    assert not old.contains(points).all()
    assert (certify.check(gentler.certificate, loop(0.9), jobs=1).contains(points) == old.contains(points)).all()
    point = [harsher.point[name] for name in "xy"]
    assert old.contains(point)
    assert not old.contains(loop(1.1).step(point))
    with pytest.raises(certify.InputError, match="in the states x, y"):
        audit(problem("x = [-1, 1]", 'x = "x/2"'), set_of=old)


@pytest.mark.parametrize(
    "tables",
    [{"definitions": 'unused = "sqrt(x + 0.25)"'}, {"constraints": 'c = "x + 0*log(x + 0.25) <= 1"'}],
    ids=["a root", "a logarithm"],
)
@pytest.mark.parametrize("steps", [0, 2])
def test_an_earlier_set_ends_where_its_problem_is_undefined(tables, steps):
    """The set is [-0.25, 1], though each of its rows holds on [-1, 1]."""
    rows = [{"terms": {"1": sign}, "bound": "1"} for sign in ("1", "-1")]
    written = {"kind": "rows", "observables": [[0, "x"], [int(not steps), "x"]], "rows": rows, "pull_back": steps}
    top = {"format": "certify-certificate", "version": 2, "claims": {"invariant": {"set": written}}}
    old = certify.Certificate(json.dumps(top | {"problem": problem("x = [-1, 1]", 'x = "x/2"', **tables).text}))
    mirrored = audit(problem("x = [-1, 1]", 'x = "-x"'), set_of=old)
    assert mirrored.verdict == "refuted"
    assert old.contains([mirrored.point["x"]])
    kept = audit(problem("x = [-1, 1]", 'x = "x^2/2"'), set_of=old).certificate
    assert kept.contains([[-0.3], [-0.2], [1]]).tolist() == [False, True, True]


def test_an_earlier_set_may_jump_and_may_need_definitions(monkeypatch):
    old = audit(HALVING, "sin(x + y)^2 + sin(x + y) + where(x >= 0, x, -2*x) <= 5").certificate
    points = np.random.default_rng(0).uniform(-9, 9, (200, 2))
    monkeypatch.setattr("certify.api.earlier_set.LONGEST_WRITTEN_OUT", 0)
    new = audit(problem("x = [-9, 9]; y = [-9, 9]", 'x = "x/3"; y = "y/3"'), set_of=old).certificate
    assert "earlier0" in new.problem.text
    assert (new.contains(points) == old.contains(points)).all()


def test_matrices_may_act_on_observables():
    lifted = audit(HALVING, polytope=([[0, 0, 2]], [1]), observables="x^2 + y^2")
    assert (lifted.verdict, lifted.conditions) == ("proved", ["2*(x^2 + y^2) <= 1"])
    assert audit(HALVING, ellipsoid=np.eye(3), level=1, observables="x*y").conditions == ["x^2 + y^2 + (x*y)^2 <= 1"]
