import json
import os

import pytest
from commands import certify
from proved import proved

from certify import examples
from certify.problem.errors import Rejected


@pytest.fixture
def building(tmp_path):
    path = tmp_path / "building.toml"
    path.write_text(certify("example", "building").out)
    return path


@pytest.fixture
def certificate(tmp_path):
    proved("building").save(path := tmp_path / "set.json")
    return path


def test_run_writes_a_certificate_that_checks(building):
    status, out, err = certify("run", building)
    written = building.with_suffix(".cert.json")
    assert status == 0
    for fact in ("S ⊆ X", "depth", "rows", "mismatch bound", "estimated coverage", str(written)):
        assert fact in out
    assert "checking the certificate" in err
    assert written.stat().st_size < 1_000_000
    assert certify("check", written, "--problem", building)[:2] == (
        0,
        "Accepted: every claim is proved.\n  S is not empty, S ⊆ X, and for every x in S, f(x) is defined and in S.\n",
    )


def test_a_run_repeats(building, certificate):
    certify("run", building, "--jobs", 2)
    assert building.with_suffix(".cert.json").read_text() == certificate.read_text()


def test_show(certificate):
    shown = json.loads(certify("show", certificate, "--json").out)
    assert (shown["depth"], shown["rows"]) == (2, len(shown["inequalities"]))
    assert shown["inequalities"] == json.loads(certificate.read_text())["claims"]["invariant"]["set"]["rows"]
    text = certify("show", certificate).out
    assert "total_flow: u1 + u2 <= 2" in text
    assert "not checked here" in text


def test_show_states_the_margin_and_the_sampling(tmp_path):
    path = tmp_path / "p.toml"
    path.write_text(
        'name = "a\\u001b[2J\\nb"\n[states]\nx = [-1, 1]\n[dynamics]\nx = "-x"\n'
        '[discretize]\nmethod = "euler"\nstep = 0.1\n[constraints]\nc = "x < 0.5"\n'
    )
    assert certify("run", path).status == 0
    text = certify("show", tmp_path / "p.cert.json").out
    assert "margin of 1e-12" in text
    assert "sampling instants" in text
    assert "Problem: a\\x1b[2J\\nb\n" in text


def test_contains(certificate, tmp_path):
    (points := tmp_path / "points.csv").write_text("x2,x1\n0,0\n14,-7\n0,15.5\n")
    assert certify("contains", certificate, points)[:2] == (0, "inside\noutside\noutside\n")


def test_a_certificate_of_another_problem_is_rejected(certificate, building):
    building.write_text("# a comment\n" + building.read_text().replace(" + ", "+"))
    assert certify("check", certificate, "--problem", building).status == 0
    building.write_text(building.read_text().replace("0.5246", "0.5247"))
    status, out, _ = certify("check", certificate, "--problem", building)
    assert (status, "another problem" in out) == (1, True)


def test_undecided_leaves_an_older_file_whole(tmp_path):
    (path := tmp_path / "growth.toml").write_text('[states]\nx = [-1, 1]\n[dynamics]\nx = "2*x"')
    (older := tmp_path / "growth.cert.json").write_text("older")
    status, out, _ = certify("run", path)
    assert (status, older.read_text()) == (3, "older")
    assert "unstable" in out


def test_an_interrupted_write_leaves_an_older_file_whole(building, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (older := building.with_suffix(".cert.json")).write_text("older")
    monkeypatch.setattr(os, "fsync", interrupt)
    assert certify("run", building, "--coverage", 0.1).status == 130
    assert older.read_text() == "older"
    assert sorted(building.parent.iterdir()) == [older, building]


def test_nothing_is_written_unless_the_checker_accepts(tmp_path, monkeypatch):
    def reject(*_):
        raise Rejected("cover", "planted")

    (path := tmp_path / "p.toml").write_text(examples.text("shear"))
    monkeypatch.setattr("certify.api.check.check_document", reject)
    status, out, _ = certify("run", path, "--max-depth", 0)
    assert (status, list(tmp_path.iterdir())) == (3, [path])
    assert "the checker did not accept it" in out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.0086*x1", "0.0086*xl", "[dynamics] x1: unknown name 'xl'; the nearest known one is 'x"),
        ("+ 0.8140", "+ u1", "[definitions] u1: a cycle of definitions"),
        ('x2 = "-0.0413', '#x2 = "-0.0413', "[dynamics] x2: missing equation"),
        ("[-7, 15]", "[15, -7]", "[states] x1: low (15) is above high (-7)"),
        ("[constraints]", "[constraint]", "unknown table [constraint]"),
    ],
)
def test_a_broken_problem_gets_one_message(building, old, new, message):
    building.write_text(building.read_text().replace(old, new))
    status, out, err = certify("run", building)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert f"{building}: {message}" in err


@pytest.mark.parametrize("command", ["check", "show", "contains"])
def test_a_file_that_is_no_certificate(building, command):
    status, _, err = certify(command, building)
    assert (status, f"{building}: not a certificate" in err) == (2, True)


@pytest.mark.parametrize(
    "options", [["--coverage", 99], ["--max-depth", -1], ["--time-limit", 0], ["--jobs", 0], ["-o", "nowhere/c.json"]]
)
def test_bad_options(building, options):
    status, _, err = certify("run", building, *options)
    assert (status, err.startswith("certify: error: ")) == (2, True)


def test_the_problem_is_never_overwritten(building):
    assert certify("run", building, "-o", building).status == 2
    assert building.read_text() == examples.text("building")


def test_examples_are_listed_and_suggested():
    assert "Two-zone building" in certify("example").out
    status, _, err = certify("example", "bilding")
    assert (status, "'building'" in err) == (2, True)
