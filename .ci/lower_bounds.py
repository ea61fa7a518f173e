"""Prints each requirement of pyproject.toml, extras included, pinned at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [requirement for extra in project["optional-dependencies"].values() for requirement in extra]
for requirement in [*project["dependencies"], *extras]:
    if bounded := re.fullmatch(r"([\w.-]+)>=([\d.]+)(,.*)?", requirement.replace(" ", "")):
        print(f"{bounded[1]}=={bounded[2]}")
    elif not requirement.startswith(f"{project['name']}["):
        raise SystemExit(f"pyproject.toml: {requirement} has no lower bound")
