"""From an aim to a certificate: close the loop, choose a set, add the further claims, and have the checker judge."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import Rejected, TooLarge, Undecided
from certify.problem.model import System
from certify.problem.work import Work
from certify.search.aim import Aim
from certify.search.invariant.choice import Choice
from certify.search.invariant.search import Search
from certify.search.pipeline.convergence import Converging
from certify.search.pipeline.terminal_cost import closed_for_search, with_terminal_cost
from certify.search.pipeline.tube import tube_step
from certify.search.pipeline.volume import issue_with_volume, require_volume

Issued = TypeVar("Issued")
# Writes a system's claims and notes as a certificate. It raises `Rejected` unless the checker accepts them.
Issue = Callable[[System, Mapping[str, Any], Mapping[str, str], Work], Issued]


def find(problem: System, aim: Aim, work: Work, issue: Issue[Issued]) -> Issued:
    """The best certificate that the checker accepts. Raises `Undecided`, with the reason, if there is none."""
    if aim.volume:
        require_volume(problem)
    system = closed_for_search(problem, aim.law, work)
    work.progress("simulating, to find the equilibria and to sample the maximal set")
    search = Search(MaximalSetSample(system, work), aim)
    converging = Converging(search) if aim.converges else None
    choices: Iterator[Choice] = converging.choices() if converging else search.choices()
    for found in choices:
        try:
            choice, tube_notes = tube_step(search.sample, found, aim)
            choice, cost, cost_notes = with_terminal_cost(search, choice)
            notes = search.notes(choice) | tube_notes | cost_notes
            claims = {"invariant": _main_claim(choice), **cost}
            if converging and not converging.add(choice, claims, notes):
                continue
            if aim.volume:
                return issue_with_volume(system, choice.description, claims, notes, work, issue)
            return issue(system, claims, notes, work)
        except (Rejected, TooLarge) as failure:
            work.progress(f"the checker did not accept it: {failure}")
            search.refused(f"the checker did not accept it ({failure})")
    raise Undecided("the checker did not accept the proof that O_k is invariant")


def _main_claim(choice: Choice) -> dict[str, Any]:
    description = choice.description
    named = {"kind": "maximal", "steps": description.depth} if choice.core.maximal else description.written()
    return {"set": named, **choice.core.evidence.written()}
