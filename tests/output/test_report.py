"""Reports and pictures show the certified set, and keep a problem's text as text."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from commands import certify as command
from flint import fmpq
from proved import problem

import certify
from certify.api.certificate import document_of
from certify.checker.enclosing import cover
from certify.checker.enclosing.intervals import Interval

pytest.importorskip("matplotlib")
from matplotlib import colors, image
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from certify.output.report.covers import leaves
from certify.output.report.style import BEYOND, LIMIT, PROVED_FILL, SIMULATED

BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def painted(pixels, colour):
    return (abs(pixels[..., :3] - colors.to_rgb(colour)) < 0.02).all(-1)


def drawn(certificate, *states, **options):
    """The axes, and a function from points of their plane to the pixels there."""
    canvas = FigureCanvasAgg(Figure((5, 5), dpi=120))
    ax = certificate.plot(states or None, ax=canvas.figure.add_subplot(), **options)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    return ax, lambda points: pixels[tuple(ax.transData.transform(points).astype(int).T[::-1])]


@pytest.mark.parametrize("name", ["lifted", "unbounded", "disturbed"])
def test_the_solid_colour_is_the_certified_set(sample, name):
    ax, pixels = drawn(sample(name))
    points = np.random.default_rng(0).uniform(*np.transpose([ax.get_xlim(), ax.get_ylim()]), (3000, 2))
    inside, solid = sample(name).contains(points), painted(pixels(points), PROVED_FILL)
    assert not (solid & ~inside).any()
    assert solid[inside].mean() > 0.85
    assert inside.mean() > 0.15


def test_a_returning_core_is_solid_only_within_the_limits():
    loop = problem("x = [-2, 2]; y = [-2, 2]", 'x = "x/8"; y = "y/8"', constraints='c = "x + y^3 <= 0.5"')
    unit = [["1", "0"], ["0", "1"]]
    core = {"centre": ["0", "0"], "weight": unit, "widths": ["1", "1"], "ranges": [], "cut": None}
    written = {"kind": "returning", "steps": 1, "generators": 2, "frame": unit, "cores": [core]}
    claims = {"invariant": {"set": written, "witness": ["0", "0"], "covers": ["k1"]}}
    top = {"format": "certify-certificate", "version": 3, "problem": loop.text, "claims": claims}
    _, pixels = drawn(certify.Certificate(json.dumps(top)))
    assert painted(pixels([[0.8, 0.8], [-0.8, -0.6]]), PROVED_FILL).tolist() == [False, True]


def test_the_limits_of_a_flow_are_drawn_as_stated():
    exact = {"constraints": 'c = "x <= 0.5"', "discretize": 'method = "exact"\nstep = 0.5'}
    found = certify.run(problem("x = [-1, 1]; y = [-1, 1]", 'x = "-x"; y = "-y"', **exact), jobs=1)
    system = document_of(found).system
    tightest = float(min(each.bound for each in system.limits if each.name == "c"))
    assert tightest < 0.5
    ax, _ = drawn(found)
    [edge] = [each for each in ax.collections if colors.same_color(each.get_edgecolor()[:1], [LIMIT])]
    assert abs(edge.get_paths()[0].vertices[:, 0].max() - 0.5) < (0.5 - tightest) / 4


def test_what_is_only_simulated_is_hatched(sample):
    system = problem("x = [-1, 1]; y = [-1, 1]", 'x = "x/2"; y = "2*y^3"')
    _, pixels = drawn(certify.audit(system, "x^2 + y^2 <= 0.16", jobs=1).certificate)
    line = np.linspace(0.5, 0.9, 200)
    reddish = [(pixels(np.c_[line, 0 * line + y]) @ [1, 0, -1, 0] > 0.2).mean() for y in (0.6, 0.8)]
    assert 0.1 < reddish[0] < 0.6
    assert reddish[1] == 0
    assert painted(pixels([[1.06, 0.0]]), BEYOND).all()


def test_a_slice_is_labelled_and_taken_where_asked(sample):
    ax, pixels = drawn(sample("hostile"), "double", "θ", at={"t0": 0.8})
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("double", "θ", "t0\xa0=\xa00.8")
    assert painted(pixels([[0.9, 0.55], [0.9, 0.65]]), PROVED_FILL).tolist() == [True, False]
    assert "no grid point is in S" in drawn(sample("hostile"), at={"t0": 1.5})[0].get_title()


def test_one_state_shows_the_set_as_bands(sample):
    _, pixels = drawn(sample("holed"))
    assert painted(pixels([[-0.7, -0.9], [0, -0.9], [0.7, -0.9]]), PROVED_FILL).tolist() == [True, False, True]


def test_a_tiny_set_gets_a_close_up(sample, tmp_path):
    sample("tiny").report(tmp_path / "set.png")
    assert painted(image.imread(tmp_path / "set.png"), PROVED_FILL).mean() > 0.04


def test_pictures_for_a_paper(sample, tmp_path):
    for ending in ("svg", "pdf"):
        sample("hostile").report(tmp_path / f"set.{ending}", ["θ", "t0"])
    assert (tmp_path / "set.pdf").read_bytes().startswith(b"%PDF")
    assert not any(each.tag.endswith("script") for each in ElementTree.parse(tmp_path / "set.svg").iter())


def test_the_report_has_the_verdict_the_problem_and_the_pictures(sample, tmp_path):
    sample("lifted").save(tmp_path / "building.cert.json")
    assert command("report", tmp_path / "building.cert.json").status == 0
    page = Page((tmp_path / "building.html").read_text(encoding="utf-8"))
    for words in ["Accepted: every claim is proved", *sample("lifted").claims, "x1 in [-7, 15]", "boxes. On each"]:
        assert words in page.text
    assert [source[:22] for source in page.sources] == ["data:image/png;base64,"] * 3


def test_a_certificate_without_a_set_has_a_report_but_no_export(tmp_path):
    system = problem("x = [-1, 1]", 'x = "x/2"')
    certificate = certify.assumptions(system, jobs=1).certificate
    certificate.report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "describes no set S" in page.text
    assert all(claim in page.text for claim in certificate.claims)
    with pytest.raises(certify.InputError, match="holds no invariant set"):
        certificate.export(tmp_path / "set.c")


def test_the_drawn_boxes_are_the_checkers_leaves():
    tree = "s0 s2 s1 b s1 x0 s2 x1 b b x3"
    root = [Interval(fmpq(0), fmpq(1))] * 3
    expected = [
        (float(x.low), float(y.low), float(x.high), float(y.high), token != "b")
        for (x, y, z), token in cover.leaves(tree, root, "cover")
        if z.low <= fmpq(3, 4) < z.high
    ]
    found = np.column_stack(leaves(tree, np.zeros(3), np.ones(3), [0, 1], np.array([0, 0, 0.75])))
    assert sorted(map(tuple, found.tolist())) == sorted(expected)
    assert len(expected) == 4


def test_a_browser_shows_the_pictures_and_a_hostile_name_as_text(sample, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs chromium")
    sample("hostile").report(tmp_path / "report.html")
    flags = [*BROWSER_FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1000,1400"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags += ["--dump-dom", f"--screenshot={tmp_path / 'shot.png'}", (tmp_path / "report.html").as_uri()]
    page = Page(subprocess.run([browser, *flags], capture_output=True, check=True, timeout=300).stdout.decode())
    assert "script" not in page.tags
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert "</title><script>alert(1)</script>" in page.text
    assert "</pre><img src=x onerror=alert(1)>" in page.text
    assert not re.search("[\u202e\x1b]", page.text)
    shot = image.imread(io.BytesIO((tmp_path / "shot.png").read_bytes()))
    assert painted(shot, PROVED_FILL).mean() > 0.02
    assert painted(shot, SIMULATED).any()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o set.jpg", "must end in .html"),
        ("--states x,why", "the nearest known one is 'y'"),
        ("--states x,x", "two different ones"),
        ("--states x,y --at y=0", "both shown and held"),
        ("--at y", "expected a state and a number"),
        ("--at y=nan", "finite number"),
    ],
)
def test_a_bad_request_is_explained(sample, words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sample("disturbed").save("c.json")
    status, _, err = command("report", "c.json", *words.split())
    assert (status, message in err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]


def test_a_missing_matplotlib_gets_its_command(sample, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(certify.InputError, match="pip install matplotlib"):
        sample("disturbed").report(tmp_path / "set.png")
