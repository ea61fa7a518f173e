"""The checker, in CPU time with one job: `checking.py [FOLDER]`.

It checks the default certificates of the bundled problems. FOLDER keeps them for the next run.
"""

import json
import resource
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

from measure import HERE, python, table

LARGE, HALVINGS = "quadrotor", 5  # the large cover is this problem's, with each leaf cut into 2^5


def measured(certificate: Path, way: str = "default") -> dict[str, float]:
    return json.loads(python(Path(__file__).resolve(), "--inside", certificate, way)[0].stdout)


def inside(certificate: str, way: str) -> None:
    """Checks in this process, with numpy already loaded, and times the covers of the rows apart."""
    import numpy  # noqa: F401

    from certify.checker.claims import check_document
    from certify.checker.document import read_document
    from certify.checker.enclosing import cover
    from certify.problem.errors import Rejected
    from certify.problem.work import Work

    figures = {"seconds": 0.0, "leaves": 0, "exact": 0, "accepted": True}
    check_cover, judge = cover.check_cover, cover._judge

    def timed(tree: str, *rest: object) -> None:
        started = time.process_time()
        check_cover(tree, *rest)
        figures["seconds"] += time.process_time() - started
        figures["leaves"] += tree.count("s") + 1

    def counted(*arguments: list[object]) -> list[bool]:
        figures["exact"] += len(arguments[-1])
        return judge(*arguments)

    cover.check_cover, cover._judge = timed, counted
    if way == "always":
        cover.WORTH_A_PASS = 0
    try:
        check_document(
            read_document(Path(certificate).read_text("utf-8")), Work(exact=True) if way == "exact" else Work()
        )
    except Rejected:
        figures["accepted"] = False
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(figures | {"megabytes": peak / (1e6 if sys.platform == "darwin" else 1e3)}))


def refined(tree: str, variables: int) -> str:
    given, waiting, tokens = iter(tree.split()), deque([("", 0)]), []
    while waiting:
        reason, halvings = waiting.popleft()
        token = reason or next(given)
        if token.startswith("s"):
            waiting += [("", 0)] * 2
        elif halvings < HALVINGS:
            waiting += [(token, halvings + 1)] * 2
            token = f"s{halvings % variables}"
        tokens.append(token)
    return " ".join(tokens)


def large_row(certificate: Path, folder: Path) -> list[str]:
    written = json.loads(certificate.read_text("utf-8"))
    claim = written["claims"]["invariant"]
    claim["covers"] = [refined(tree, 6) for tree in claim["covers"]]
    (folder / "large.json").write_text(json.dumps(written), "utf-8")
    figures = measured(folder / "large.json")
    assert figures["accepted"]
    return [
        f"{each:,.0f}" for each in (figures["leaves"], figures["leaves"] / figures["seconds"], figures["megabytes"])
    ]


def agreement_row(certificates: dict[str, Path]) -> list[object]:
    """The pass runs here on every cover, however small."""
    both = [[measured(path, way) for way in ("always", "exact")] for path in certificates.values()]
    totals = (f"{sum(first[key] for first, _ in both):,}" for key in ("leaves", "exact"))
    return [len(both), sum(first["accepted"] and second["accepted"] for first, second in both), *totals]


def main(folder: Path, kept: Path | None = None) -> None:
    kept, certificates = kept or folder, {}
    for problem in sorted(HERE.parent.glob("certify/examples/*.toml")):
        path = kept / f"{problem.stem}.cert.json"
        if not path.exists() and not path.with_name(f"{problem.stem}.txt").exists():
            finished, _ = python("-m", "certify", "run", problem, "-o", path, "--jobs", 1)
            path.with_name(f"{problem.stem}.txt").write_text(finished.stdout, "utf-8")
        if path.exists():  # some bundled problems have no invariant set
            certificates[problem.stem] = path
    table(["Leaves of a six-state cover", "Leaves a second", "MB"], [large_row(certificates[LARGE], folder)])
    table(["Certificates", "Accepted both ways", "Leaves", "Left to the exact code"], [agreement_row(certificates)])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--inside"]:
        inside(*sys.argv[2:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch), Path(sys.argv[1]).resolve() if sys.argv[1:] else None)
