"""Replaying certificates in Coq: `coq.py [CERT ...]`, by default those that `run` finds for the bundled problems.

Every file starts by proving the checker sound. That part is compiled once, and the table has the rest.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import table

import certify
from certify import examples
from certify.checker.document import read_document
from certify.coq import library
from certify.coq.theorem import content, parts

HEADER = ["Problem", "States", "Set", "Rows", "Leaves", "Replay, s"]
WHOLE = ("building", "cartpole")


def compiled(path: Path, text: str) -> str:
    """The CPU seconds that coqc takes."""
    path.write_text(text, encoding="utf-8")
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(["coqc", "-noglob", path.name], cwd=path.parent, timeout=3600, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return "fails" if done.returncode else f"{after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime:.0f}"


def replayed(name: str, text: str, folder: Path, remarks: list[str]) -> list[object]:
    document = read_document(text)
    claim, initial, cost = (document.claims.get(key, {}) for key in ("invariant", "initial", "terminal_cost"))
    trees = [*claim.get("covers", []), *initial.get("covers", []), cost.get("cover", "")]
    trees += [phase["cover"] for phase in claim.get("slopes", [])]
    leaves = sum((len(tree.split()) + 1) // 2 for tree in trees)
    kind, rows = (claim["set"]["kind"], certify.Certificate(text).rows) if claim else ("none", 0)
    row = [f"`{name}`", len(document.system.states), kind, rows, f"{leaves:,}"]
    try:
        statement, theories, proof, *_ = parts(document)
    except certify.InputError as refusal:
        return [*row, refusal]
    if not (shared := folder / f"Shared{''.join(theories)}.v").exists():
        seconds = compiled(shared, library.source("Statement") + library.checker(*theories))
        remarks.append(f"The checker up to {' and '.join(theories)} takes {seconds} s.")
    if name in WHOLE:
        remarks.append(f"The whole file of {name} takes {compiled(folder / 'whole.v', content(document))} s.")
    return [*row, compiled(folder / "replay.v", f"Require Import {shared.stem}.\n{statement}{proof}")]


def found(name: str) -> str | None:
    try:
        return certify.run(certify.Problem.example(name)).text
    except certify.CertifyError:
        return None


def main(folder: Path, *given: str) -> None:
    if not shutil.which("coqc"):
        print("Coq is not installed.\n")
        return
    files = [(Path(path).name.partition(".")[0], Path(path).read_text(encoding="utf-8")) for path in given]
    remarks: list[str] = []
    texts = files or ((name, found(name)) for name in examples.names())
    table(HEADER, (replayed(name, text, folder, remarks) for name, text in texts if text))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(*remarks, f"No process took more than {peak:.0f} MB.\n", sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *sys.argv[1:])
