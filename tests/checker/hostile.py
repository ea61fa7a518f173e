"""Certificates that are built to exhaust a checker. Each is a function, since some are large.

`python tests/checker/hostile.py` prints how long `certify check` takes over each, and in how much memory.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

if __name__ == "__main__":
    sys.path[:1] = [str(folder) for folder in Path(__file__).parents[1:3]]

from checker.samples import (
    AUDIT,
    DIRECT,
    IDENTITY,
    MAXIMAL,
    by,
    certificate,
    changed,
    faces,
    row,
    scalar,
    segment,
)

LONG = 10**3800  # near the longest number that may be written


def observing(written, observables):
    box = written["claims"]["invariant"]["box"][:1] + [None] * len(observables)
    return changed(written, "set.observables", [[0, "x"], *observables], "box", box)


def waves(count):
    return " + ".join(f"sin({k}*x)" for k in range(1, count + 1))


def comb(depth):
    return "s0 " + "s0 b " * (depth - 1) + "b b"


def wide(size, dynamics, **claim):
    """The unit cube, with one map for every state."""
    names = [f"x{i}" for i in range(size)]
    problem = "[states]\n" + "".join(f"{name} = [-1, 1]\n" for name in names)
    problem += f'[definitions]\nall = "({" + ".join(names)})/{size}"\nnext = "{dynamics}"\n'
    problem += "[dynamics]\n" + "".join(f'{name} = "next"\n' for name in names)
    return certificate(
        problem,
        set={"kind": "audit", "conditions": []},
        box=[faces(-1, 1, by("linear", {2 * i: 1}), by("linear", {2 * i + 1: 1})) for i in range(size)],
        witness={"point": ["0"] * size, "radius": ["0"] * size},
        limits=[by("identity", {number: 1}) for number in range(2 * size)],
        successors=[by("direct", cover=0)] * (2 * size),
        covers=["b"],
        **claim,
    )


def unrelated_multipliers(count):
    rows = [row({0: -1}, 1), *[row({0: 1}, 1)] * count]
    multipliers = {number: f"1/{LONG + number}" for number in range(1, count + 1)}
    return changed(IDENTITY, "set.rows", rows, "box.0.high_proof", by("linear", multipliers))


def long_square(count, digits):
    terms = " + ".join(f"sin({k}*x)/{10**digits + k}" for k in range(1, count + 1))
    return segment(scalar(f"x/2 + ({terms})^2"))


def unrelated_weight(size):
    weight = [[f"1/{10**29 + size * i + j**2}" for j in range(size)] for i in range(size)]
    ball = {"centre": ["0"] * size, "weight": weight, "ball": None, "slope": None, "inside": None}
    return changed(wide(size, "all/2"), "/claims", {"equilibrium": ball})


# Past a stated limit.
REFUSED = {
    "file of 65 MB": lambda: json.dumps(IDENTITY) + " " * 65_000_000,
    "20 million empty lists": lambda: "[" + "[]," * 20_000_000 + "[]]",
    "number of a million digits": lambda: changed(IDENTITY, "set.rows.0.bound", "1" * 10**6),
    "exponent of a billion": lambda: changed(IDENTITY, "set.rows.0.bound", "1e999999999"),
    "power of a billion": lambda: observing(IDENTITY, [[0, "x^1e9"]]),
    "brackets 1,000 deep": lambda: observing(IDENTITY, [[0, "(" * 1000 + "x" + ")" * 1000]]),
    "observable of 2 MB": lambda: observing(IDENTITY, [[0, "x+" * 10**6 + "x"]]),
    "condition of 2 MB": lambda: changed(AUDIT, "set.conditions", ["x+" * 10**6 + "x <= 1"]),
    "300,000 conditions": lambda: changed(AUDIT, "set.conditions", ["x<=1"] * 300_000),
    "5,001 observables": lambda: observing(IDENTITY, [[0, "x"]] * 5000),
    "observables that each use a long definition": lambda: observing(
        segment(scalar("x/2", more=f'[definitions]\nd = "{waves(1000)}"')), [[0, f"d - d + {k}"] for k in range(4000)]
    ),
    "one long observable 4,000 times": lambda: observing(IDENTITY, [[0, waves(200)]] * 4000),
    "100,001 rows": lambda: changed(IDENTITY, "set.rows", [row({}, 1)] * 100_001),
    "observable 201 steps ahead": lambda: observing(IDENTITY, [[201, "x"]]),
    "200 steps of a big map": lambda: observing(segment(scalar(waves(1500))), [[200, "x"]]),
    "O_200 of a big map": lambda: changed(MAXIMAL, "/problem", scalar(waves(1500)), "set.steps", 200),
    "O_200 of many limits": lambda: changed(
        MAXIMAL,
        *("/problem", scalar("x/2", more="[constraints]\n" + "".join(f'c{k} = "x <= {k}"\n' for k in range(500)))),
        *("set.steps", 200),
    ),
    "200 steps of many guards": lambda: observing(
        segment(scalar(" + ".join(f"1/(x + {k})" for k in range(2, 202)))), [[200, "x"]]
    ),
    "pull-back of 100,001 steps": lambda: changed(IDENTITY, "set.pull_back", 100_001, "/version", 2),
    "tree 401 deep": lambda: changed(DIRECT, "covers", [comb(401)]),
    "tree of 20 million splits": lambda: changed(DIRECT, "covers", ["s0 " * 20_000_000]),
    "identity of a 1,000th power": lambda: segment(scalar("(x + sin(x) + cos(x))^1000")),
    "identity of a long square": lambda: long_square(500, 0),
    "quadratic in 1,000 symbols": lambda: segment(scalar(waves(1000)), successors=[by("quadratic")] * 2),
    "multipliers with unrelated denominators": lambda: unrelated_multipliers(100),
    "weight with unrelated denominators": lambda: unrelated_weight(50),
    "dense Taylor models in 55 variables": lambda: wide(55, " + ".join(f"sin(all/{k} + 1)/900" for k in range(1, 400))),
}

# Within the limits, but with far more work than the time limit allows.
ENDLESS = {
    "a million leaves": lambda: changed(DIRECT, "covers", ["s0 " * (2**19 - 1) + "b " * 2**19]),
    "one leaf of a long orbit": lambda: changed(
        observing(segment(scalar(f"({waves(600)})/2000")), [[200, "x"]]), "defined", 0, "covers", ["b"]
    ),
    "100,000 rows": lambda: changed(
        IDENTITY,
        *("set.rows", [row({0: -1}, 1), *(row({0: 1}, k) for k in range(1, 100_000))]),
        *("successors", [by("identity", {0: "1/2"}), *[by("identity", {1: "1/2"})] * 99_999]),
    ),
    "identity with long coefficients": lambda: long_square(310, 780),
    "dense Taylor models in 200 variables": lambda: wide(200, "sin(" * 50 + "all^999" + ")" * 50),
}


def text_of(build):
    written = build()
    return written if isinstance(written, str) else json.dumps(written)


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hostile.json")
        for name, build in (REFUSED | ENDLESS).items():
            if not os.fork():  # built elsewhere, or the checker's peak memory would start from ours
                path.write_text(text_of(build))
                os._exit(0)
            os.wait()
            start = time.perf_counter()
            limit = ["--time-limit", "2"] if name in ENDLESS else []
            command = [sys.executable, "-m", "certify", "check", path, *limit]
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, cwd=sys.path[1]) as child:
                said = child.stdout.read().decode().strip()
                _, status, usage = os.wait4(child.pid, 0)
            print(
                f"{name:45} exit {os.waitstatus_to_exitcode(status)} {time.perf_counter() - start:5.1f} s"
                f" ({usage.ru_utime + usage.ru_stime:4.1f} s busy) {usage.ru_maxrss // 1024:4} MB  {said[-70:]}",
                flush=True,
            )


if __name__ == "__main__":
    measure()
