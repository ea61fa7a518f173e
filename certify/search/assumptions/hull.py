"""R̄_0, a convex set that holds X: its affine and convex quadratic limits, and a box that follows from them."""

from fractions import Fraction
from functools import cached_property

from certify.problem.graph import ONE
from certify.problem.observables import Row
from certify.proving.assumptions import HullProof
from certify.proving.evidence import DomainRow
from certify.proving.undisturbed import Dynamics
from certify.sets.box import ProvedBox
from certify.sets.forms import Forms, affine_bound
from certify.sets.polytope import single_bounds
from certify.sets.region import Region

WINDOW = 2000  # through which an unbounded X is searched: a little beyond its samples


class Hull:
    """Each row is exact or rounded outward, so a refutation may rest on it. Raises `Empty` if the limits conflict."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.forms, limits = dynamics, Forms(dynamics.graph), dynamics.limits
        self._box = box = ProvedBox(self.forms, limits, dynamics.size, dynamics.work)
        flat = (self.forms.affine(node) or affine_bound(dynamics.graph, node, inward=False) for node in limits)
        rows = [(row, {number: ONE}) for number, row in enumerate(flat) if row and row.terms]
        given = single_bounds([row for row, _ in rows], dynamics.size)
        for (index, sign), face in box.faces.items():
            if face.curved or given[index][sign > 0] is None:
                rows.append((Row({index: Fraction(sign)}, face.reach), face.multipliers))
        self.evidence = HullProof([DomainRow(*row, multipliers) for row, multipliers in rows], list(box.quadratics))
        self.region = dynamics.convex([row for row, _ in rows], [limits[number] for number in box.quadratics])
        self.inside = self.region.samples[:, dynamics.in_limits(self.region.samples)]  # samples of X

    @cached_property
    def limits(self) -> Region:
        """X itself."""
        region = Region(self.dynamics.graph, self.dynamics.limits, self.dynamics.limit_guards, self._box.window(WINDOW))
        region.sample(self.inside)
        return region
