"""Puts the file together: what it promises and takes, its declarations, the tables, and the fixed code."""

import re
import textwrap
from fractions import Fraction
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from certify.arithmetic.rounding import above, nearest
from certify.certificate.filtering.hints import Hints, hints_for
from certify.certificate.filtering.proofs import Prover
from certify.certificate.filtering.stages import Stages
from certify.checker.enclosing.intervals import fraction
from certify.checker.kinds.certified_set import CertifiedSet
from certify.output.export.filter import work
from certify.output.export.filter.law_error import UNBOUNDED, law_errors
from certify.output.export.filter.tables import Tables
from certify.output.export.routines import c_comment, remark
from certify.problem.errors import TooLarge
from certify.problem.model import System

PARTS = ("functions", "forms", "tubes", "sketches", "choices")  # of c/, after the tables
NO_BOUND = "no bound on the rounding of the law could be proved, since intervals do not show it defined on the box"
NO_START = "the filter may prove next to nothing safe: even at rest, S has no room for the noise or the rounding"
DEEP_STACK = 500_000  # bytes

_COMMENT = r"/\*.*?\*/|^#(?:error|include)[^\n]*"
_DEFINED = re.compile(
    r"^#(?:define|ifndef) (\w+)|^(?:static|int|typedef)\b[^=(\[{\n]*?(\w+)[(\[]|^\} (\w+);|^enum \{ ([^}]*) \}", re.M
)


class Source(NamedTuple):
    text: str
    steps: int
    warnings: list[str]


def source_of(system: System, description: CertifiedSet, prefix: str | None) -> Source:
    stages = Stages(system, description)
    source = written(tables := Tables(stages, hints := hints_for(stages, description)), prefix)
    if not _starts_at_rest(stages, hints):
        source.warnings.append(NO_START)
    if (stack := work.stack(tables)) > DEEP_STACK:
        source.warnings.append(f"a call may take {stack:,} bytes of stack, which is more than many threads have")
    return source


def _starts_at_rest(stages: Stages, hints: Hints) -> bool:
    trial = np.append(hints.rest, np.zeros(stages.inputs))
    trial[: stages.own] += [nearest(fraction(each.low + each.high) / 2) if each else 0 for each in stages.noise]
    try:
        return Prover(stages, hints).best(trial[:, None], np.zeros(1, int), stepping=False) is not None
    except TooLarge:  # for the tubes in Python, which give every operation a symbol
        return True


def written(tables: Tables, prefix: str | None) -> Source:
    stages, start = tables.stages, (prefix or "certify").removesuffix("_") + "_"
    errors = law_errors(stages, tables.law.instructions)
    sizes = tables.sizes() | {
        "ROUNDS": (work.ROUNDS, "of sketches, on the way to what is wanted"),
        "HALVINGS": (work.HALVINGS, "by tubes, if those promised too much"),
        "RETRIES": (work.RETRIES, "tubes with other set points, for one input"),
    }
    public = {"STATES": stages.states, "SET_POINTS": stages.states - stages.own, "INPUTS": stages.inputs}
    code = [
        *(f"#define {name} {count}" for name, count in public.items()),
        "",
        _fixed("declarations"),
        "#ifndef HEADER",
        *(f"#define {name} {count} /* {about} */" for name, (count, about) in sizes.items()),
        "",
        _fixed("types"),
        *tables.lines(),
        *map(_fixed, PARTS),
        "#endif\n",
    ]
    text = "\n".join([*c_comment(_preface(tables, errors, start)), _prefixed("\n".join(code), start)])
    return Source(text, stages.steps + len(stages.calm), [NO_BOUND] * (None in errors))


def _fixed(part: str) -> str:
    return files("certify.output.export.filter").joinpath("c", f"{part}.c").read_text("ascii")


def _prefixed(code: str, start: str) -> str:
    """Every name at file scope takes the prefix, so that the file can be included in any other."""
    names = {name for groups in _DEFINED.findall(code) for name in re.findall(r"\w+", " ".join(groups))}

    def renamed(word: re.Match[str]) -> str:
        return (start.upper() if word[0].isupper() else start) + word[0] if word[0] in names else word[0]

    return re.sub(rf"{_COMMENT}|\w+", renamed, code, flags=re.S | re.M)


def _preface(tables: Tables, errors: list[Fraction | None], start: str) -> list[str]:
    """The only place that holds anybody's text but ours."""
    stages, system = tables.stages, tables.stages.system
    promise = (
        f"Once {start}start has returned 1, no limit is ever broken, whatever is wanted: so long as the plant, its "
        "disturbances and its noise are as the problem states them, each u is applied for one step, and the set points "
        "in y are left as these functions write them. All rounding is accounted for, but that of the law's own value."
    )
    if system.flows:
        promise += " The plant is the exact flow of the differential equation, so this holds between the samples too."
    elif system.discretization:
        promise += " The plant is the discretised map, so this holds at the sampling instants."
    unbounded = any(None in (state.low, state.high) for state in system.states)
    where = "For states within their bounds" + f", and within {UNBOUNDED:,} of 0 or a bound on an open side" * unbounded
    return [
        "A proved safety filter, written by certify. It is C99, and needs no part of certify.",
        "",
        *textwrap.wrap(promise, 116),
        "",
        f"Problem: {remark(system.name)}",
        *(f"y[{i}]: {remark(name)}{', a set point' * (i >= stages.own)}" for i, name in enumerate(system.state_names)),
        *(f"u[{i}]: {remark(name)}" for i, name in enumerate(stages.plant.input_names)),
        "",
        *textwrap.wrap(f"{where}, the rounding of the law is at most:", 116),
        *(f"  u[{i}]: {'unknown' if each is None else f'{above(each) * 1.06:.1e}'}" for i, each in enumerate(errors)),
        "",
        f"Worst-case work of a call, with tubes of up to {stages.steps + len(stages.calm):,} steps:",
        *(
            f"  {start}{name}: {tubes} tubes and {sketches} sketches, under {count * 1.06:.1e} operations on doubles"
            for name, (tubes, sketches, count) in work.efforts(tables).items()
        ),
        f"Stack: at most {work.stack(tables):,} bytes. There is no allocation, recursion or global state.",
        "",
        f"To get only the declarations, define {start.upper()}HEADER before including this file.",
    ]
