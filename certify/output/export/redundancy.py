"""Leaves out the inequalities that are proved to follow from the others. The set stays exactly the same.

Every proof works within a box on the states. That is read off some of the inequalities, which then always stay.
"""

from dataclasses import replace
from fractions import Fraction
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from certify.arithmetic.floats import Array
from certify.arithmetic.rounding import above, below
from certify.arithmetic.tape import Tape
from certify.output.export.implication import Question, by_cover, by_multipliers, keep_the_violated
from certify.output.margins import Margins
from certify.output.outline import Outline, Site, outline_of, scaled
from certify.problem.graph import Graph
from certify.problem.model import System
from certify.problem.observables import Row

_COVER_BUDGET = 300_000_000
_LP_BUDGET = 800_000
_MOST_OPERATIONS = 5000  # in an orbit that is written out
_WINDOWS = (1, 2, 3, 5, 8)


def shortened(margins: Margins, site: Site, outline: Outline) -> Margins:
    """The inequalities of a checked claim, scaled, less those that follow."""
    box, faces = _stated_box(margins)
    margins = scaled(replace(margins, rows=_short_core(margins, site)), outline)
    if margins.pull_back and np.isfinite(box).all():
        if not any(stage.shifts for stage in margins.stages):  # even with shifts of 0, a cut starts at its own step
            margins = _without_late_stages(margins, box)
        if margins.cost - margins.count <= _MOST_OPERATIONS:
            bounding = [not step and number in faces for step, number in margins.schedule]
            margins = _pruned(margins, box, [*bounding, *[False] * len(margins.rows)], outline)
    return _without_unused(margins)


def state_box(system: System) -> Array:
    """The lows and the highs of the states, rounded outward."""
    box = np.array([[-np.inf], [np.inf]]).repeat(len(system.states), axis=1)
    for index, state in enumerate(system.states):
        for side, node in enumerate((state.low, state.high)):
            if node is not None:
                box[side, index] = _outward(system.graph, node, side)
    return box


def _outward(graph: Graph, constant: int, side: int) -> float:
    if (value := graph.value(constant)) is not None:
        return (below, above)[side](value)
    return float(Tape(graph.program([constant])).intervals([[0]], [[0]])[side].item())


def _stated_box(margins: Margins) -> tuple[Array, set[int]]:
    """The box to which the stages hold the first point, and the stages that are its faces.

    They need not be the states' own bounds: under a flow, tighter limits take the places of those.
    """
    graph, faces = margins.system.graph, {}
    box = np.array([[-np.inf], [np.inf]]).repeat(len(margins.system.states), axis=1)
    for number, stage in enumerate(margins.stages):
        if 0 not in stage.steps or any(stage.shifts[:1]) or len(used := graph.variables(stage.node)) != 1:
            continue
        node, variable = graph.nodes[stage.node], graph.variable(index := used[0])
        terms = dict(zip(node.args, node.weights, strict=True)) if node.op == "sum" else {stage.node: Fraction(1)}
        if not (weight := terms.pop(variable, 0)) or graph.variables(*terms):
            continue
        bound = graph.combine(((-each / weight, arg) for arg, each in terms.items()), -node.offset / weight)
        end = _outward(graph, bound, side := int(weight > 0))
        if end < box[side, index] if side else end > box[side, index]:
            box[side, index], faces[side, index] = end, number
    return box, set(faces.values())


def _orbit(margins: Margins, steps: int) -> list[dict[int, int]]:
    """For each step, what to put in place of the states."""
    points = [dict(enumerate(margins.system.state_nodes))]
    for _ in range(steps):
        points.append(dict(enumerate(margins.system.graph.substitute(margins.successor, points[-1]))))
    return points


def _without_late_stages(margins: Margins, box: Array) -> Margins:
    """A stage that follows from all those of the m steps before it is needed in the first m steps only."""
    graph, stages = margins.system.graph, list(margins.stages)
    windows = [m for m in _WINDOWS if m < margins.pull_back and m * margins.step_cost <= _MOST_OPERATIONS]
    orbit = _orbit(margins, max(windows, default=0))
    for window in windows:
        places = [(step, n) for step in range(window + 1) for n, stage in enumerate(stages) if step in stage.steps]
        nodes = [graph.substitute([stages[number].node], orbit[step])[0] for step, number in places]
        earlier = np.array([step < window for step, _ in places])
        kept = by_cover(Question(graph, nodes, *box), earlier, _COVER_BUDGET // (2 * len(windows)))
        for (_, number), keep in zip(places, kept, strict=True):
            if not keep:
                stages[number] = stages[number]._replace(steps=tuple(range(window)))
    return replace(margins, stages=tuple(stages))


def _short_core(margins: Margins, site: Site) -> tuple[Row, ...]:
    """Rows for the same core. Proofs need a box among them, which pays only if more rows then go."""
    system, size, core = margins.system, len(margins.system.states), margins.core
    if len(core.rows) <= 2 * size or core.cost - core.count > _MOST_OPERATIONS:
        return core.rows
    faces = []
    for index, (state, ends) in enumerate(zip(system.states, site.box, strict=True)):
        for sign, limit, end in zip((-1, 1), (state.low, state.high), ends, strict=True):
            own = None if limit is None else system.graph.value(limit)
            # A state's own bound is often a row already.
            if own is not None and (not margins.pull_back or sign * own < sign * end):
                end = own
            faces.append(Row({index: Fraction(sign)}, sign * end))
    box = np.array([[below(-face.bound) for face in faces[::2]], [above(face.bound) for face in faces[1::2]]])
    outline = outline_of(core, site)
    boxed = scaled(replace(core, rows=(*faces, *core.rows)), outline)
    rows = _pruned(boxed, box, np.arange(boxed.count) < len(faces), outline).rows
    return min(core.rows, rows, key=len)


def _pruned(margins: Margins, box: Array, bounding: ArrayLike, outline: Outline) -> Margins:
    """`bounding` marks the entries of g that keep x in the box."""
    graph, orbit = margins.system.graph, _orbit(margins, margins.depth)
    nodes = [graph.substitute([margins.stages[number].node], orbit[step])[0] for step, number in margins.schedule]
    for place, shift in enumerate(margins.shifts):
        nodes[place] = graph.combine([(1, nodes[place])], shift, flatten=False)
    observed = [graph.substitute([each.node], orbit[each.step])[0] for each in margins.observables]
    for terms, bound in margins.rows:
        nodes.append(graph.combine([(each, observed[index]) for index, each in terms.items()], -bound, flatten=False))
    needed = np.array(bounding, bool)
    keep_the_violated(margins(outline.outer), needed)
    kept = by_cover(Question(graph, nodes, *box), needed, _COVER_BUDGET)
    kept[kept.copy()] = by_multipliers(Question(graph, list(compress(nodes, kept)), *box), needed[kept], _LP_BUDGET)
    imposed = list(compress(margins.schedule, kept))
    stages = tuple(
        stage._replace(steps=tuple(step for step, each in imposed if each == number))
        for number, stage in enumerate(margins.stages)
    )
    return replace(margins, stages=stages, rows=tuple(compress(margins.rows, kept[len(margins.schedule) :])))


def _without_unused(margins: Margins) -> Margins:
    """An observable that may be undefined cuts the set even if no row uses it."""
    used = {index for row in margins.rows for index in row.terms}
    indices = [index for index, each in enumerate(margins.observables) if each.guards or index in used]
    place = {index: new for new, index in enumerate(indices)}
    return replace(
        margins,
        stages=tuple(stage for stage in margins.stages if stage.steps),
        observables=tuple(margins.observables[index] for index in indices),
        rows=tuple(Row({place[index]: each for index, each in terms.items()}, bound) for terms, bound in margins.rows),
    )
