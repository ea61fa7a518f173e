"""Mutation testing: plants one fault at a time in the trusted code, and lists those that no test finds.

A test kills a mutant if it fails or hangs. Each new mutant gets a short try. Those that survive it, and have no reason
in survivors.txt, get longer and longer tries, and at last meet every test. So timing and order decide how long a run
takes, but not its verdict: it fails on an unexplained survivor, and on an entry that names no mutant.
A listed mutant that fails a test in its short try is reported, for --tidy to drop. build/mutants/ holds what is known.
"""

import argparse
import math
import os
import sys
from collections import Counter
from itertools import chain, groupby
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import hypothesis
import pytest
from mutation import reasons
from mutation.campaign import Campaign
from mutation.forks import side_by_side
from mutation.targets import ROOT, targets

TESTS = ["tests/problem", "tests/checker", "tests/arithmetic"]
OPTIONAL = "tests/arithmetic/test_references.py"  # a fresh clone skips it, so no kill may rest on it
FIRST_TRY, LISTED_TRY = 0.2, 0.05  # CPU seconds
LONGER_TRIES = (1.5, 10, math.inf)


def cpu_time():
    return sum(os.times()[:4])


class Mutation:
    """A pytest plugin that replaces the loop over the tests."""

    def __init__(self, options):
        self.options, self.targets = options, targets()
        self.mutants = {label: (each, mutant) for each in self.targets for label, mutant in each.mutants.items()}
        self.chosen = [label for label in self.mutants if self.wanted(label)]
        self.text = reasons.FILE.read_text(encoding="utf-8")
        self.meant = reasons.resolve(reasons.entries(self.text), self.mutants)
        self.killed, self.unexplained = set(), []

    def wanted(self, label):
        return not self.options.parts or any(part in label for part in self.options.parts)

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self):
        hypothesis.settings.register_profile("first failure", hypothesis.settings(), phases=["explicit", "generate"])
        hypothesis.settings.load_profile("first failure")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item, call):
        """Whether a test failed is all that counts, and describing why is slow."""
        failed = call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception)
        outcome = "failed" if failed else "skipped" if call.excinfo else "passed"
        return pytest.TestReport(item.nodeid, (item.nodeid, 0, ""), {}, outcome, None, call.when)

    def pytest_runtestloop(self, session):
        if session.testsfailed:
            raise session.Interrupted("some tests cannot be collected")
        warm_up()
        chosen, narrowed = {self.mutants[label][0] for label in self.chosen}, self.options.tests != TESTS
        self.campaign = campaign = Campaign(self.targets, chosen, session.items, self.options.patience, narrowed)
        warm_up()
        print(f"{cpu_time():.0f} s of CPU to start", flush=True)
        new = [label for label in self.chosen if self.options.again or not self.outcome(label)]
        explained = set(self.meant.values())
        self.round([label for label in new if label not in explained], FIRST_TRY, anew=True)
        self.round([label for label in new if label in explained], LISTED_TRY, anew=True)
        self.unexplained = [label for label in self.chosen if label not in explained]
        for seconds in sorted({min(each, self.options.seconds) for each in LONGER_TRIES} - {0}):
            self.round(self.alive(self.unexplained), seconds)
        self.unexplained = self.alive(self.unexplained)
        self.killed = set(self.chosen) - set(self.alive(self.chosen))
        # A mutant that is only slower hangs on one machine and not on another, so it keeps its reason.
        self.killed -= {label for label in self.killed & explained if self.outcome(label)["hung"]}
        for label in self.unexplained:
            target, mutant = self.mutants[label]
            reaching, tried = campaign.reaching[target.key, mutant.statement], set(self.outcome(label)["tried"])
            met = sum(campaign.tests[number].version in tried for number in reaching)
            print(f"{label}\n    survived {met} of the {len(reaching)} tests that reach it")
        return True

    def outcome(self, label):
        return self.campaign.outcome(*self.mutants[label])

    def alive(self, labels):
        return [label for label in labels if not self.outcome(label)["killer"]]

    def round(self, labels, seconds, anew=False):
        """Each round knows the killers of those before it. A worker takes neighbours, which the same tests kill."""

        def attack(some):
            tried = {label: () if anew else self.outcome(label)["tried"] for label in some}
            return [self.campaign.attack(*self.mutants[label], seconds, tried[label]) for label in some]

        functions = [[*some] for _, some in groupby(labels, lambda label: self.mutants[label][0])]
        for count, outcome in enumerate(chain.from_iterable(side_by_side(attack, functions, self.options.jobs)), 1):
            self.campaign.remember(outcome)
            if count % 200 == 0 or count == len(labels):
                print(f"{count} of {len(labels)} mutants are tried for {seconds} s", flush=True)

    def report(self):
        """Prints the counts and the stale entries, and returns the exit status."""
        counts = Counter((self.mutants[label][0].module, label in self.killed) for label in self.chosen)
        unsorted = Counter(self.mutants[label][0].module for label in self.unexplained)
        for module in dict.fromkeys(module for module, _ in counts):
            killed, alive = counts[module, True], counts[module, False]
            outcome = "" if self.options.list else f" {killed:5} killed {alive:5} survived"
            outcome += f", {unsorted[module]} without a reason" * (module in unsorted)
            print(f"{module:36} {killed + alive:5} mutants{outcome}")
        listed = reasons.entries(self.text)
        stale = [entry for entry in listed if entry not in self.meant and self.wanted(entry)]
        needless = [entry for entry, label in self.meant.items() if label in self.killed]
        for why, entries in (("stale, as there is no such mutant", stale), ("needless, as a test kills it", needless)):
            for entry in entries:
                print(f"{why}: {entry}")
        moved = sum(entry != label for entry, label in self.meant.items())
        outcome = "none is tried" if self.options.list else f"{len(self.unexplained)} survive unexplained"
        print(f"{len(self.chosen)} mutants, of which {outcome}.", end=" ")
        print(f"In survivors.txt, {len(stale)} entries are stale, {len(needless)} are needless and {moved} have moved.")
        print(f"{cpu_time():.0f} s of CPU in all")
        if self.options.tidy:
            kept = {entry: self.meant.get(entry, entry) for entry in listed if entry not in stale + needless}
            reasons.FILE.write_text(reasons.tidied(self.text, kept), encoding="utf-8")
        return int(bool(self.unexplained or (stale and not self.options.tidy)))


def warm_up():
    """Hypothesis reads the source of each loaded module before its first example, which no fork should repeat."""

    @hypothesis.given(hypothesis.strategies.integers(), hypothesis.strategies.floats(), hypothesis.strategies.text())
    def nothing(number, double, text):
        pass

    nothing()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="only the mutants whose name has one of these parts")
    parser.add_argument(
        "--seconds", type=float, default=math.inf, help="of CPU for the longest try, while sorting (default: no limit)"
    )
    parser.add_argument(
        "--patience", type=int, default=1, help="wait so many times as long for a hang, to find what is only slow"
    )
    parser.add_argument("--jobs", type=int, help="mutants tried at once (default: one for each core)")
    parser.add_argument(
        "--tests", nargs="+", default=TESTS, metavar="PATH", help="try only these, for a quick start while sorting"
    )
    parser.add_argument("--again", action="store_true", help="try known mutants anew, as after a test was weakened")
    parser.add_argument("--list", action="store_true", help="run no test: count the mutants, and find stale entries")
    parser.add_argument(
        "--tidy", action="store_true", help="in survivors.txt, drop stale and needless entries, and rename moved ones"
    )
    os.chdir(ROOT)
    mutation = Mutation(parser.parse_args())
    if not mutation.chosen:
        parser.error("no mutant has such a name")
    if not mutation.options.list:
        unused = [f"-pno:{name}" for name in ("cacheprovider", "faulthandler", "logging", "xdist", "threadexception")]
        words = ["-qq", "-s", "--disable-warnings", "--assert=plain", f"--ignore={OPTIONAL}", *unused]
        if pytest.main([*words, *mutation.options.tests], plugins=[mutation]):
            return 2
    return mutation.report()


if __name__ == "__main__":
    sys.exit(main())
