"""The cores of a returning set. Each is a parallelotope's part in X, and further rows may cut it."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from certify.checker import effort, fields
from certify.checker.enclosing.algebra import inverse
from certify.checker.enclosing.intervals import ONE, Interval, exact, fraction
from certify.checker.enclosing.returns import Shape
from certify.checker.kinds import kind_of
from certify.checker.kinds.rows import RowSet
from certify.problem.errors import InputError, require
from certify.problem.model import System
from certify.problem.observables import Observable, Orbit, Row
from certify.problem.tables import at
from certify.problem.work import Work

Entry = Fraction | str  # a number, or an expression in the constant states


class Core(NamedTuple):
    """The x in X and in `cut` with |weight·(x - centre)| <= widths in each row, where x lists the moving states.

    Each constant state lies in its entry of `ranges`.
    """

    centre: Sequence[Entry]
    weight: Sequence[Sequence[Fraction]]
    widths: Sequence[Entry]
    ranges: Sequence[Sequence[Fraction]] = ()
    cut: RowSet | None = None

    def written(self) -> dict[str, Any]:
        return self._asdict() | {"weight": list(self.weight), "cut": self.cut.written() if self.cut else None}

    def as_rows(self, system: System) -> RowSet:
        """Without X. The rows are the cut's, two for each row of the weight, and two for each constant state."""
        own = self.cut.observables if self.cut else [Observable(0, name) for name in system.state_names]
        texts = list(dict.fromkeys(each for each in (*self.centre, *self.widths) if isinstance(each, str)))
        rows, moving = list(self.cut.rows if self.cut else ()), system.moving_states
        for weights, width in zip(self.weight, self.widths, strict=True):
            for signed in ([-each for each in weights], weights):
                terms, bound = dict(zip(moving, signed, strict=True)), Fraction(0)
                for weight, entry in (*zip(signed, self.centre, strict=True), (Fraction(1), width)):
                    if isinstance(entry, str):
                        place = len(own) + texts.index(entry)
                        terms[place] = terms.get(place, 0) - weight
                    else:
                        bound += weight * entry
                rows.append(Row({place: weight for place, weight in terms.items() if weight}, bound))
        for index, (low, high) in zip(system.constant_states, self.ranges, strict=True):
            rows += [Row({index: Fraction(-1)}, -low), Row({index: Fraction(1)}, high)]
        return RowSet([*own, *(Observable(0, text) for text in texts)], rows)

    def shape(self, orbit: Orbit) -> Shape:
        """`orbit` starts at the states."""
        system, graph = orbit.system, orbit.system.graph
        moving, region = system.moving_states, self.as_rows(system)
        values = [orbit.value(observable) for observable in region.observables]
        excess = [
            graph.combine([(weight, values[place].node) for place, weight in row.terms.items()], -row.bound)
            for row in region.rows[: len(region.rows) - 2 * len(self.ranges)]
        ]
        guards = sorted(frozenset().union(*(value.guards for value in values)))

        def node(entry: Entry) -> int:
            return system.function(entry).node if isinstance(entry, str) else graph.constant(entry)

        # In the chart, a moving state's variable stands for the share of a width.
        axes = inverse([list(map(exact, row)) for row in self.weight], "core", "the weight is singular")
        steps = [graph.multiply(node(each), graph.variable(i)) for i, each in zip(moving, self.widths, strict=True)]
        chart, root = system.state_nodes, [Interval(-ONE, ONE)] * len(system.states)
        for index, centre, row in zip(moving, self.centre, axes, strict=True):
            chart[index] = graph.combine([(1, node(centre)), *zip(map(fraction, row), steps, strict=True)])
        for index, (low, high) in zip(system.constant_states, self.ranges, strict=True):
            require(low <= high, "core", "the range of a constant state is empty")
            root[index] = Interval(exact(low), exact(high))
        return Shape(graph.program(chart), root, graph.program([*excess, *guards]), len(excess))


def read_matrix(written: Any, system: System) -> list[list[Fraction]]:
    size = len(system.moving_states)
    return [list(map(fields.number, fields.items(row, size))) for row in fields.items(written, size)]


def read_cores(system: System, written: list[Any], work: Work) -> list[Core]:
    """Their expressions together get what one problem gets."""
    cores = []
    for number, each in enumerate(written):
        work.tick()
        with at(f"core {number}"):
            cores.append(_read_core(system, fields.record(each, *Core._fields), work))
    texts = dict.fromkeys(each for core in cores for each in (*core.centre, *core.widths) if isinstance(each, str))
    cuts = [each for core in cores if core.cut for each in core.cut.observables]
    effort.require_readable(system, [*(Observable(0, text) for text in texts), *cuts])
    for text in texts:
        value = system.function(text)
        if not set(system.graph.variables(value.node, *value.guards)) <= set(system.constant_states):
            raise InputError(f"a centre or width may use only constant states, unlike {fields.shown(text)}")
    return cores


def _read_core(system: System, written: dict[str, Any], work: Work) -> Core:
    entry, size = fields.text if system.constant_states else fields.number, len(system.moving_states)
    centre, widths = ([entry(each) for each in fields.items(written[key], size)] for key in ("centre", "widths"))
    sides = fields.items(written["ranges"], len(system.constant_states))
    ranges, cut = [list(map(fields.number, fields.items(side, 2))) for side in sides], written["cut"]
    if cut is not None and not isinstance(cut := kind_of(cut, "rows").read(system, cut, work), RowSet):
        raise InputError("a cut cannot be pulled back")
    return Core(centre, read_matrix(written["weight"], system), widths, ranges, cut)
