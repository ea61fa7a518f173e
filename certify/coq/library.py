"""The files of theories/ as one text, so that an export needs no other file of ours."""

import re
from importlib.resources import files

_OURS = re.compile(r"^Require Export ([\w ]+)\.$", re.MULTILINE)
_OTHERS = re.compile(r"^From (\w+) Require (Export |Import )?([\w ]+)\.$", re.MULTILINE)


def source(name: str) -> str:
    return files("certify.coq").joinpath("theories", f"{name}.v").read_text(encoding="utf-8")


def words(statement: str) -> tuple[str, str]:
    """The file `Statement` in two parts: what this text uses, and the rest."""
    needed, used, rest = _words_of(statement), list[str](), list[str]()
    for paragraph in reversed(source("Statement").strip().split("\n\n")):
        names = set(re.findall(r"^(?:Definition|Fixpoint) (\w+)", paragraph, re.MULTILINE))
        if names and not names & needed:
            rest.insert(0, paragraph)
        else:
            used.insert(0, paragraph)
            needed |= _words_of(paragraph)
    return "\n\n".join(used), "\n\n".join(rest)


def _words_of(text: str) -> set[str]:
    """Outside its comments."""
    return set(re.findall(r"\w+", re.sub(r"\(\*.*?\*\)", "", text, flags=re.DOTALL)))


def checker(*roots: str) -> str:
    """The module `Checker`, in which each file is a module, after those that it needs.

    It has just what the roots need. `Statement` is left out, since an export opens with it.
    """
    modules: dict[str, str] = {"Statement": ""}
    libraries: dict[str, None] = {}

    def ours(match: re.Match[str]) -> str:
        names = [name for name in match[1].split() if name != "Statement"]
        for name in names:
            include(name)
        return f"Export {' '.join(names)}." if names else ""

    def others(match: re.Match[str]) -> str:
        libraries[f"From {match[1]} Require {match[3]}."] = None  # Coq loads libraries only outside modules
        return f"{match[2]}{match[3]}." if match[2] else ""

    def include(name: str) -> None:
        if name not in modules:
            text = _OTHERS.sub(others, _OURS.sub(ours, source(name)))
            modules[name] = f"Module {name}.\n{text}End {name}.\n"

    for root in roots:
        include(root)
    return "\n".join([*libraries, "Module Checker.", *modules.values(), f"Export {' '.join(roots)}.", "End Checker.\n"])
