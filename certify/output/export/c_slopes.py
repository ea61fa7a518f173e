"""The Jacobians of the C export. Each column is a derivative in one direction, so the code grows as the map's does."""

import sys
from collections.abc import Sequence
from fractions import Fraction

from certify.arithmetic.floats import to_float
from certify.output.export.controller import ControllerCode, Routine
from certify.output.export.listing import Language, Listing
from certify.output.export.routines import Routines
from certify.output.margins import Margins
from certify.problem.derivatives import jacobian
from certify.problem.graph import Graph

_GROWTH = 64  # times the operations that a problem may have

SIGN = "static double margins_sign(double x) { return (x > 0) - (x < 0); }\n"
# Lines that start with a word and a colon are written only if the set has that part.
JACOBIAN = """
void margins_jacobian(const double *x, double *g, double *out)
{
    margins(x, g);
    for (int by = 0; by < MARGINS_STATES; by++) {
        double now[MARGINS_CARRIED] = {0}, d[MARGINS_STATES] = {0};
advance:        double next[MARGINS_CARRIED], limits[MARGINS_LIMITS], slopes[MARGINS_STATES + MARGINS_LIMITS] = {0};
observe:        double values[MARGINS_FUNCTIONS] = {0}, z[MARGINS_OBSERVABLES] = {0};
observe:        long seen = 0;
        long row = 0;
        for (int i = 0; i < MARGINS_STATES; i++) now[i] = x[i];
        d[by] = 1;
        for (long step = 0; step <= MARGINS_DEPTH; step++) {
observe:            if (seen < MARGINS_OBSERVABLES && margins_observables[seen][0] == step)
observe:                margins_observe_slopes(now, d, values, 1);
observe:            for (; seen < MARGINS_OBSERVABLES && margins_observables[seen][0] == step; seen++)
observe:                z[seen] = values[margins_observables[seen][1]];
advance:            if (step == MARGINS_DEPTH) break;
advance:            margins_advance(now, next, limits);
advance:            margins_advance_slopes(now, d, slopes, 1);
limits:            for (long i = 0; i < MARGINS_SPANS; i++)
limits:                if (margins_spans[i][1] <= step && step <= margins_spans[i][2])
limits:                    out[row++ * MARGINS_STATES + by] = slopes[MARGINS_STATES + margins_spans[i][0]];
advance:            for (int i = 0; i < MARGINS_CARRIED; i++) now[i] = next[i];
advance:            for (int i = 0; i < MARGINS_STATES; i++) d[i] = slopes[i];
        }
rows:        for (long i = 0; row < MARGINS_ROWS; i++) {
rows:            double sum = 0;
rows:            for (long j = margins_starts[i]; j < margins_starts[i + 1]; j++)
rows:                sum += margins_weights[j] * z[margins_columns[j]];
rows:            out[row++ * MARGINS_STATES + by] = sum;
rows:        }
        (void)now, (void)d;
observe:        (void)z;
        for (row = 0; row < MARGINS_ROWS; row++)
            if (g[row] == MARGINS_FAR || !isfinite(out[row * MARGINS_STATES + by])) out[row * MARGINS_STATES + by] = 0;
    }
}
"""
_OF_ROUTINE = """{head}
{{
    double at[{width}], d[{width}] = {{0}};
    for (int i = 0; i < {width}; i++) at[i] = {entry};
    for (int by = 0; by < {width}; by++) {{
        d[by] = 1;
        margins_{name}_slopes(at, d, out + by, {width});
        d[by] = 0;
    }}
}}
"""
TERMINAL_HEAD = "void margins_terminal_cost_jacobian(const double *x, double *out)"
_OF_TERMINAL_COST = """{head}
{{
    for (int by = 0; by < MARGINS_STATES; by++) {{
        double at[{width}], d[{width}] = {{0}}, next[MARGINS_STATES], slope, total = 0;
        for (int i = 0; i < MARGINS_STATES; i++) at[i] = x[i];
        d[by] = 1;
        for (long k = 0; k < {steps}; k++) {{
            law(at, at + MARGINS_STATES);
            margins_law_slopes(at, d, d + MARGINS_STATES, 1);
            margins_stage_cost_slopes(at, d, &slope, 1);
            total += slope;
            margins_step_slopes(at, d, next, 1);
            margins_step(at, at + MARGINS_STATES, at);
            for (int i = 0; i < MARGINS_STATES; i++) d[i] = next[i];
        }}
        margins_tail_slopes(at, d, &slope, 1);
        out[by] = total + slope;
    }}
}}
"""
_WITH_INPUTS = "MARGINS_STATES + MARGINS_INPUTS"


def head_of(routine: Routine) -> str:
    inputs = " const double *u," * routine.takes_input
    return f"void margins_{routine.name}_jacobian(const double *x,{inputs} double *out)"


def slopes(margins: Margins, routines: Routines, plant: ControllerCode | None, language: Language) -> list[str]:
    """All that JACOBIAN calls, and the Jacobians of a plant's routines."""
    graph, size, lines = margins.system.graph, len(margins.system.states), []
    if margins.depth:
        lines += _directional("advance", graph, [*margins.successor[:size], *routines.stages], size, language)
    if margins.observables:
        lines += _directional("observe", graph, [each.observed.node for each in routines.functions], size, language)
    for routine in plant.everything if plant else ():
        assert plant is not None
        moving = size + len(plant.plant.inputs) * routine.takes_input
        lines += _directional(routine.name, plant.loop.graph, routine.outputs, moving, language)
        if routine is plant.tail:
            lines.append(_OF_TERMINAL_COST.format(head=TERMINAL_HEAD, width=_WITH_INPUTS, steps=plant.steps))
            continue
        width, entry = "MARGINS_STATES", "x[i]"
        if routine.takes_input:
            width, entry = _WITH_INPUTS, "i < MARGINS_STATES ? x[i] : u[i - MARGINS_STATES]"
        lines.append(_OF_ROUTINE.format(head=head_of(routine), name=routine.name, width=width, entry=entry))
    return lines


def _directional(name: str, whole: Graph, outputs: Sequence[int], moving: int, language: Language) -> list[str]:
    """The outputs' derivatives at x, as its first entries move in the direction d."""
    program = whole.program(outputs)
    graph, first = Graph.holding(program), max([moving - 1, *whole.variables(*outputs)]) + 1
    graph.budget *= _GROWTH
    time = graph.variable(first + moving)
    moved = {
        index: graph.combine([(1, graph.variable(index)), (1, graph.multiply(time, graph.variable(first + index)))])
        for index in range(moving)
    }
    rates = [rate for [rate] in jacobian(graph, graph.substitute(program.outputs, moved), [first + moving])]
    rates = graph.substitute(rates, {first + moving: graph.constant(0)})
    spelling = language._replace(
        variable=lambda index: f"x[{index}]" if index < first else f"d[{index - first}]",
        number=_literal,
        functions={**language.functions, "sign": "margins_sign"},
    )
    code = Listing(graph, rates, spelling)
    return [
        f"static void margins_{name}_slopes(const double *x, const double *d, double *out, long stride)",
        "{",
        "    (void)x, (void)d, (void)out, (void)stride;",
        *(f"    const double {value} = {text};" for value, text in code.assignments),
        *(f"    out[{place} * stride] = {code[rate]};" for place, rate in enumerate(rates)),
        "}\n",
    ]


def _literal(value: Fraction) -> str:
    """A slope that no double holds is no reason to refuse the margins."""
    return repr(min(to_float(value), sys.float_info.max))
