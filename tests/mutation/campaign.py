"""Tries each mutant against the tests that reach it, the likeliest first, and remembers the outcome under build/."""

import gc
import importlib
import inspect
import json
import math
from collections import Counter, defaultdict
from contextlib import suppress
from functools import cache
from itertools import groupby
from types import CodeType

import numpy as np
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
NARROW = 5000  # and so much, divided by the number of statements that it runs in all
NAMING = 300  # and if it calls the function by name
AT_HOME = 10  # a factor on all that, for a test in the folder of the module's own package, or one that imports it
TWIN = 100  # and a divisor for a test's second run, with the first pass,
FIRST_PASS = ("checker.fast", "checker.enclosing")  # unless the module is in one of these


def _names(code):
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))


class Test:
    def __init__(self, item, version, seconds, worth):
        self.item, self.name, self.seconds, self.worth = item, item.nodeid, seconds, worth
        self.version = digest(version + self.name)[:8]
        self.limit = HANG * seconds + GRACE
        self.sound = None  # whether it passes in a fork, once that is known


class Campaign:
    """Tests go by their numbers, in arrays: to touch thousands of objects after a fork costs more than a test."""

    def __init__(self, targets, chosen, items, patience=1, narrowed=False):
        """Only the `chosen` targets can be attacked. If the items are `narrowed`, kills by other files' tests stand."""
        FOLDER.mkdir(parents=True, exist_ok=True)
        self.chosen, self.narrowed = {target.key for target in chosen}, narrowed
        self.tests, self.numbers, self.reaching = [], {}, defaultdict(list)  # a number by name, and by version
        self.texts, self.naming, self.unsound = {}, defaultdict(list), []
        self.patience = patience  # a factor on the time after which a test hangs
        self.tracer, self.modules = cache(lambda: Tracer(targets)), {target.key: target.module for target in targets}
        self.runs = defaultdict(Counter)  # for each module, how many of its statements each test runs
        imports = [name for path, some in groupby(items, lambda item: item.path) for name in self._add(path, [*some])]
        for name in dict.fromkeys(imports):  # once, and not in each fork
            with suppress(ImportError):
                importlib.import_module(name)
        self.seconds = np.array([test.seconds + OVERHEAD for test in self.tests])
        self.families = np.unique([test.name.partition("[")[0] for test in self.tests], return_inverse=True)[1]
        self.worth = {module: self._worth(module) for module in {target.module for target in chosen}}
        self.log, self.outcomes, self.last_killers = FOLDER / "outcomes.jsonl", {}, {}
        self.kills = defaultdict(Counter)
        for line in self.log.read_text().splitlines() if self.log.exists() else ():
            with suppress(ValueError):  # the line at which a run was stopped
                self.remember(json.loads(line))
        gc.freeze()  # or each fork would copy the whole heap to collect it

    def _add(self, path, items):
        """A file's tests are traced again only if it has changed, or a function that they reach has."""
        self.texts[name := str(path.relative_to(ROOT))] = text = path.read_text("utf-8")
        file, version = FOLDER / f"{digest(name)}.json", digest(text)
        saved = json.loads(file.read_text()) if file.exists() else {"version": None, "traces": {}}
        new, traces = saved["version"] != version, saved["traces"]

        def current(item):
            passed, _, reached, _ = traces.get(item.nodeid, [False] * 4)
            return not new and passed and reached.keys() <= self.modules.keys()

        if missing := [item for item in items if not current(item)]:
            print(f"tracing {len(missing)} tests of {name}", flush=True)
            traces |= zip([item.nodeid for item in missing], self.tracer().trace(missing), strict=True)
            file.with_suffix(".part").write_text(json.dumps({"version": version, "traces": traces}))
            file.with_suffix(".part").replace(file)
        imports = []
        for item in items:
            passed, seconds, reached, loaded = traces[item.nodeid]
            if not passed:
                print(f"left out, as it fails without any fault: {item.nodeid}", flush=True)
                continue
            worth = 1 + NEW * new + NARROW / (10 + sum(map(len, reached.values())))
            number, test = len(self.tests), Test(item, version, seconds, worth)
            self.tests.append(test)
            self.numbers[test.name] = self.numbers[test.version] = number
            imports += loaded
            for word in _names(inspect.unwrap(item.function).__code__):
                self.naming[word].append(number)
            for key in self.chosen & reached.keys():
                self.runs[self.modules[key]][number] += sum(place >= 0 for place in reached[key])
                for place in reached[key]:
                    self.reaching[key, place].append(number)
        return imports

    def _worth(self, module):
        """What each test's chance starts from for any mutant of the module, and the factor on it."""
        runs = np.array([self.runs[module][number] for number in range(len(self.tests))])
        start = np.array([test.worth for test in self.tests]) + FOCUS * (runs / runs.max(initial=1)) ** 4
        folder = f"tests/{module.partition('.')[0]}/"
        home = {name for name, text in self.texts.items() if name.startswith(folder) or f".{module} import" in text}
        factor = np.array([AT_HOME if test.name.partition("::")[0] in home else 1 for test in self.tests])
        twins = np.array(["[first pass" in test.name for test in self.tests])
        return start, factor if module.startswith(FIRST_PASS) else np.where(twins, factor / TWIN, factor)

    def remember(self, outcome):
        self.outcomes[outcome["function"], outcome["fault"]] = outcome
        if killer := outcome["killer"]:
            if killer in self.numbers:
                self.tests[self.numbers[killer]].sound = True
            self.last_killers[outcome["name"], outcome["fault"]] = killer
            for place in ((outcome["function"], outcome["statement"]), outcome["name"], outcome["module"]):
                self.kills[place][killer] += 1

    def outcome(self, target, mutant):
        """What is known of a mutant of this very function, or None. A kill lapses with its test."""
        outcome = self.outcomes.get((target.key, mutant.name))
        if not outcome or 0 < outcome["hung"] < self.patience:
            return None
        killer = outcome["killer"]
        stands = not killer or killer in self.numbers or (self.narrowed and killer.partition("::")[0] not in self.texts)
        return outcome if stands else None

    def untried(self, target, mutant, tried, seconds):
        """The tests that reach the mutant and fit the time, cheapest chance first. With no limit, all others follow.

        A trace misses what lies behind a cache that an earlier test has filled, and the end of a slow test.
        """
        start, factor = self.worth[target.module]
        chance = start.copy()
        for worth, place in zip(NEIGHBOURS, ((target.key, mutant.statement), target.label, target.module), strict=True):
            kills = {self.numbers[name]: count for name, count in self.kills[place].items() if name in self.numbers}
            chance[list(kills)] += worth * np.sqrt(list(kills.values()))
        for worth, place in zip(RAISING, (mutant.statement, 0), strict=True):
            chance[self.reaching[target.key, ~place]] += worth
        chance[self.naming[target.tree.name]] += NAMING
        price = self.seconds / (chance * factor)
        if (last := self.last_killers.get((target.label, mutant.name))) in self.numbers:
            price[self.numbers[last]] = 0
        reaching = np.array(self.reaching[target.key, mutant.statement], dtype=int)
        groups = [reaching, np.setdiff1d(range(len(self.tests)), reaching)] if seconds == math.inf else [reaching]
        order = np.concatenate([self._varied(group, price) for group in groups])
        done = [self.numbers[version] for version in tried if version in self.numbers]
        return order[~np.isin(order, done + self.unsound) & (self.seconds[order] <= seconds)].tolist()

    def _varied(self, numbers, price):
        """By price, which rises for each further case of one test: after some have passed, the rest tend to."""
        numbers = numbers[np.lexsort((price[numbers], self.families[numbers]))]
        families = self.families[numbers]
        earlier = np.arange(len(numbers)) - np.searchsorted(families, families)
        return numbers[np.argsort(price[numbers] * np.sqrt(1 + earlier), kind="stable")]

    def attack(self, target, mutant, seconds, tried=()):
        """Run tests until one fails, or they have taken so many seconds, and return the outcome."""
        tried, killer, hung = list(tried), None, False
        while not killer and (numbers := self.untried(target, mutant, tried, seconds)):
            tests = map(self.tests.__getitem__, numbers)
            told = in_fork(lambda tell, tests=tests: _run(target, mutant, tests, seconds, self.patience, tell))
            passed = told.count("passed")
            for number in numbers[:passed]:
                self.tests[number].sound = True
                tried.append(self.tests[number].version)
            if not told or told[-1] == "passed":
                break
            if self._to_blame(test := self.tests[numbers[passed]], cut_off=told[-1] == "started"):
                killer, hung = test.name, told[-1] == "started" and self.patience
            elif not test.sound:
                self.unsound.append(numbers[passed])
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
    for test in tests:
        tell("started")
        passed, spent = timed(test.item, patience * test.limit)
        tell("passed" if passed else "failed")
        seconds -= spent
        if not passed or seconds <= 0:
            return
