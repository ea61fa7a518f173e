"""Tries each mutant against the tests that reach it, the likeliest first, and remembers the outcome under build/."""

import gc
import importlib
import json
import math
from collections import Counter, defaultdict
from contextlib import suppress
from functools import cache
from itertools import groupby

from mutation.forks import Tracer, in_fork, timed
from mutation.targets import ROOT, digest

FOLDER = ROOT / "build" / "mutants"
HANG = 4  # a test hangs if it takes so many times as long as without the fault,
GRACE = 0.15  # and so many seconds more
CONTROL = 60  # seconds for a test without any fault
OVERHEAD = 0.004  # seconds added to each test's price, as the CPU clock may tick so rarely that a quick one seems free
# How many times its time a test is worth, for each kill in the same statement, function and module.
NEIGHBOURS = (100, 20, 1)
RAISING = (200, 10)  # if an exception passes through that statement or function, as with the forgery meant for it
NEW = 10  # and if its file has just changed
FOCUS = 50  # and if no test runs more of the module. That falls with the fourth power of its share
AT_HOME = 10  # a factor on all that, for a test in the folder of the module's own package


class Test:
    def __init__(self, item, version, seconds, new):
        self.item, self.name, self.seconds, self.new = item, item.nodeid, seconds, new
        self.version = digest(version + self.name)[:8]
        self.limit = HANG * seconds + GRACE
        self.sound = None  # whether it passes in a fork of its own; found when it first kills


class Campaign:
    def __init__(self, targets, items, patience=1):
        FOLDER.mkdir(parents=True, exist_ok=True)
        self.targets, self.tests, self.reaching = targets, {}, defaultdict(list)
        self.patience = patience  # a factor on the time after which a test hangs
        self.tracer, self.modules = cache(lambda: Tracer(targets)), {target.key: target.module for target in targets}
        self.runs = defaultdict(Counter)  # for each module, how many of its statements each test runs
        imports = [name for path, some in groupby(items, lambda item: item.path) for name in self._add(path, [*some])]
        for name in dict.fromkeys(imports):  # once, and not in each fork
            with suppress(ImportError):
                importlib.import_module(name)
        self.log, self.outcomes, self.last_killers = FOLDER / "outcomes.jsonl", {}, {}
        self.kills = defaultdict(Counter)
        for line in self.log.read_text().splitlines() if self.log.exists() else ():
            with suppress(ValueError):  # the line at which a run was stopped
                self.remember(json.loads(line))
        gc.freeze()  # or each fork would copy the whole heap to collect it

    def _add(self, path, items):
        """A file's tests are traced again only if it has changed, or a function that they reach has."""
        file, version = FOLDER / f"{digest(str(path.relative_to(ROOT)))}.json", digest(path.read_text("utf-8"))
        saved = json.loads(file.read_text()) if file.exists() else {"version": None, "traces": {}}
        new, traces = saved["version"] != version, saved["traces"]

        def current(item):
            passed, _, reached, _ = traces.get(item.nodeid, [False] * 4)
            return not new and passed and reached.keys() <= self.modules.keys()

        if missing := [item for item in items if not current(item)]:
            print(f"tracing {len(missing)} tests of {path.relative_to(ROOT)}", flush=True)
            traces |= zip([item.nodeid for item in missing], self.tracer().trace(missing), strict=True)
            file.with_suffix(".part").write_text(json.dumps({"version": version, "traces": traces}))
            file.with_suffix(".part").replace(file)
        imports = []
        for item in items:
            passed, seconds, reached, loaded = traces[item.nodeid]
            if not passed:
                print(f"left out, as it fails without any fault: {item.nodeid}", flush=True)
                continue
            self.tests[item.nodeid] = test = Test(item, version, seconds, new)
            imports += loaded
            for key, places in reached.items():
                self.runs[self.modules[key]][test] += sum(place >= 0 for place in places)
                for place in places:
                    self.reaching[key, place].append(test)
        return imports

    def remember(self, outcome):
        self.outcomes[outcome["function"], outcome["fault"]] = outcome
        if killer := outcome["killer"]:
            self.last_killers[outcome["name"], outcome["fault"]] = killer
            for place in ((outcome["function"], outcome["statement"]), outcome["name"], outcome["module"]):
                self.kills[place][killer] += 1

    def outcome(self, target, mutant):
        """What is known of a mutant of this very function, or None. A kill lapses with its test."""
        outcome = self.outcomes.get((target.key, mutant.name))
        if not outcome or 0 < outcome["hung"] < self.patience:
            return None
        return outcome if not outcome["killer"] or outcome["killer"] in self.tests else None

    def untried(self, target, mutant, tried, every=False):
        """The tests that reach the mutant, by their time for a chance to kill it, and then perhaps every other one.

        A trace misses what lies behind a cache that an earlier test has filled, and the end of a slow test.
        """
        near = [self.kills[place] for place in ((target.key, mutant.statement), target.label, target.module)]
        last, tried = self.last_killers.get((target.label, mutant.name)), set(tried)
        raising = [set(self.reaching[target.key, ~place]) for place in (mutant.statement, 0)]
        runs = self.runs[target.module]
        most, home = max(runs.values(), default=1), f"tests/{target.module.partition('.')[0]}/"

        def price(test):
            chance = 1 + sum(worth * kills.get(test.name, 0) for worth, kills in zip(NEIGHBOURS, near, strict=True))
            chance += sum(worth for worth, tests in zip(RAISING, raising, strict=True) if test in tests)
            chance += NEW * test.new + FOCUS * (runs[test] / most) ** 4
            chance *= AT_HOME if test.name.startswith(home) else 1
            return (test.name != last) * (test.seconds + OVERHEAD) / chance

        reaching = self.reaching[target.key, mutant.statement]
        tests = dict.fromkeys(sorted(reaching, key=price) + sorted(self.tests.values() if every else (), key=price))
        return [test for test in tests if test.version not in tried and test.sound is not False]

    def attack(self, target, mutant, seconds, tried=()):
        """Run tests until one fails, or they have taken so many seconds, and return the outcome."""
        tried, killer, hung = list(tried), None, False
        while not killer and (tests := self.untried(target, mutant, tried, every=seconds == math.inf)):
            told = in_fork(lambda tell, tests=tests: _run(target, mutant, tests, seconds, self.patience, tell))
            passed = told.count("passed")
            tried += [test.version for test in tests[:passed]]
            if not told or told[-1] == "passed":
                break
            if self._to_blame(tests[passed], cut_off=told[-1] == "started"):
                killer, hung = tests[passed].name, told[-1] == "started" and self.patience
        outcome = {"function": target.key, "name": target.label, "module": target.module, "fault": mutant.name}
        outcome |= {"statement": mutant.statement, "killer": killer, "hung": hung, "tried": [] if killer else tried}
        self.remember(outcome)
        with self.log.open("ab", buffering=0) as log:  # one write, as other workers append too
            log.write(f"\n{json.dumps(outcome)}".encode())
        return outcome

    def _to_blame(self, test, cut_off):
        """Whether the fault is why a test did not pass. Alone in a fork it may fail, or fill caches and be slow.

        Load can stretch even CPU time, so each test that is cut off is timed again at once, without the fault.
        """
        if test.sound is None or cut_off:
            [(test.sound, seconds)] = in_fork(lambda tell: tell(timed(test.item, CONTROL))) or [(False, 0)]
            limit, test.limit = test.limit, max(test.limit, HANG * seconds + GRACE)
            if cut_off and test.limit > 1.5 * limit:
                return False
        return test.sound


def _run(target, mutant, tests, seconds, patience, tell):
    target.plant(mutant)  # if this fails, nothing is told, and the mutant is not killed
    for place, test in enumerate(tests):
        if place and test.seconds > seconds:
            return
        tell("started")
        passed, spent = timed(test.item, patience * test.limit)
        tell("passed" if passed else "failed")
        seconds -= spent
        if not passed:
            return
