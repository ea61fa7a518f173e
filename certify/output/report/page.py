"""The report: one HTML file that loads nothing and runs nothing."""

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from matplotlib.figure import Figure

from certify import __version__
from certify.certificate.membership import Membership
from certify.certificate.set_points import held_parts
from certify.checker.claims import statements
from certify.checker.document import Document
from certify.checker.further.terminal import read_terminal_cost
from certify.checker.kinds.certified_set import CertifiedSet
from certify.output import terminal
from certify.output.report.controller import controller_picture
from certify.output.report.covers import cover_picture, leaf_count
from certify.output.report.initial import FAILS, Subject, plane_picture, time_picture
from certify.output.report.pictures import main_picture, orbits_picture
from certify.output.report.scene import Scene, View
from certify.output.report.style import PROVED, SIMULATED, rendered
from certify.problem.model import System

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = f"""
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 58rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }}
h1 {{ margin-bottom: 1rem }} h2 {{ margin: 2rem 0 .5rem; font-size: 1.25rem }}
.refuted {{ border: 2px solid {FAILS}; background: #fbeeee }} .refuted h2 {{ color: {FAILS}; margin-top: 0 }}
.proved, .estimated, .refuted {{ padding: .75rem 1.25rem; margin: 1rem 0; border-radius: 6px }}
.proved {{ border: 2px solid {PROVED}; background: #edf4fb }} .proved h2 {{ color: {PROVED}; margin-top: 0 }}
.estimated {{ border: 2px dashed {SIMULATED} }} .estimated h2 {{ color: {SIMULATED}; margin-top: 0; font-size: 1rem }}
ul {{ margin: .5rem 0; padding-left: 1.25rem }} th {{ text-align: left; padding-right: 1.5rem; vertical-align: top }}
th {{ font-weight: 600; overflow-wrap: normal }} summary {{ cursor: pointer; margin: .5rem 0 }}
pre {{ background: #f6f6f6; padding: 1rem; font-size: .85rem; white-space: pre-wrap }}
figure {{ margin: 1rem 0; text-align: center; break-inside: avoid }} img {{ max-width: 100%; height: auto }}
figcaption, footer {{ color: #555; font-size: .9rem; text-align: left }} footer {{ margin-top: 2rem }}
"""


def page(
    document: Document,
    text: str,
    description: CertifiedSet | None,
    scene: Scene | None,
    views: Sequence[View],
    subject: Subject | None,
) -> str:
    """The report on a certificate that the checker has accepted. `text` is its file.

    It draws the `subject` of a claim on the initial set, or else the scene.
    """
    parts = [
        '<section class="proved">\n<h2>Accepted: every claim is proved</h2>',
        f"<ul>{''.join(f'<li>{_text(line)}</li>' for line in statements(document))}</ul>",
        _table(_facts(description)) if description else "",
        "</section>",
    ]
    held = (
        held_parts(document.system, Membership(document.system, description))
        if description and document.system.set_points
        else {}
    )
    if notes := document.notes | terminal.set_point_facts(held):
        parts += ['<section class="estimated">\n<h2>Notes of the search, not proved</h2>', _table(notes)]
        parts.append("</section>")
    parts += _orbits(subject) if subject else []
    parts += _pictures(scene, views) + _controller(document, scene, views) if scene else []
    parts += _problem(document.system)
    if description:
        parts += ["<h2>The proof</h2>", _folded("The observables and the rows", terminal.set_lines(description))]
        parts += [_cover(scene)] if scene else []
    parts.append(
        f"<footer>Written by certify {__version__}. A report can be edited, so the proof is the certificate: run "
        f"<code>certify check</code> on it. Its SHA-256 is {hashlib.sha256(text.encode()).hexdigest()}.</footer>"
    )
    return _whole(document.system, parts)


def failure_page(subject: Subject, facts: Mapping[str, str]) -> str:
    """The report on an orbit that fails."""
    assert subject.orbit
    reason = _text(subject.orbit.reason)
    verdict = f'<section class="refuted">\n<h2>Refuted: {reason}</h2>\n{_table(facts)}\n</section>'
    footer = f"<footer>Written by certify {__version__}, which replayed this orbit in exact intervals.</footer>"
    return _whole(subject.system, [verdict, *_orbits(subject), *_problem(subject.system), footer])


def _whole(system: System, parts: Sequence[str]) -> str:
    name = _text(system.name)
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{name}: certify report</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{name}</h1>",
    ]
    return "\n".join([*head, *parts, "</body>\n</html>\n"])


def _problem(system: System) -> list[str]:
    file = _folded("The problem file", system.text.expandtabs().splitlines())
    return ["<h2>The problem as read</h2>", _block(terminal.problem_lines(system)[1:]), file]


def _orbits(subject: Subject) -> list[str]:
    if subject.orbit:
        title = "The orbit that fails"
        plane = "The cross marks where it fails. The limit that it breaks is drawn there."
        time = "The states, what the other limits bound, and the disturbances that drive it."
    else:
        title, plane = "The tubes", "Each shape holds one piece of the initial set at one step, under all disturbances."
        time = "The range of the tubes at each step, in each state and in what the other limits bound."
        time += " A tube stops at the horizon, outside the box, or in a set that is proved to keep it safe."
    figures = [_figure(plane_picture(subject), title, plane)] if len(subject.plane) == 2 else []
    return [f"<h2>{title}</h2>", *figures, _figure(time_picture(subject), "Against time", time)]


def _facts(description: CertifiedSet) -> dict[str, str]:
    facts = {"depth": f"{description.depth} (how often a membership test applies f)"}
    facts["rows of the core" if description.pull_back else "rows"] = f"{len(description.rows):,}"
    return facts | {name: str(size) for name, size in description.sizes().items()}


def _pictures(scene: Scene, views: Sequence[View]) -> list[str]:
    caption = "The hatched set holds the grid points whose simulated orbits stay in X. It is an estimate."
    if len(scene.point) > 2:
        caption += " Each panel is a slice, with the other states held fixed."
    if len(scene.point) == 1:
        caption += " The black curve is f."
    if not scene.margins:
        caption = f"This certificate describes no set S. {caption}"
        return ["<h2>The limits</h2>", _figure(main_picture(scene, views), "X and the simulated maximal set", caption)]
    caption = f"The solid set is S, drawn on a grid from its proved description. {caption}"
    if scene.tubes:
        caption += " S is drawn as far as its tubes confirm it, and the orbits start from the edge of its core."
    disturbed = ", under random disturbances" if scene.system.disturbances else ""
    return [
        "<h2>The set</h2>",
        _figure(main_picture(scene, views), "S within X, against the simulated maximal set", caption),
        _figure(orbits_picture(scene, views), "Orbits over time", f"Simulated orbits from the edge of S{disturbed}."),
    ]


def _controller(document: Document, scene: Scene, views: Sequence[View]) -> list[str]:
    if not (scene.system.plant and scene.margins):
        return []
    cost = read_terminal_cost(document)
    caption = "Level lines within S, in the slices above. The star marks the target, or its shadow on the slice."
    title = "The law and the terminal cost" if cost else "The law"
    weight = terminal.terminal_cost_lines(document)
    return [
        f"<h2>{title}</h2>",
        _figure(controller_picture(scene, views, cost), title, caption),
        _folded(weight[1], weight[2:]) if weight else "",
    ]


def _cover(scene: Scene) -> str:
    if slopes := scene.claim.get("slopes"):
        boxes = sum(leaf_count(each["cover"]) for each in slopes)
        return f"<p>The proof bounds the slopes of f on nested polytopes. Boxes in their covers: {boxes:,}.</p>"
    trees: list[str] = scene.claim["covers"]
    if not trees:
        return "<p>The proof needs no cover.</p>"
    largest = max(trees, key=leaf_count)
    if scene.claim["set"]["kind"] == "returning":
        boxes = sum(map(leaf_count, trees))
        return f"<p>The proof follows a tube from each piece of a core until it is back. Pieces: {boxes:,}.</p>"
    which = "The cover" if len(trees) == 1 else f"The largest of {len(trees)} covers"
    if leaf_count(largest) == 1:
        return f"<p>{which} is a single box.</p>"
    if "offsets" in scene.claim:
        return f"<p>{which} has {leaf_count(largest):,} boxes, in coordinates that move with the targets.</p>"
    caption = (
        f"{which}, of {leaf_count(largest):,} boxes. On each, the checker proved the bound that invariance rests on, "
        "or that no point of the core lies in it."
    )
    return _figure(cover_picture(scene, largest), "The boxes of the cover", caption)


def _figure(figure: Figure, alternative: str, caption: str) -> str:
    picture = base64.b64encode(rendered(figure, "png", 160)).decode()
    return (
        f'<figure><img alt="{alternative}" width="{figure.get_figwidth() * 100:.0f}" '
        f'src="data:image/png;base64,{picture}">\n<figcaption>{caption}</figcaption></figure>'
    )


def _text(text: str) -> str:
    return escape(terminal.harmless(text))


def _table(entries: Mapping[str, str]) -> str:
    rows = (f"<tr><th>{_text(key)}</th><td>{_text(value)}</td></tr>" for key, value in entries.items())
    return f"<table>{''.join(rows)}</table>"


def _block(lines: Iterable[str]) -> str:
    return "<pre>" + "\n".join(map(_text, lines)) + "</pre>"


def _folded(title: str, lines: Iterable[str]) -> str:
    return f"<details><summary>{title}</summary>{_block(lines)}</details>"
