"""The scheme of an exact flow, for theories/Flow.v, which ties the differential equation to its disturbed map."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from certify.checker import fields
from certify.checker.enclosing.cover import numbered
from certify.coq import nodes
from certify.coq.equation import Equation
from certify.coq.evidence import known
from certify.coq.script import computed, matrix, number, numbers, outward, packed, slack
from certify.coq.statement import bounds
from certify.coq.text import BeyondReach, listed, long_list, wrapped
from certify.coq.weights import weights_for
from certify.problem import arrays
from certify.problem.derivatives import along, jacobian
from certify.problem.flow import Flow
from certify.problem.graph import ONE, ZERO
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.polynomials import linear_form
from certify.problem.reader import refined
from certify.problem.scheme import Refinement
from certify.sets.constants import constant_bounds

# Coq follows the solution in a box that is a little wider than the remainder, which it then cannot reach first.
_WIDER, _LEAST_ROOM = Fraction(1, 10**6), Fraction(1, 10**18)
_ARGUMENTS = "equation problem flow_scheme flowed"


class _Look(NamedTuple):
    """The limit at this share of the step, plus the room, is at most 0."""

    limit: Limit
    time: Fraction
    room: Fraction
    calm: bool = False


class Link:
    """`evidence` is replayed, and then a proof of a claim on the map gives one of that claim on the flow."""

    def __init__(self, system: System, equation: Equation) -> None:
        assert system.scheme
        _require_affine(system)
        self._scheme, self._plain = system.scheme, refined(system, Refinement())
        self._flow = flow = Flow(self._plain, self._scheme)
        self._sizes = [len(system.states), len(self._plain.disturbances), len(flow.field.held)]
        self._watches = dict(zip(flow.watched, self._scheme.watches, strict=True))
        proof = known(self._scheme.proof, "slopes", "defects", "covers")
        trees, self._looks = known(proof["covers"], "slopes", "defects", "limits"), self._known_looks()
        size, sides = len(system.states), self._scheme.region
        ends = [*sides[:size], *outward(self._plain), *sides[size:]]
        self.evidence = [
            f"Definition equation := {equation.system}.",
            f"Definition flow_curve := Defects.Curve\n{wrapped(self._curve())}.",
            long_list("flow_limits", "block", [self._block([each.node]) for each in flow.limits]),
            long_list("flow_looks", "Flow.look", list(map(self._look, self._looks))),
        ]
        record = [
            f"flow_curve flow_limits {listed([f'({number(low)}, {number(high)})' for low, high in ends])}",
            self._drift(proof),
            f"flow_looks {self._embedding()} {self._carried()}",
            self._tree("slopes", trees["slopes"]),
            self._defect_covers(trees["defects"]),
            self._limit_covers(trees["limits"]),
        ]
        self.evidence += [
            "Definition flow_scheme := Flow.Flowing\n" + "\n".join(map(wrapped, record)) + ".",
            computed("flowed", "Flow.flow_accepted equation problem flow_scheme"),
        ]

    def invariant(self, proof: str) -> str:
        found = f"Flow.flow_claim {_ARGUMENTS} _ ({proof})"
        if self._plain.disturbances:
            return found
        return f"let H := {found} in conj (proj1 H) (fun x here => proj2 H x [] here (conj eq_refl Logic.I))"

    def initial(self, proof: str, horizon: int | None, while_in_box: bool) -> str:
        boxed, calm = while_in_box and bool(bounds(self._plain.states)), not self._plain.disturbances
        flags = f"{str(boxed).lower()} {str(calm).lower()} (counts start_course) (worded_safe problem start_course)"
        opened = f"ltac:(intros [|k] x kept inside; exact (kept{' inside' * boxed}))"
        safe = (
            f"Flow.safety_claim {_ARGUMENTS} {flags} eq_refl {'(conj eq_refl Logic.I)' if calm else 'Logic.I'} {opened}"
        )
        given = f"x k here{' asked' * (horizon is not None)}"
        return (
            f"let H := {proof} in let safely := {safe} in conj (proj1 H) (fun {given} => safely k x (proj2 H {given}))"
        )

    def _block(self, outputs: Sequence[int], spare: int = 0) -> str:
        """Of the states, w, the held values, and what follows the `spare` variables: the blend, and the clock."""
        return nodes.grouped(self._plain, [*self._sizes[:2], self._sizes[2] + spare], outputs)

    def _curve(self) -> str:
        plain, graph, field, path = self._plain, self._flow.graph, self._flow.field, self._flow.path
        assert plain.discretization
        symbols = [field.symbols[name].node for name in dict.fromkeys(plain.discretization.hold)]
        places = {index: graph.variable(place) for place, index in enumerate(field.held)}
        every = graph.substitute([entry for symbol in symbols for entry in arrays.entries(graph, symbol)], places)
        point = path.between(ZERO, Fraction(1, path.parts))
        part = [point.get(index, state) for index, state in enumerate(plain.state_nodes)]
        degree = f"Defects.Taylor {path.order}" if path.smooth else f"Defects.Heun {self._block(self._plane(part))}"
        held = f"{nodes.block(plain, list(field.held.values()))} {nodes.grouped(plain, [], every)}"
        return f"{held} {path.parts} ({degree}) {self._block(part, spare=1)}"

    def _plane(self, part: Sequence[int]) -> list[int]:
        """For the path y + as + bs², the points y + a·blend + b·clock."""
        graph, path = self._flow.graph, self._flow.path
        slopes = graph.substitute(along(graph, part, {path.clock: graph.constant(1)}), {path.clock: graph.constant(0)})
        ends, found = graph.substitute(part, {path.clock: graph.constant(1)}), []
        for start, slope, end in zip(self._plain.state_nodes, slopes, ends, strict=True):
            first = _flat(self._plain, [(ONE, slope)])
            second = _flat(self._plain, [(ONE, end), (-ONE, start), (-ONE, slope)])
            moves = map(graph.multiply, map(graph.variable, (path.blend, path.clock)), (first, second))
            found.append(graph.combine((1, each) for each in (start, *moves)))
        return found

    def _known_looks(self) -> list[_Look]:
        """In the order of the rows that the covers name."""
        flow, watches = self._flow, self._watches
        found = [_Look(limit, ZERO, watches[limit].margin if limit in watches else ZERO) for limit in flow.limits]
        for limit, (intervals, margin, spreads) in watches.items():
            times = flow.looks(limit, intervals)
            found += [_Look(limit, time, margin + each, calm=True) for time, each in zip(times, spreads, strict=True)]
            found += [_Look(limit, ONE, margin)] * (ONE not in times)
        return found

    def _look(self, look: _Look) -> str:
        part, share = divmod(look.time * self._flow.path.parts, 1)
        place = self._flow.limits.index(look.limit)
        return f"Flow.Look {place} {part} {number(share)} {str(look.calm).lower()} {number(look.room)}"

    def _carried(self) -> str:
        """The limits whose look at the end of the step is left to the next state."""
        flow, found = self._flow, []
        for limit, (intervals, margin, _) in self._watches.items():
            if ONE not in flow.looks(limit, intervals):
                found.append(flow.graph.combine([(1, limit.node)], margin))
        return nodes.block(self._plain, found)

    def _defect_covers(self, written: Any) -> str:
        """One tree serves all states, or each that moves names its own."""
        moving = self._flow.path.moving
        texts = list(map(fields.text, fields.items(written, len(moving)) if isinstance(written, list) else [written]))
        distinct = list(dict.fromkeys(texts)) or ["b"]
        own = dict(zip(moving, map(distinct.index, texts), strict=False))
        trees = [self._tree(f"defects_{place}", text) for place, text in enumerate(distinct)]
        return f"{listed(trees)} {listed([f'{own.get(index, 0)}%nat' for index in range(self._sizes[0])])}"

    def _limit_covers(self, written: Any) -> str:
        """One tree serves all limits, or each that is watched has its own."""
        flow, covers = self._flow, []
        groups = [(written, flow.limits)]
        if isinstance(written, list):
            own = zip(fields.items(written, len(flow.watched)), flow.watched, strict=True)
            groups = [(tree, [limit]) for tree, limit in own]
            groups.append(("b", [limit for limit in flow.limits if limit not in self._watches]))
        for place, (tree, limits) in enumerate(groups):
            looks, implied = list(self._looks), []
            for row, look in enumerate(self._looks):
                if look.calm and self._plain.disturbances and look.limit in limits:  # chords join disturbed points
                    looks.append(_Look(look.limit, look.time, self._watches[look.limit].margin))
                    implied.append(f"({self._look(looks[-1])}, [({number(ONE)}, {row}%nat)])")
            self.evidence.append(long_list(f"flow_cells_{place}", "Flow.cell", self._cells(limits, looks)))
            covers.append(f"Flow.Watch {self._tree(f'limits_{place}', tree)} {listed(implied)} flow_cells_{place}")
        return listed(covers)

    def _cells(self, limits: Sequence[Limit], looks: Sequence[_Look]) -> list[str]:
        """A limit that is not watched does not change, so it is its own chord. Of two looks, the later one serves."""
        flow, rows = self._flow, {(look.limit, look.time): row for row, look in enumerate(looks)}
        chords: dict[tuple[Fraction, Fraction], list[str]] = {}
        for limit in limits:
            place = flow.limits.index(limit)
            count = self._watches[limit].intervals if limit in self._watches else 0
            for cell in flow.cells(count or 1):
                before = cell[0] * count // 1
                ends = [rows[limit, Fraction(before + step, count) if count else ZERO] for step in (0, 1)]
                mixtures = (zip((1 - share, share), ends, strict=True) for share in (t * count - before for t in cell))
                first, last = (listed([f"({number(c)}, {row}%nat)" for c, row in each if c]) for each in mixtures)
                chords.setdefault(cell, []).append(f"({place}%nat, ({first}, {last}))")
        found = []
        for (start, end), each in sorted(chords.items()):
            part, share = divmod(start * flow.path.parts, 1)
            times = f"{part} {number(share)} {number(end * flow.path.parts - part)}"
            found.append(wrapped(f"Flow.Cell {times} {listed(each)}").lstrip())
        return found

    def _drift(self, proof: Any) -> str:
        """The numbers of the comparison, for all states, and with a part as the unit of time."""
        flow, size, moving = self._flow, self._sizes[0], self._flow.path.moving

        def spread(values: Sequence[Fraction]) -> list[Fraction]:
            given = dict(zip(moving, values, strict=True))
            return [given.get(index, ZERO) for index in range(size)]

        low, high = constant_bounds(flow.graph, flow.field.step)
        low, high = (low, high) if low == high else (low - slack(low), high + slack(high))
        slopes = [[ZERO] * size for _ in range(size)]
        for index, written in zip(moving, fields.items(proof["slopes"], len(moving)), strict=True):
            for column, bound in fields.sparse(written, len(moving)).items():
                slopes[index][moving[column]] = max(bound * low, bound * high) / flow.path.parts
        given = list(self._scheme.remainder.values())
        remainders, wider = spread(given), spread([each + max(each * _WIDER, _LEAST_ROOM) for each in given])
        defects = spread(list(map(fields.number, fields.items(proof["defects"], len(moving)))))
        span, rows = weights_for(slopes, flow.path.parts, defects, remainders)
        for index, row in enumerate(rows):
            self.evidence.append(long_list(f"flow_weights_{index}", "(list (list number))", [*map(matrix, row.pieces)]))
        weights = listed([f"({numbers(row.most)}, flow_weights_{index})" for index, row in enumerate(rows)])
        return f"{numbers(remainders)} {numbers(wider)} {numbers(defects)} {matrix(slopes)} {number(span)} {weights}"

    def _embedding(self) -> str:
        """The remainders come just before the noise."""
        own = [f"At 0 {place}" for place in range(self._sizes[1])]
        place = len(own) - len(self._plain.noise)
        own[place:place] = [f"At 1 {index}" for index in self._flow.path.moving]
        return f"(Block [] {listed(own)} Always)"

    def _tree(self, name: str, tree: Any) -> str:
        def digit(token: str) -> int:
            if token[0] == "s":
                return 2 * numbered(token, "s", self._flow.clock + 1) + 1
            return 0 if token == "b" else 2 * numbered(token, "x", len(self._looks)) + 2

        base, words = packed(list(map(digit, fields.text(tree).split() or ["b"])))
        self.evidence.append(long_list(f"flow_{name}_tree", "int", words))
        return f"(tokens {base} flow_{name}_tree)"


def _flat(system: System, terms: Sequence[tuple[Fraction, int]]) -> int:
    """As one sum, in which like terms have cancelled."""
    weights, offset = linear_form(system.graph, terms)
    return system.graph.combine([(weight, node) for node, weight in weights.items()], offset)


def _require_affine(system: System) -> None:
    """Coq takes a limit from its worst case by intervals in w, which are exact only then."""
    graph, size = system.graph, len(system.states)
    for limit in system.limits:
        for index in (each for each in graph.variables(limit.as_written) if each >= size):
            _, *ends, _, _ = system.disturbances[index - size]
            [[slope]] = jacobian(graph, [limit.as_written], [index])
            if any(each is None or graph.value(each) is None for each in (slope, *ends)):
                raise BeyondReach(
                    f"the exact flow under the limit {fields.shown(limit.name)}, "
                    "whose slope in a disturbance, or that disturbance's range, is not a rational constant"
                )
