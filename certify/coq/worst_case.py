"""Limits that use disturbances, for theories/Worst.v: each as written follows from its worst case, for every w."""

from fractions import Fraction

from certify.checker import fields
from certify.coq import nodes
from certify.coq.script import Script, computed, linear, only
from certify.coq.statement import Statement
from certify.coq.text import BeyondReach, listed, wrapped
from certify.problem.derivatives import jacobian
from certify.problem.model import System

_MOST_CORNERS = 4096  # quantities of the script


class WorstCase:
    """A limit that is affine in a disturbance is a mean of its values at the two ends of that one's range."""

    def __init__(self, system: System, statement: Statement) -> None:
        self._system, self._nodes = system, list[int]()
        self._script = script = Script("for_all_w", len(system.limits) + 2 * len(system.disturbances))
        written = {each.written: each.name for each in system.limits if each.written is not None}
        shown = {node: self._shown(node, name) for node, name in written.items()}
        facts = [place if each.written is None else shown[each.written] for place, each in enumerate(system.limits)]
        for name in statement.inequalities["X"]:
            script.by_pieces(dict.fromkeys(facts[place] for place in statement.limits_named(name)))
        blocks = {"written": statement.written_limits, "corners": nodes.block(system, self._nodes)}
        self.evidence = [
            *(f"Definition {name} :=\n{wrapped(block)}." for name, block in blocks.items()),
            str(script),
            computed("for_every_w", "worst_accepted problem written corners for_all_w"),
        ]

    def _shown(self, node: int, name: str) -> int:
        """The fact that the node is <= 0."""
        system, graph = self._system, self._system.graph
        claim, used = (
            f"(Own {only(len(self._nodes))})",
            [at for at in graph.variables(node) if at >= len(system.states)],
        )
        self._nodes.append(node)
        if not used:
            pieces = [str(place) for place, limit in enumerate(system.limits) if limit.name == name]
            return self._script.add(f"Pieces {claim} {listed(pieces)}")
        index = max(used)
        _, *ends, _, _ = system.disturbances[index - len(system.states)]
        face, [[slope]] = len(system.limits) + 2 * (index - len(system.states)), jacobian(graph, [node], [index])

        def at(end: int | None) -> int:
            assert end is not None
            return self._shown(graph.substitute([node], {index: end})[0], name)

        if (rate := graph.value(slope)) is not None:
            multipliers = linear([(at(ends[rate > 0]), Fraction(1)), (face + (rate > 0), abs(rate))])
            return self._script.add(f"Algebra {claim} {multipliers}")
        width = graph.value(
            graph.combine((sign, end) for sign, end in zip((-1, 1), ends, strict=True) if end is not None)
        )
        if not width or index in graph.variables(slope) or len(self._nodes) > _MOST_CORNERS:
            raise BeyondReach(
                f"the constraint {fields.shown(name)}, which is not affine in a disturbance of rational range"
            )
        low, high = (linear([(at(end), 1 / width)]) for end in ends)
        return self._script.add(f"Algebra {claim} (Factor {face + 1} {low} (Factor {face} {high} Zero))")
