"""Imports point one way. Those inside functions count too. CONTRIBUTING.md has the map."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from certify.checker import PUBLIC

SOURCE = Path(__file__).parents[1] / "certify"
CHAIN = ["problem", "checker", "arithmetic", "sets", "covers", "dynamics", "proving", "lifting", "search"]
MAY_IMPORT = {name: set(CHAIN[:place]) for place, name in enumerate(CHAIN)} | {
    "arithmetic": {"problem"},  # so that the search and the checker cannot share a fault of rounding
    "extras": {"problem"},
    "examples": {"problem"},
    "workers": {"problem", "extras"},
    "frontends": {"problem", "extras", "arithmetic"},
    "certificate": {"problem", "checker", "arithmetic", "sets"},
    "output": {"problem", "extras", "checker", "arithmetic", "sets", "covers", "certificate"},
}
MAY_IMPORT["search"].add("certificate")
MAY_IMPORT["coq"] = {*MAY_IMPORT["output"], "output"}
MAY_IMPORT["api"] = set(MAY_IMPORT)
MAY_IMPORT["cli"] = {"api", "problem", "sets", "examples", "workers", "frontends", "certificate", "output"}
MAY_IMPORT["__main__"] = {"cli"}
TUPLE_METHODS = {"_replace", "_asdict", "_fields", "_make"}

MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in SOURCE.rglob("*.py")
    if path != SOURCE / "__init__.py"  # it imports nothing until a public name is asked for
}


def imported(tree):
    """Each (module, name) of certify that is used. Where a whole module is imported, its attributes are the names."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("certify.") for alias in node.names), "write: from certify… import …"
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "write the whole path"
            package, _, module = node.module.partition(".")
            for alias in node.names if package == "certify" else ():
                if (whole := f"{module}.{alias.name}".lstrip(".")) in MODULES:
                    uses = [use for use in attributes(tree) if owner(use) == (alias.asname or alias.name)]
                    yield from ((whole, use.attr) for use in uses)
                    yield whole, None
                elif alias.name != "__version__":
                    yield module, alias.name


def attributes(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]


def owner(attribute):
    return getattr(attribute.value, "id", None)


def private_uses(tree):
    """Private members that the module uses, though none of its own classes has them."""
    own = {node.attr for node in attributes(tree) if owner(node) in ("self", "cls")}
    own |= {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    libraries = {alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names}
    used = {node.attr for node in attributes(tree) if owner(node) not in libraries}
    return {name for name in used - own - TUPLE_METHODS if name.startswith("_") and not name.endswith("__")}


IMPORTS = sorted({(user, *each) for user, tree in MODULES.items() for each in imported(tree)}, key=str)


def top(module):
    return module.split(".")[0]


def test_imports_point_to_lower_layers():
    assert set(map(top, MODULES)) == set(MAY_IMPORT)
    TopologicalSorter(MAY_IMPORT).prepare()
    assert [each for each in IMPORTS if top(each[1]) not in {top(each[0]), *MAY_IMPORT[top(each[0])]}] == []


def test_no_modules_import_each_other_in_a_circle():
    edges = {(user, used) for user, used, _ in IMPORTS}
    TopologicalSorter({name: {used for user, used in edges if user == name} for name in MODULES}).prepare()


def test_only_the_pipeline_joins_the_questions_of_the_search():
    pairs = {(user, used) for user, used, _ in IMPORTS if top(user) == top(used) == "search"}
    across = {(user.split(".")[1], used.split(".")[1]) for user, used in pairs}
    assert [(user, used) for user, used in across if user not in (used, "pipeline") and used != "aim"] == []


def test_outsiders_use_only_the_public_names_of_the_checker():
    used = {(module, name) for user, module, name in IMPORTS if top(module) == "checker" != top(user) and name}
    assert used - {(f"checker.{module}", name) for module, names in PUBLIC.items() for name in names} == set()


def test_no_private_name_is_imported():
    assert [each for each in IMPORTS if (each[2] or "").startswith("_")] == []


def test_api_and_cli_use_no_private_member_of_another_module():
    found = {name: private_uses(tree) for name, tree in MODULES.items() if top(name) in ("api", "cli")}
    assert {name: members for name, members in found.items() if members} == {}


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("def f():\n from certify.api.run import run", ("api.run", "run")),
        ("from certify.checker.enclosing import taylor as t\nt.Model", ("checker.enclosing.taylor", "Model")),
        ("from certify import audit", ("", "audit")),
    ],
)
def test_a_hidden_import_is_seen(text, found):
    assert found in set(imported(ast.parse(text)))


def test_a_private_member_is_seen():
    assert private_uses(ast.parse("import os\nos._exit(run()._document._replace(a=self._own))")) == {"_document"}


def test_a_plain_run_loads_no_scipy():
    """It takes longer to load than most runs take."""
    code = (
        "import sys, certify; certify.run(certify.Problem.example('building'), jobs=1); print('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"
