"""Tightens a set for a solver that accepts small violations."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from certify.output.margins import Margins
from certify.output.outline import Outline
from certify.problem.errors import InputError


def tightened(margins: Margins, tolerance: float, outline: Outline) -> Margins:
    """g + tolerance, which is at most the tolerance exactly on S."""
    if not tolerance:
        return margins
    centre, inner, _ = outline
    middle = inner.mean(1, keepdims=True)
    room = -margins.worst(np.hstack([centre, middle, (inner + centre) / 2, (inner + middle) / 2])).min()
    if not room >= tolerance:
        raise InputError(
            f"a tolerance of {tolerance!r} may leave nothing of the set; "
            f"the most room found is about {max(0, room):.2g}"
        )
    graph, shift = margins.system.graph, Fraction(repr(tolerance))
    return replace(
        margins,
        stages=tuple(stage._replace(node=graph.combine([(1, stage.node)], shift)) for stage in margins.stages),
        rows=tuple(row._replace(bound=row.bound - shift) for row in margins.rows),
    )
