"""Mutation testing: plants one fault at a time in the trusted code, and lists those that no test finds.

Each new mutant gets a short try. Each survivor that survivors.txt does not explain then gets a longer one, and a later
run goes on with the tests that are left. So a slow test may yet kill a survivor. A test kills if it fails or hangs.
The run fails on an unexplained survivor, and on a stale entry. build/mutants/ holds what is known.
"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import hypothesis
import pytest
from mutation import reasons
from mutation.campaign import Campaign
from mutation.targets import ROOT, targets

TESTS = ["tests/problem", "tests/checker", "tests/arithmetic"]
FIRST_TRY = 0.2  # CPU seconds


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
        campaign, explained = Campaign(self.targets, session.items), set(self.meant.values())
        warm_up()
        started = cpu_time()
        new = [label for label in self.chosen if self.options.again or not campaign.outcome(*self.mutants[label])]
        for count, label in enumerate(new, 1):
            campaign.attack(*self.mutants[label], FIRST_TRY)
            if count % 200 == 0:
                print(f"{count} of {len(new)} mutants are tried, after {cpu_time():.0f} s of CPU", flush=True)
        first = cpu_time()
        for label in self.chosen:
            target, mutant = self.mutants[label]
            outcome = campaign.outcome(target, mutant)
            if not outcome["killer"] and label not in explained and self.options.seconds:
                campaign.attack(target, mutant, self.options.seconds, outcome["tried"])
                outcome = campaign.outcome(target, mutant)
            if outcome["killer"]:
                self.killed.add(label)
            elif label not in explained:
                self.unexplained.append(label)
                left = len(campaign.untried(target, mutant, outcome["tried"]))
                reach = len(campaign.reaching[target.key, mutant.statement])
                print(f"{label}\n    survived {reach - left} of the {reach} tests that reach it", flush=True)
        print(f"CPU: {started:.1f} s to start, {first - started:.1f} s for {len(new)} first tries,", end=" ")
        print(f"and {cpu_time() - first:.1f} s for longer ones")
        return True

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
        stale = {entry: "no such mutant" for entry in listed if entry not in self.meant and self.wanted(entry)}
        stale |= {entry: "killed" for entry, label in self.meant.items() if label in self.killed}
        for entry, why in stale.items():
            print(f"stale ({why}): {entry}")
        moved = sum(entry != label for entry, label in self.meant.items())
        outcome = "none is tried" if self.options.list else f"{len(self.unexplained)} survive unexplained"
        print(f"{len(self.chosen)} mutants, of which {outcome}.", end=" ")
        print(f"In survivors.txt, {len(stale)} entries are stale and {moved} have moved.")
        if self.options.tidy:
            kept = {entry: self.meant.get(entry, entry) for entry in listed if entry not in stale}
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
    parser.add_argument("--seconds", type=float, default=1.5, help="of CPU for the longer try (default: 1.5)")
    parser.add_argument("--tests", nargs="+", default=TESTS, metavar="PATH", help=f"(default: {' '.join(TESTS)})")
    parser.add_argument("--again", action="store_true", help="try known mutants anew, as after a test was weakened")
    parser.add_argument("--list", action="store_true", help="run no test: count the mutants, and find stale entries")
    parser.add_argument(
        "--tidy", action="store_true", help="in survivors.txt, drop stale entries and rename moved ones"
    )
    os.chdir(ROOT)
    mutation = Mutation(parser.parse_args())
    if not mutation.chosen:
        parser.error("no mutant has such a name")
    if not mutation.options.list:
        unused = [f"-pno:{name}" for name in ("cacheprovider", "logging", "xdist", "threadexception")]
        with tempfile.TemporaryDirectory() as scratch:
            words = ["-qq", "-s", "--disable-warnings", "--assert=plain", f"--basetemp={scratch}/tests", *unused]
            if pytest.main([*words, *mutation.options.tests], plugins=[mutation]):
                return 2
    return mutation.report()


if __name__ == "__main__":
    sys.exit(main())
