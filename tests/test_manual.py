"""Runs the manual: every sh and python block of a page, in order, in an empty folder.

A toml block is saved under the file name that the text before it gives. A command that is to fail says "exit N".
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
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?P<before>.*?)^```(?P<language>\w*)\n(?P<code>.*?)^```$", re.DOTALL | re.MULTILINE)


def as_script(code):
    expect = r'status=0; \1 || status=$?; test "$status" = \2'
    return "set -eo pipefail\n" + re.sub(r"^(.*?)\s+#.*\bexit (\d).*$", expect, code, flags=re.MULTILINE)


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(sh|python)", page.read_text())], ids=lambda page: page.name
)
def test_the_page_works_as_typed(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    steps = []  # consecutive python blocks share their variables
    for block in BLOCK.finditer(page.read_text()):
        if block["language"] == "toml" and (names := re.findall(r"`(\w+\.toml)`", block["before"])):
            (tmp_path / names[-1]).write_text(block["code"])
        elif block["language"] == "sh":
            steps.append(["bash", "-c", as_script(block["code"])])
        elif block["language"] == "python" and steps and steps[-1][0] == sys.executable:
            steps[-1][-1] += block["code"]
        elif block["language"] == "python":
            steps.append([sys.executable, "-c", block["code"]])
    for words in steps:
        environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, f"{words[-1]}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "proofs" / "README.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'\]\(([\w./-]+)(?:#[\w-]*)?\)|src="([\w./-]+)"', page.read_text())
    assert [target for pair in targets for target in pair if target and not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", [command.__name__.rpartition(".")[2] for command in COMMANDS])
def test_each_command_has_an_example_and_a_place_in_the_manual(name):
    assert f"example:\n  certify {name} " in certify(name, "--help").out
    assert f"| `{name} " in (ROOT / "docs" / "commands.md").read_text()
