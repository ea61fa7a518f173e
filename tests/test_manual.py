"""Runs the manual: every sh, console and python block of a page, in order, in an empty folder.

A toml block is saved under the file name that the text before it gives. A command that is to fail says "exit N", unless
it is shown to be refuted. In a console block, the lines shown below a command must be printed, in that order.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import certify

from certify.cli import COMMANDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_CODE = [page for page in PAGES if re.search("```(sh|console|python)", page.read_text())]
BLOCK = re.compile(r"(?P<before>.*?)^```(?P<language>\w*)\n(?P<code>.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER = r"(?<![\w.^])-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"


def as_script(code):
    expect = r'status=0; \1 || status=$?; test "$status" = \2'
    return "set -eo pipefail\n" + re.sub(r"^(.*?)\s+#.*\bexit (\d).*$", expect, code, flags=re.MULTILINE)


def console_steps(code):
    for entry in re.split(r"^\$ ", code, flags=re.MULTILINE)[1:]:
        command, *shown = entry.splitlines()
        refuted = re.search(r"# refuted|^Refuted", entry, re.MULTILINE)
        yield ["bash", "-c", as_script(command.partition(" #")[0] + " # exit 1" if refuted else command)], shown


def not_printed(shown, printed, command):
    """The first line shown that is missing. Spacing may differ, and so may a number that the command did not give."""
    typed, lines = re.findall(NUMBER, command), (" ".join(line.split()) for line in printed.splitlines())
    for line in filter(str.strip, shown):
        pieces = re.split(f"({NUMBER})", " ".join(line.split()))
        pattern = "".join(NUMBER if i % 2 and each not in typed else re.escape(each) for i, each in enumerate(pieces))
        if not any(re.fullmatch(pattern, each) for each in lines):
            return line
    return None


def test_only_the_figures_of_a_search_may_differ_from_those_shown():
    shown = ["Proved: x1 <= 0.7", "", "  scaled by  1.162"]
    assert not_printed(shown, "Proved: x1 <= 0.7\nmore\nscaled by 1.2", "--level 0.7") is None
    for wrong in ("Refuted: x1 <= 0.7", "Proved: x2 <= 0.7", "Proved: x1 <= 0.8"):
        assert not_printed(shown, f"{wrong}\nscaled by 1.162", "--level 0.7") == shown[0]
    assert not_printed(shown, "scaled by 1.162\nProved: x1 <= 0.7", "") == shown[2]


def test_pages_with_code_are_found():
    assert {"tutorial", "how-to", "reference"} <= {page.parent.name for page in WITH_CODE}


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_page_works_as_typed(page, tmp_path):
    if "import onnx" in page.read_text():
        pytest.importorskip("onnx")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    steps = []  # the words of each, and the output shown; consecutive python blocks share their variables
    for block in BLOCK.finditer(page.read_text()):
        if block["language"] == "toml" and (names := re.findall(r"`(\w+\.toml)`", block["before"])):
            (tmp_path / names[-1]).write_text(block["code"])
        elif block["language"] == "sh":
            steps.append((["bash", "-c", as_script(block["code"])], []))
        elif block["language"] == "console":
            steps += console_steps(block["code"])
        elif block["language"] == "python" and steps and steps[-1][0][0] == sys.executable:
            steps[-1][0][-1] += block["code"]
        elif block["language"] == "python":
            steps.append(([sys.executable, "-c", block["code"]], []))
    for words, shown in steps:
        environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, f"{words[-1]}\n{done.stdout}\n{done.stderr}"
        assert not_printed(shown, done.stdout, words[-1]) is None, f"{words[-1]}\n{done.stdout}"


@pytest.mark.parametrize("name", [command.__name__.rpartition(".")[2] for command in COMMANDS])
def test_each_command_has_an_example_and_a_place_in_the_manual(name):
    assert f"example:\n  certify {name} " in certify(name, "--help").out
    assert f"| `{name} " in (ROOT / "docs/reference/commands.md").read_text()
