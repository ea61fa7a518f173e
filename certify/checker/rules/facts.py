"""What a rule is given: a goal, and the facts from which it may prove that."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from fractions import Fraction
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from flint import fmpq

from certify.checker import fields
from certify.checker.disturbances import disturbance_box, disturbance_faces
from certify.checker.enclosing import cover
from certify.checker.enclosing.intervals import Box, Interval
from certify.checker.enclosing.linear import Polytope, Vector, read_multipliers
from certify.checker.rules import RULES, Place
from certify.checker.rules.offsets import in_offsets
from certify.problem.errors import Rejected, require
from certify.problem.graph import PARTIAL
from certify.problem.observables import Lift, Row
from certify.problem.polynomials import Expander
from certify.problem.work import Work


class Goal(NamedTuple):
    """node() <= 0 wherever the facts hold. The node is built on demand, as a linear rule needs none."""

    node: Callable[[], int]
    place: Place
    obligation: str
    what: str
    row: int | None = None  # of a successor: the row's number
    face: tuple[int, int] | None = None  # of a face: the observable, and the sign
    depth: int = 0  # how many rules this lies within

    @staticmethod
    def of(node: int, place: Place, obligation: str, what: str) -> "Goal":
        return Goal(lambda: node, place, obligation, what)

    def part(self, node: int) -> "Goal":
        """Another goal, on which this one rests."""
        return Goal.of(node, Place.ANY, self.obligation, self.what)._replace(depth=self.depth + 1)


class Component(NamedTuple):
    """T_i(f(x, w)) lies in terms·T(x) + disturbances·w + rest."""

    terms: Vector
    disturbances: Vector
    rest: Interval


class _Cover:
    """A tree, and the bounds that it must prove on some nodes, each for an obligation."""

    def __init__(self, tree: str) -> None:
        self.tree = tree
        self.goals: list[tuple[int, fmpq | None, fmpq | None, str]] = []
        self.given: tuple[int, ...] | None = None  # the rows of the branch that it serves


class Facts:
    """What is known on S₀ × W, or on the part of it where the rows of a branch hold."""

    def __init__(self, lift: Lift, rows: Sequence[Row], polytope: Polytope, trees: Sequence[str], work: Work) -> None:
        self.system, self.lift, self.polytope, self.work = lift.system, lift, polytope, work
        self.expander = Expander(self.system.graph, tick=work.tick)
        self.disturbances = disturbance_box(self.system)
        self.known: list[int] = []  # nodes that are <= 0, to which multipliers refer
        for row in rows:
            work.tick()
            self.known.append(lift.excess(row))
        self.model: Sequence[Component] = ()
        self.deferred: list[Callable[[], None]] = []  # dear checks, which wait for the cheap ones as covers do
        self.domain: Sequence[int] = ()  # known nodes, by which a cover may leave out a leaf
        self.branch: tuple[int, ...] = ()  # the rows that cases have added
        self.strict: frozenset[int] = frozenset()  # the positions of the known rows that are < 0
        self.splits = count(1)  # shared by all branches
        self.offsets: dict[int, int] = {}  # states, each with the observable that the covers take in its place
        self._covers = list(map(_Cover, trees))

    @property
    def root(self) -> Box:
        """Of every cover, but for its offsets."""
        return (*(self.polytope.box[index] for index in range(len(self.system.states))), *self.disturbances)

    def settle_domain(self, domain: Sequence[int]) -> None:
        """These nodes are proved <= 0. They become known, and after them the faces of W."""
        self.domain = domain
        self.known += [*domain, *disturbance_faces(self.system)]

    def given(self, row: int, *, strict: bool = False) -> "Facts":
        """The branch in which this node is <= 0. It comes last among the known rows, and in its covers' domain.

        `polytope` and `model` stay those of the whole core.
        """
        branch = copy(self)
        branch.known, branch.branch = [*self.known, row], (*self.branch, row)
        if strict:
            branch.strict = self.strict | {len(self.known)}
        return branch

    def prove(self, goal: Goal, proof: Any) -> None:
        self.work.tick()
        rules = {rule.name: rule for rule in RULES if rule.serves & goal.place}
        name = fields.variant(proof, "rule", **{name: rule.keys for name, rule in rules.items()})
        rules[name].prove(goal, self, proof)

    def less_multiples(self, goal: Goal, written: Any) -> list[tuple[Fraction, int]]:
        """The terms of the goal, less multiples of known rows. Where their sum is <= 0, so is the goal."""
        multipliers = read_multipliers(written, len(self.known), goal.obligation)
        return [(Fraction(1), goal.node()), *((-weight, self.known[index]) for index, weight in multipliers.items())]

    def leave_to_cover(
        self, number: Any, nodes: Iterable[int], low: fmpq | None, high: fmpq | None, obligation: str
    ) -> None:
        """The cover must show the nodes defined, and within these bounds."""
        chosen = self._covers[fields.index(number, len(self._covers))]
        require(chosen.given in (None, self.branch), "cover", f"cover {number} serves two branches")
        chosen.given = self.branch
        chosen.goals += [(node, low, high, obligation) for node in nodes]

    def shown_defined(self) -> set[int]:
        """The nodes that the covers show defined on all of S₀ × W. That of a branch shows none."""
        goals = (node for each in self._covers if not each.given for node, *_ in each.goals)
        return set(self.system.graph.needed(goals))

    def check_covers(self) -> None:
        graph = self.system.graph
        moved = partial(in_offsets, self.lift, self.offsets)
        root = [
            self.polytope.box[self.offsets[at]] if at in self.offsets else side for at, side in enumerate(self.root)
        ]
        whole = cover.Rows(graph.program(moved(self.domain)))
        for check in self.deferred:
            check()
        for number, each in enumerate(self._covers):
            self.work.tick()
            domain = cover.Rows(graph.program(moved([*self.domain, *each.given]))) if each.given else whole
            nodes, bounds = [node for node, *_ in each.goals], [(low, high) for _, low, high, _ in each.goals]
            # They count as shown defined, so none may cancel in the new coordinates.
            parts = [node for node in graph.needed(nodes if self.offsets else ()) if graph.nodes[node].op in PARTIAL]
            goal = cover.Goal(
                graph.program(moved([*nodes, *parts])), partial(cover.within, bounds + [(None, None)] * len(parts))
            )
            try:
                cover.check_cover(each.tree, tuple(root), domain, goal, self.work, "cover")
            except Rejected as failure:
                serves = ", ".join(sorted({obligation for *_, obligation in each.goals}))
                raise Rejected("cover", f"in cover {number} (for {serves or 'nothing'}), {failure.detail}") from None
