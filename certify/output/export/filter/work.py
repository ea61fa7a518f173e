"""The most that one call of the C can take: tubes, operations and stack."""

from collections.abc import Iterable
from typing import NamedTuple

from certify.certificate.filtering.stages import Stage
from certify.output.export.filter.instructions import Instruction
from certify.output.export.filter.tables import Tables

LANES = 8  # as in c/sketches.c
ROUNDS = 2  # of sketches along the way to what is wanted. Each is LANES + 1 times finer
HALVINGS = 6  # by tubes, where the sketches promised too much
RETRIES = 2  # tubes with other set points, for one input
FRAMES = 2048  # bytes of stack for what is not in an array

# Bounds on the floating-point operations and comparisons that an instruction takes for a form, besides its row's.
_SCALAR = {"SUM": 20, "PRODUCT": 70, "SQUARE": 60, "CLIP": 100, "WHERE": 40, "SINE": 180, "INVERSE": 80}
_PLAIN = {"SUM": 1, "PRODUCT": 1, "SQUARE": 1, "CLIP": 2, "WHERE": 1, "SINE": 40, "INVERSE": 1}
_SERIES = 110  # for one value of any other function


class Effort(NamedTuple):
    tubes: int
    sketches: int
    operations: int


def efforts(tables: Tables) -> dict[str, Effort]:
    hints, (tube, sketch) = tables.hints, _operations(tables)
    every, few = (-(-count // LANES) for count in (len(hints.candidates), hints.few))
    along = (1 + HALVINGS, ROUNDS + 1)
    counts = {
        "start": (1 + len(hints.candidates), every + len(hints.candidates)),
        "filter": (1 + min(RETRIES, hints.few) + along[0], few + min(RETRIES, hints.few) + along[1]),
        "govern": (1 + along[0], along[1]) if hints.few else (0, 0),
    }
    rest = sum(map(_plainly, tables.law.instructions)) + 1000 * tables.variables * (every + 1)
    return {name: Effort(*each, each[0] * tube + each[1] * sketch + rest) for name, each in counts.items()}


def stack(tables: Tables) -> int:
    """In bytes. A compiler may keep the arrays of a tube, a sketch and the law side by side."""
    own, width, variables = tables.stages.own, tables.width, tables.stages.variables
    tube = (tables.slots + 4 * own) * (width + 6) + (own + 4) * width + 2 * own
    sketch = (2 * tables.slots + 2 * own + tables.stages.inputs + 2) * LANES
    return 8 * (tube + sketch + (2 * LANES + 3) * variables) + FRAMES


def _operations(tables: Tables) -> tuple[int, int]:
    """Of one tube, and of one sketch."""
    stages, hints, width, own = tables.stages, tables.hints, tables.width, tables.stages.own
    reduction = own * (own * (2 * width + 6) + 8 * width + 20) + width + (width - hints.kept) * (hints.kept + own)

    def formed(some: Iterable[Stage]) -> int:
        return sum(
            sum(_formed(each, width) for each in tables.code(stage).instructions) + reduction * stage.routine.moves
            for stage in some
        )

    def plain(some: Iterable[Stage]) -> int:
        return sum(_plainly(each) for stage in some for each in tables.code(stage).instructions)

    def tests(steps: int, stride: int) -> int:
        return -(-steps // stride) + 1

    cores, first = [stage for core in stages.cores for stage in core], [stages.open, stages.entry]
    calm = formed(stages.calm) + (tests(len(stages.calm), hints.stride) - 1) * formed(cores)
    tube = formed(first) + (stages.steps + 1) * formed([stages.loop]) + tables.variables * (2 * width + 30)
    tube += tests(stages.steps, hints.stride) * formed(cores) + tests(stages.steps, hints.calm_stride) * calm
    sketch = plain([*first, *stages.calm]) + stages.steps * plain([stages.loop])
    return tube, sketch + tests(stages.steps + len(stages.calm), hints.stride) * plain(cores)


def _formed(instruction: Instruction, width: int) -> int:
    if instruction.op in ("TEST", "GIVE"):
        return 2
    terms = len(instruction.args) * (2 * width + 15) if instruction.op == "SUM" else 3 * width
    return _SCALAR.get(instruction.op, 3 * _SERIES + 120) + terms + 2 * width


def _plainly(instruction: Instruction) -> int:
    if instruction.op in ("TEST", "GIVE"):
        return 2 * LANES
    return LANES * (_PLAIN.get(instruction.op, _SERIES) + 2 * len(instruction.weights))
