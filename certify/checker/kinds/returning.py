"""The kind "returning": the states from which every orbit stays in X until it is in a core, within so many steps.

No core need be invariant, if every orbit from it comes back to one. proofs/tubes.md has the argument.
"""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any

from flint import ctx

from certify.checker import effort, fields
from certify.checker.disturbances import disturbance_box
from certify.checker.enclosing import returns
from certify.checker.enclosing.cover import box_text, leaves, numbered
from certify.checker.enclosing.intervals import PRECISION, Box, Interval, Unknown, enclose, exact
from certify.checker.enclosing.returns import Batch, Return, Shape
from certify.checker.enclosing.stepper import MOST_GENERATORS, MOST_STEPS, Stepper
from certify.checker.enclosing.zonotopes import Frame, Tube, from_box, image
from certify.checker.kinds.certified_set import CertifiedSet, Claim, MarginSet
from certify.checker.kinds.parallelotopes import Core, read_cores, read_matrix
from certify.checker.kinds.rows import RowSet
from certify.problem.errors import InputError, Rejected, require
from certify.problem.model import System
from certify.problem.observables import Orbit
from certify.problem.tables import at
from certify.problem.work import Work

MOST_CORES = 10_000
PORTION = 32_768  # leaves that are held at once
SHARE, EXACT_SHARE = 1024, 8  # leaves in one piece of work
SHARE_COEFFICIENTS = 2**17  # states times generators times leaves in one: wide tubes get smaller pieces


class Returning(CertifiedSet):
    """`generators` and `frame` only say how to enclose the tubes. They have no bearing on S."""

    keeps_core = False
    with_margins = None

    def __init__(self, system: System, cores: Sequence[Core], steps: int, generators: int, frame: Frame) -> None:
        self.system, self.cores, self.steps, self.generators, self.frame = system, cores, steps, generators, frame
        self.enclosure = generators, frame
        self._shapes: dict[int, Shape] = {}

    @property
    def pull_back(self) -> int:
        return self.steps

    @cached_property
    def core(self) -> RowSet:
        """The first one, not yet cut by X."""
        return self.cores[0].as_rows(self.system)

    @cached_property
    def stepper(self) -> Stepper:
        return Stepper.of(self.system)

    @cached_property
    def _orbit(self) -> Orbit:
        return Orbit(self.system, self.system.state_nodes)

    def shape(self, core: int) -> Shape:
        if core not in self._shapes:
            self._shapes[core] = self.cores[core].shape(self._orbit)
        return self._shapes[core]

    def prove(self, system: System, claim: Claim, work: Work) -> None:
        fields.record(claim, "set", "witness", "covers")
        disturbance_box(system)
        self.stepper.require_affordable(self.generators, self.steps)
        with at("witness"):
            self._check_witness([Interval(each, each) for each in map(exact, self.witness(system, claim))], work)
        with at("covers"):
            trees = list(map(fields.text, fields.items(claim["covers"], len(self.cores))))
            splits = sum(tree.count("s") for tree in trees)
            effort.at_most(splits + len(trees), effort.COVER_LEAVES, "leaves in the covers")
            found, done = self._leaves(trees, work), 0
            while some := list(islice(found, PORTION)):
                self._check_leaves(some, work)
                work.advance(f"{(done := done + len(some)):,} of the cores' {splits + len(trees):,} leaves are checked")

    def _check_witness(self, point: Box, work: Work) -> None:
        shape, start = self.shape(0), from_box(point)
        within = next(Tube(self.stepper, 0, tick=work.tick).walk(start, 0), None) is not None
        require(within, "witness", "it may be outside X")
        try:
            within = all(form.range.high <= 0 for form in image(shape.plans()[1], start, tick=work.tick))
        except Unknown:
            within = False
        require(within and self._in_ranges(point, 0), "witness", "it may be outside the first core")

    def _in_ranges(self, box: Box, core: int) -> bool:
        """Constant states never move, so this needs no enclosure, and holds with equality too."""
        root = self.shape(core).root
        return all(root[i].low <= box[i].low and box[i].high <= root[i].high for i in self.system.constant_states)

    def _leaves(self, trees: Sequence[str], work: Work) -> Iterator[Return]:
        for source, tree in enumerate(trees):
            for box, token in leaves(tree, self.shape(source).root, "cover"):
                work.tick()
                if not (found := re.fullmatch("k([0-9]{1,9})(c[0-9]+)?", token)):
                    cut = self.cores[source].cut
                    yield Return(source, box, 0, numbered(token, "x", len(cut.rows) if cut else 0))
                    continue
                steps, target = int(found[1]), numbered(found[2], "c", len(trees)) if found[2] else source
                require(1 <= steps <= self.steps, "return", f"a leaf must return in 1 to {self.steps} steps")
                require(self._in_ranges(box, target), "return", f"a constant state is out of core {target}'s range")
                yield Return(source, box, steps, target)

    def _check_leaves(self, found: list[Return], work: Work) -> None:
        def batch(some: Sequence[Return]) -> Batch:
            cores = {leaf.source for leaf in some} | {leaf.target for leaf in some if leaf.steps}
            shapes = {core: self.shape(core) for core in cores}
            return Batch(self.stepper, self.generators, self.frame, shapes, some, work.deadline)

        if not work.exact:
            from certify.checker.fast.returns import confirmed

            charts = (self.shape(core).chart.steps for core in {leaf.source for leaf in found})
            widest = max(self.generators, *(sum(step.op != "sum" for step in chart) for chart in charts))
            share = min(SHARE, 1 + SHARE_COEFFICIENTS // (self.stepper.size * (widest + 1)))
            found = list(returns.doubtful(found, batch, confirmed, share, work))
        for leaf in returns.doubtful(found, batch, returns.confirmed, EXACT_SHARE, work):
            place = f"the leaf {box_text(leaf.box)} of core {leaf.source}"
            if not leaf.steps:
                raise Rejected("cover", f"{place} may meet row {leaf.target} of its cut")
            raise Rejected("return", f"{place} may leave X, or miss core {leaf.target} at step {leaf.steps}")

    def safe_cores(self, system: System) -> list[MarginSet]:
        return [core.as_rows(system) for core in self.cores]

    def box(self, system: System, claim: Claim) -> dict[int, Interval]:
        try:
            with ctx.workprec(PRECISION):
                boxes = [enclose(shape.chart, shape.root) for shape in map(self.shape, range(len(self.cores)))]
        except Unknown:
            raise Rejected("core", "a centre or a width cannot be bounded over the constant states") from None
        sides = enumerate(zip(*boxes, strict=True))
        return {i: Interval(min(low for low, _ in each), max(high for _, high in each)) for i, each in sides}

    def witness(self, system: System, claim: Claim) -> list[Fraction]:
        return list(map(fields.number, fields.items(claim.get("witness"), len(system.states))))

    def written(self) -> dict[str, Any]:
        hints = {"generators": self.generators, "frame": list(self.frame)}
        return {"kind": "returning", "steps": self.steps, **hints, "cores": [core.written() for core in self.cores]}

    def words(self) -> list[str]:
        core = "the core" if len(self.cores) == 1 else f"one of {len(self.cores):,} cores"
        return [f"x is in S if each orbit stays in X until it is in {core}, within {self.steps} steps."]

    def sizes(self) -> dict[str, int]:
        return {"returning cores": len(self.cores), "steps to a core": self.steps}

    def json(self) -> dict[str, Any]:
        return {"pull_back": 0, "tube": self.steps, "cores": len(self.cores)}


def read(system: System, written: dict[str, Any], work: Work) -> Returning:
    with at("steps"):
        steps = fields.index(written["steps"], MOST_STEPS + 1)
    with at("generators"):
        generators = fields.index(written["generators"], MOST_GENERATORS + 1)
    with at("frame"):
        frame = read_matrix(written["frame"], system)
    with at("cores"):
        effort.at_most(len(fields.items(written["cores"])), MOST_CORES, "cores")
        if not written["cores"] or not frame:
            raise InputError("expected at least one core, and a state that is not constant")
        return Returning(system, read_cores(system, written["cores"], work), steps, generators, frame)


def describe(written: dict[str, Any]) -> list[str]:
    steps = fields.index(written["steps"], MOST_STEPS + 1)
    return [
        f"S is all that surely reaches a core within {steps} steps. It has no margins; a core need not be invariant."
    ]
