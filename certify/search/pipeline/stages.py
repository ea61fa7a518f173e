"""From an aim to a certificate: close the loop, choose a set, add the further claims, and have the checker judge.

Each further claim is imported only if it is asked for, since loading takes a good part of a short run.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import Rejected, TooLarge, Undecided
from certify.problem.model import System
from certify.problem.work import Work
from certify.search.aim import Aim
from certify.search.invariant.choice import Choice
from certify.search.invariant.search import Search
from certify.search.pipeline import saturation
from certify.search.pipeline.tube import tube_step

Issued = TypeVar("Issued")
# Writes a system's claims and notes as a certificate. It raises `Rejected` unless the checker accepts them.
Issue = Callable[[System, Mapping[str, Any], Mapping[str, str], Work], Issued]


def find(problem: System, aim: Aim, work: Work, issue: Issue[Issued]) -> Issued:
    """The best certificate that the checker accepts. Raises `Undecided`, with the reason, if there is none."""
    if problem.flows and (aim.volume or aim.converges):
        asked = [name for name, wanted in (("volume", aim.volume), ("convergence", aim.converges)) if wanted]
        notes = dict.fromkeys(asked, "left out, since it is not proved for the exact flow")

        def noting(system: System, claims: Mapping[str, Any], own: Mapping[str, str], work: Work) -> Issued:
            return issue(system, claims, {**own, **notes}, work)

        return find(problem, aim._replace(volume=False, converges=False), work, noting)
    if aim.volume:
        from certify.search.pipeline.volume import require_volume

        require_volume(problem)
    search = _search(_closed(problem, aim, work), aim, work)
    # Under the plain law O_∞ is another set, so a claim about that would not be the one asked for.
    if not aim.law.saturate or aim.maximal or aim.smallest or aim.volume:
        return _first_accepted(search, issue, {})[0]
    try:
        certificate, choice = _first_accepted(search, issue, {})
    except Undecided:
        if unclipped := _unclipped(problem, search, issue, 0):
            return unclipped
        raise
    return _unclipped(problem, search, issue, choice.held) or certificate


def _closed(problem: System, aim: Aim, work: Work) -> System:
    if not problem.inputs:
        return problem
    from certify.search.pipeline.terminal_cost import closed_for_search

    return closed_for_search(problem, aim.law, work)


def _search(system: System, aim: Aim, work: Work) -> Search:
    work.progress("simulating, to find the equilibria and to sample the maximal set")
    if system.flows:
        from certify.search.pipeline.flow import for_maximal_set, methods_for

        sample, kept = for_maximal_set(system, work)
        return Search(sample, aim, methods_for(sample, aim), kept)
    return Search(MaximalSetSample(system, work), aim)


def _unclipped(problem: System, clipped: Search, issue: Issue[Issued], held: int) -> Issued | None:
    """The plain law's certificate, if its set holds more of the clipped law's sample than so many."""
    sample, aim = clipped.sample, clipped.aim._replace(law=clipped.aim.law._replace(saturate=False))
    if not saturation.leaves_room(sample, held):
        return None
    with suppress(Undecided):
        plain = _closed(problem, aim, sample.work)
        if saturation.leaves_room(sample, held, saturation.never_clipped(sample, plain)):
            sample.work.progress("trying the law without clipping, whose set is valid for both")
            search = _search(plain, aim, sample.work)
            certificate, choice = _first_accepted(search, issue, {"clipping": saturation.UNCLIPPED})
            if not held or saturation.held_by(sample, search.sample.system, choice.description) > held:
                return certificate
    return None


def _first_accepted(search: Search, issue: Issue[Issued], remarks: dict[str, str]) -> tuple[Issued, Choice]:
    system, work, aim = search.sample.system, search.sample.work, search.aim
    converging = None
    if aim.converges:
        from certify.search.pipeline.convergence import Converging

        converging = Converging(search)
    choices: Iterator[Choice] = converging.choices() if converging else search.choices()
    for found in choices:
        try:
            choice, tube_notes = tube_step(search.sample, found, aim)
            cost, cost_notes = dict[str, Any](), dict[str, str]()
            if system.cost:
                from certify.search.pipeline.terminal_cost import with_terminal_cost

                choice, cost, cost_notes = with_terminal_cost(search, choice)
            notes = search.notes(choice) | remarks | tube_notes | cost_notes
            if system.discretization:
                from certify.search.pipeline.flow import flow_notes

                notes |= flow_notes(search.sample, choice.description)
            claims = {"invariant": main_claim(choice), **cost}
            if converging and not converging.add(choice, claims, notes):
                continue
            if aim.volume:
                from certify.search.pipeline.volume import issue_with_volume

                return issue_with_volume(system, choice.description, claims, notes, work, issue), choice
            return issue(system, claims, notes, work), choice
        except (Rejected, TooLarge) as failure:
            work.progress(f"the checker did not accept it: {failure}")
            search.refused(f"the checker did not accept it ({failure})")
    raise Undecided("the checker did not accept the proof that O_k is invariant")


def main_claim(choice: Choice) -> dict[str, Any]:
    description = choice.description
    named = {"kind": "maximal", "steps": description.depth} if choice.core.maximal else description.written()
    return {"set": named, **choice.core.evidence.written()}
