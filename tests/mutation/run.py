"""Mutation testing: `make mutants`, or `python tests/mutation/run.py [PART OF A NAME ...]`.

The tests are collected once, in a copy of the tree. For each mutant, a fork swaps the faulty function in and runs the
tests that reach its line, until one fails. The run fails if a mutant survives that survivors.txt does not explain.
"""

import ast
import importlib
import inspect
import os
import pickle
import resource
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import hypothesis
import pytest
from _pytest.runner import runtestprotocol
from faults import mutants

ROOT = Path(__file__).resolve().parents[2]
CHECKER = (
    *("claims", "document", "fields", "invariant", "rules.sampling"),
    *(f"enclosing.{name}" for name in ("linear", "algebra", "goals", "intervals", "taylor")),
)
CHECKER_TESTS = (
    *("valid", "forgeries", "malformed", "limits", "exact_rules"),
    *("cover", "sampling", "sampling_geometry", "enclosures", "own_problem"),
)
CONSTANTS = (
    *("enclosing.convex", "enclosing.slopes"),
    *(f"further.{name}" for name in ("lipschitz", "reachable", "equilibrium", "interior", "decay")),
)
ARITHMETIC = ("rounding", "steps", "balls", "intervals", "elementary", "series", "taylor")
# The modules of certify/problem that give a text its meaning, and their tests in tests/problem.
PROBLEM = {
    "scope": "expressions constants errors discretize graph",
    "graph": "graph expressions observables errors discretize",
    "inequalities": "inequalities errors",
    **dict.fromkeys(
        ("reader", "namespace", "assembly", "field", "closing", "comparison"),
        "reader errors expressions discretize constants inequalities advice plants",
    ),
    "model": "observables inequalities reader advice wording",
    "observables": "observables inequalities wording",
    "discretize": "discretize",
    "constants": "constants",
    "syntax": "expressions errors advice inequalities reader wording",
    "numbers": "numbers",
    "polynomials": "graph quadratic",
    "derivatives": "derivatives",
    "quadratic": "quadratic",
    "tables": "errors reader",
    "files": "errors reader expressions",
}
FIRST_PASS = {
    "doubles": "doubles",
    **dict.fromkeys(("functions", "monomials", "models"), "models"),
    "programs": "models leaves",
    **dict.fromkeys(("goals", "leaves"), "leaves"),
}
# Each module, and the tests that must find its faults.
TARGETS = {
    **{
        f"certify.problem.{name}": tuple(f"tests/problem/test_{each}.py" for each in tests.split())
        for name, tests in PROBLEM.items()
    },
    **{f"certify.checker.{name}": tuple(f"tests/checker/test_{each}.py" for each in CHECKER_TESTS) for name in CHECKER},
    **{
        f"certify.checker.fast.{name}": tuple(f"tests/checker/fast/test_{each}.py" for each in tests.split())
        for name, tests in FIRST_PASS.items()
    },
    "certify.checker.enclosing.cover": (
        *(f"tests/checker/test_{each}.py" for each in CHECKER_TESTS),
        "tests/checker/fast/test_leaves.py",
    ),
    "certify.checker.further.convergence": ("tests/checker/test_convergence_forgeries.py",),
    "certify.checker.further.volume": tuple(
        f"tests/checker/test_volume{each}.py" for each in ("", "_margins", "_rules")
    ),
    **{f"certify.checker.{name}": ("tests/checker/test_constant_forgeries.py",) for name in CONSTANTS},
    **{f"certify.arithmetic.{name}": ("tests/arithmetic",) for name in ARITHMETIC},
}
# Slow tests that aim at no line in particular.
LEFT_OUT = (
    "not (random_expressions or references or past_a_limit and (definition or rows or MB)"
    " or true_coverage or coverage_of_building"
    " or whatever_is_accepted or read_or_refused or each_command or beyond_the_doubles or long_nonsense or an_audit)"
)
SECONDS_PER_TEST = 5


def in_fork(task):
    """What the task returns, or None if it crashes or hangs."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            with open(writer, "wb") as pipe:
                pickle.dump(task(), pipe)
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        answer = pipe.read()
    os.waitpid(child, 0)
    return pickle.loads(answer) if answer else None


def passes(item):
    return not any(report.failed for report in runtestprotocol(item, log=False, nextitem=None))


def trace(items, files):
    """For each test, its duration and the lines that it runs."""
    found = []

    def on_line(frame, event, argument):
        lines.add((frame.f_code.co_filename, frame.f_lineno))
        return on_line

    for item in items:
        lines, start = set(), time.process_time()
        sys.settrace(lambda frame, *_: on_line(frame, None, None) if frame.f_code.co_filename in files else None)
        passed = passes(item)
        sys.settrace(None)
        if not passed:
            return f"{item.nodeid} fails without any fault"
        found.append((time.process_time() - start, lines))
    return found


def plant(module, mutant):
    """Change the function in place, since other modules hold it under names of their own."""
    holder, _, name = mutant.function.rpartition(".")
    function = vars(getattr(module, holder) if holder else module)[name]
    function = getattr(function, "fget", function)
    function = inspect.unwrap(getattr(function, "func", getattr(function, "__func__", function)))
    if hasattr(function, "cache_clear"):
        function.cache_clear()
        function = function.__wrapped__
    mutant.tree.decorator_list, scope = [], dict(vars(module))
    mutant.tree.body += [ast.parse(free).body[0] for free in function.__code__.co_freevars]  # the closure must fit
    wrapper = ast.parse("class Mutated: pass")  # within a class, so that super() works
    wrapper.body[0].body = [mutant.tree]
    exec(compile(wrapper, module.__file__, "exec"), scope)
    faulty = vars(scope["Mutated"])[name]
    function.__code__, function.__defaults__ = faulty.__code__, faulty.__defaults__
    function.__kwdefaults__ = faulty.__kwdefaults__


class Mutation:
    """A pytest plugin that replaces the loop over the tests."""

    def __init__(self, wanted):
        self.wanted, self.counts, self.survivors = wanted, Counter(), []
        # If each part begins with a module's name, the other modules' tests need not run at all.
        named = [[name for name in TARGETS if f"certify.{part}.".startswith(f"{name}.")] for part in wanted]
        self.targets = [name for name in TARGETS if not all(named) or not named or [name] in named]

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self):
        hypothesis.settings.register_profile("first failure", hypothesis.settings(), phases=["explicit", "generate"])
        hypothesis.settings.load_profile("first failure")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item, call):
        """Whether a test failed is all that counts, and describing why is slow."""
        failed = call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception)
        outcome = "failed" if failed else "skipped" if call.excinfo else "passed"
        return pytest.TestReport(item.nodeid, item.location, {}, outcome, None, call.when)

    def pytest_runtestloop(self, session):
        modules = {name: importlib.import_module(name) for name in self.targets}
        items = session.items
        passes(items[0])  # so that no fork pays for pytest's own first steps
        traces = in_fork(lambda: trace(items, {module.__file__ for module in modules.values()}))
        if not isinstance(traces, list):
            pytest.exit(f"cannot start: {traces}")
        for name, module in modules.items():
            tests = [place for place, item in enumerate(items) if item.nodeid.startswith(TARGETS[name])]
            tests.sort(key=lambda place: traces[place][0])
            for mutant in mutants(Path(module.__file__).read_text(encoding="utf-8")):
                label = f"{name.removeprefix('certify.')}.{mutant.name}"
                if not self.wanted or any(part in label for part in self.wanted):
                    lines = {(module.__file__, line) for line in mutant.lines}
                    reaching = [place for place in tests if lines & traces[place][1]]
                    self.judge(label, module, mutant, reaching, items, tests)
        return True

    def judge(self, label, module, mutant, reaching, items, order):
        def first_failure():
            resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
            try:
                plant(module, mutant)
            except Exception:
                return "none"  # never tried, so not killed
            for place in reaching:
                signal.setitimer(signal.ITIMER_PROF, SECONDS_PER_TEST)
                if not passes(items[place]):
                    return place
            return "none"

        killer = in_fork(first_failure)
        self.counts[module.__name__, killer == "none"] += 1
        if killer == "none":
            self.survivors.append(label)
            print(f"survived: {label}", flush=True)
        elif killer is not None:  # the next fault is nearby, so this test may well find it too
            order.insert(0, order.pop(order.index(killer)))


def main(wanted):
    explained = set(Path(__file__).with_name("survivors.txt").read_text(encoding="utf-8").splitlines())
    mutation = Mutation(wanted)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        for part in ("certify", "tests", "docs"):
            shutil.copytree(ROOT / part, Path(scratch, part), ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", scratch)
        os.chdir(scratch)
        sys.path.insert(0, scratch)
        options = [
            "-qq",
            "-s",
            "--disable-warnings",
            "-k",
            LEFT_OUT,
            "--basetemp",
            "temporary",
            "-p",
            "no:cacheprovider",
        ]
        files = sorted({file for name in mutation.targets for file in TARGETS[name]})
        if pytest.main([*options, *files], plugins=[mutation]):
            return 2
    for name in mutation.targets:
        killed, survived = (mutation.counts[name, alive] for alive in (False, True))
        print(f"{name:30} {killed + survived:5} mutants {killed:5} killed {survived:5} survived")
    unexplained = [label for label in mutation.survivors if label not in explained]
    print(f"{len(unexplained)} survivors are not explained in survivors.txt", *unexplained, sep="\n")
    return int(bool(unexplained))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
