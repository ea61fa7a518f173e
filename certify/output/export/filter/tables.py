"""The tables that the C runs on. Each number is rounded here, and each in the direction that is safe."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.rounding import above, below, nearest
from certify.certificate.filtering.hints import Hints, inward
from certify.certificate.filtering.stages import Routine, Stage, Stages
from certify.checker.enclosing.intervals import Interval, fraction
from certify.checker.enclosing.plans import plan_of
from certify.output.export.filter.instructions import KINKS, Instruction, instructions_of, slots_of
from certify.output.export.routines import c_table
from certify.problem.errors import InputError, TooLarge

ROOM, LARGE = Fraction(1, 2**38), 2**200  # as in c/types.c
MOST_TERMS = 4_000  # in a sum or a row, for ROOM to pay for its rounding
MOST_SLOTS = 32_767  # an int may have 16 bits
MOST_KINKS = 32  # that get a symbol of their own


class Code(NamedTuple):
    """A routine's place in the table of instructions."""

    first: int
    instructions: list[Instruction]


class Tables:
    def __init__(self, stages: Stages, hints: Hints) -> None:
        self.stages, self.hints = stages, hints
        self.variables = stages.variables + len(stages.disturbances)
        self.slots = self.variables
        self._first_kink = hints.kept + stages.own + len(stages.disturbances)
        self.width = self._first_kink
        self._code: list[str] = []
        self._terms: list[str] = []
        self._bands: list[str] = []
        self._routines: dict[int, Code] = {}
        self._tested: dict[tuple[str, ...], int] = {}
        self.law = self._written(instructions_of(plan_of(stages.law, self.variables), stages.inputs), 0)
        cores = [stage for core in stages.cores for stage in core]
        listed = [stages.open, stages.entry, stages.loop, *stages.calm, *cores]
        self._stages = [_record(0, len(self.law.instructions), 0, 0), *map(self._stage, listed)]
        self.width += -self.width % 4
        if self.width > MOST_TERMS or self.slots > MOST_SLOTS:
            raise TooLarge(f"the filter needs over {MOST_TERMS:,} symbols, or over {MOST_SLOTS:,} values at once")

    def code(self, stage: Stage) -> Code:
        return self._routines[id(stage.routine)]

    def sizes(self) -> dict[str, tuple[int, str]]:
        stages, hints = self.stages, self.hints
        return {
            "DISTURBANCES": (len(stages.disturbances), "with the noises"),
            "KEPT": (hints.kept, "generators that a step keeps as they are"),
            "WIDTH": (self.width, "symbols within a step; a multiple of 4"),
            "SLOTS": (self.slots, "values that are held at once"),
            "STEPS": (stages.steps, "under the law and the disturbances"),
            "CALM_STEPS": (len(stages.calm), "undisturbed, of a tightened set"),
            "CORES": (len(stages.cores), "any of which a tube may end in"),
            "STRIDE": (hints.stride, "steps between tests against them"),
            "CALM_STRIDE": (hints.calm_stride, "and against a tightened set"),
            "CANDIDATES": (len(hints.candidates), "set points to try at the start"),
            "FEW_CANDIDATES": (hints.few, "and for an input"),
        }

    def lines(self) -> list[str]:
        stages, hints = self.stages, self.hints
        starts = np.cumsum([4 + len(stages.calm), *map(len, stages.cores)])
        noises = [_outward(each) if each else _record(0, 0) for each in stages.noise]
        unframe, misfit = _inverse(hints.frame)
        return [
            "enum { LAW_STAGE, OPEN_STAGE, ENTRY_STAGE, LOOP_STAGE, FIRST_CALM_STAGE };\n",
            *c_table("instruction code[]", self._code),
            *c_table("term terms[]", self._terms or [_record(0, 0, 0)]),
            *c_table("interval bands[]", self._bands or [_record(0, 0)]),
            *c_table("stage stages[]", self._stages),
            "/* Where the stages of each core begin, and where the last one's end. */",
            *c_table("long cores[]", map(str, starts)),
            "/* Rounded outward: what each sensor may add, and W. */",
            *c_table("interval noise[]", noises),
            *c_table("interval disturbances[]", list(map(_outward, stages.disturbances)) or [_record(0, 0)]),
            "/* Rounded inward: of the set points, and then of the inputs. */",
            *c_table("interval bounds[]", (_record(*inward(band)) for band in stages.bounds)),
            *_matrix("candidates", hints.candidates if hints.candidates.size else np.zeros((1, 1))),
            "/* Any axes are sound. misfit bounds |I - frame unframe|, with the rounding of products by both. */",
            *_matrix("frame", hints.frame),
            *_matrix("unframe", unframe),
            *_matrix("misfit", misfit),
        ]

    def _stage(self, stage: Stage) -> str:
        if id(stage.routine) not in self._routines:
            self._routines[id(stage.routine)] = self._routine(stage.routine, len(stage.bands))
        first, instructions = self.code(stage)
        bands = tuple(_record(*inward(band)) for band in stage.bands)
        if bands not in self._tested:
            self._tested[bands] = len(self._bands)
            self._bands += bands
        return _record(first, first + len(instructions), self._tested[bands], int(stage.routine.moves))

    def _routine(self, routine: Routine, functions: int) -> Code:
        program, stages = routine.program, self.stages
        results, first = (stages.own, stages.variables) if routine.moves else (0, 0)
        outputs = (*program.outputs[:results], *program.outputs[first : first + functions])
        instructions = instructions_of(plan_of(program._replace(outputs=outputs), self.variables), results)
        return self._written(instructions, MOST_KINKS if stages.disturbances and routine.moves else 0)

    def _written(self, instructions: list[Instruction], kinks: int) -> Code:
        slots, start = slots_of(instructions, self.variables), len(self._code)
        symbols = iter(range(self._first_kink, self._first_kink + kinks))
        for out, (op, args, weights, ends, number) in zip(slots[self.variables :], instructions, strict=True):
            x, y, *_ = [*(slots[arg] for arg in args), number, number]
            symbol, first = next(symbols, 0) if op in KINKS else 0, 0
            if op == "SUM":
                if len(args) > MOST_TERMS:
                    raise TooLarge(f"a sum has more than the filter's limit of {MOST_TERMS:,} terms")
                x, y, first = 0, len(args), len(self._terms)
                self._terms += map(_term, [0, *(slots[arg] for arg in args)], weights)
            elif op == "CLIP":
                first, (low, high) = len(self._bands), (None if end is None else fraction(end) for end in ends)
                for rounded in (below, above):
                    pair = -math.inf if low is None else rounded(low), math.inf if high is None else rounded(high)
                    self._bands.append(_record(*pair))
            self._code.append(_record(op, out, x, y, symbol, first))
            self.width = max(self.width, symbol + 1)
        self.slots = max(self.slots, max(slots) + 1)
        return Code(start, instructions)


def _term(slot: int, weight: Interval) -> str:
    low, high = map(fraction, weight)
    if max(-low, high) >= LARGE:
        raise InputError("a number in the problem or the set is beyond 2^200, which a filter in C cannot hold")
    near = Fraction(nearest((low + high) / 2))
    return _record(slot, float(near), above(ROOM * abs(near) + max(abs(near - low), abs(high - near))))


def _outward(side: Interval) -> str:
    return _record(below(fraction(side.low)), above(fraction(side.high)))


def _inverse(frame: Array) -> tuple[Array, Array]:
    """Roughly, and an exact bound on what that leaves."""
    inverse = np.linalg.pinv(frame / (scale := np.abs(frame).max(1) + 1e-300)[:, None]) / scale
    if not max(np.abs(frame).max(), np.abs(inverse).max()) < 2**100:
        return np.zeros_like(frame), np.eye(len(frame)) * (1 + float(ROOM))
    left, right = (np.vectorize(Fraction, [object])(each) for each in (frame, inverse))
    misfit = (np.abs(np.eye(len(frame), dtype=int) - left @ right) + ROOM * np.abs(left) @ np.abs(right)) * (1 + ROOM)
    return inverse, np.vectorize(above, [float])(misfit)


def _number(value: float | str) -> str:
    """In hexadecimal, which every compiler must read exactly."""
    if not isinstance(value, float):
        return str(value)
    if math.isinf(value):
        return "-" * (value < 0) + "HUGE_VAL"
    digits, exponent = value.hex().split("p")
    return f"{digits.rstrip('0').rstrip('.')}p{exponent}" if value else "0"


def _record(*fields: float | str) -> str:
    return "{" + ",".join(map(_number, fields)) + "}"


def _matrix(name: str, rows: Array) -> list[str]:
    return c_table(f"double {name}[][{rows.shape[1]}]", (_record(*row) for row in rows.tolist()))
