"""The lifted core, with the user's own observables after the states."""

from collections.abc import Iterator

from certify.arithmetic.floats import Floats
from certify.arithmetic.simulation import VAST
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.dictionary import basis_of, lift_of
from certify.problem.errors import Undecided
from certify.problem.inequalities import Limit
from certify.search.aim import Aim, Purpose
from certify.search.invariant.candidates import Candidate, DepthTarget
from certify.search.invariant.cores.exact import ExactMethod
from certify.search.invariant.cores.lifted.design import Designer
from certify.search.invariant.cores.lifted.domain_polytopes import DomainPolytopes
from certify.search.invariant.cores.lifted.limit_rows import LimitRows, nonlinear_limits
from certify.search.invariant.cores.lifted.plan import LiftedMethod
from certify.sets.points import point_text


class _Designer(Designer):
    def limit_rows(self, depth: int, covered: tuple[Limit, ...]) -> LimitRows:
        if (depth, covered) not in self._limit_rows:
            observed = [limit.function for limit in self._nonlinear if limit not in covered]
            observables = lift_of(self.system, [*self.aim.observables, *observed], depth)
            self._limit_rows[depth, covered] = LimitRows(basis_of(self.system, observables), covered)
        return self._limit_rows[depth, covered]


class _Exact(ExactMethod):
    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        functions = [*aim.observables, *(limit.function for limit in nonlinear_limits(sample.system))]
        basis = basis_of(sample.system, lift_of(sample.system, functions, 0))
        self.sample, self.aim = sample, aim
        self._basis = basis if sample.count and not basis.fitted else None


def _require_values(sample: MaximalSetSample, aim: Aim) -> None:
    """Every lifted core lies about the sample's centre, and holds only points where its observables are defined."""
    system = sample.system
    for text in aim.observables if sample.count else ():
        function = system.function(text)
        values = Floats.of(system.graph, [function.node, *function.guards])(sample.centre[:, None])
        if not (abs(values) < VAST).all():
            raise Undecided(
                f"the observable {' '.join(text.split())[:80]} is undefined or too large at "
                f"{point_text(system.state_names, sample.centre)}, which the set must hold; leave it out, or shift it"
            )


class ObservedMethod(LiftedMethod):
    """Where the observables are closed under f, they are an exact immersion; otherwise their model is fitted."""

    serves = Purpose.OBSERVABLES

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        _require_values(sample, aim)
        super().__init__(sample, aim)
        self.designer, self._exact = _Designer(sample, aim), _Exact(sample, aim)
        useful = len(sample.fastest) and sample.attractor and self.designer.limit_rows(0, ()).basis.fitted
        self._polytopes = (self._polytopes or DomainPolytopes(sample)) if useful else None

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        yield from self._exact.candidates(target)
        yield from super().candidates(target)
