"""A set as one file of C99, which allocates nothing."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate

from certify.output.export import c_slopes
from certify.output.export.controller import ControllerCode, Routine
from certify.output.export.listing import FAR, Language, Listing, literal
from certify.output.export.routines import LOSSES, SHIFTS, Routines, c_comment, c_table, preface, remark
from certify.output.margins import Margins

_FUNCTIONS = {"abs": "fabs", "min": "fmin", "max": "fmax"}
_C = Language("x[{}]".format, literal, "3.141592653589793", "margins_power({}, {})", _FUNCTIONS, "({} >= 0 ? {} : {})")
_NAME = re.compile(
    r"(?P<remark>/\* ['\"].*)"  # a user's text
    r"|\bmargins_(?P<step>step)\b|\bMARGINS_|\bmargins(?=[_(])|\b(?:law|constraints|stage_cost|terminal_cost)(?=\()"
)

_TOP = """
/* To get only these declarations, define MARGINS_HEADER before including this file. */
#define MARGINS_STATES {states}
#define MARGINS_ROWS {rows}
#define MARGINS_DEPTH {depth} /* how often the map is applied */
#define MARGINS_FAR {far!r}

#ifdef __cplusplus
extern "C" {{
#endif
void margins(const double *x, double *g);
/* A Jacobian is written row by row. This one has a row for each of the margins g, which it gives too. */
void margins_jacobian(const double *x, double *g, double *out);
#ifdef __cplusplus
}}
#endif
{plant}
#ifndef MARGINS_HEADER
#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "compile this without -ffast-math, which would let an undefined point look inside"
#endif

#define MARGINS_CARRIED (MARGINS_STATES + {losses}) /* {remark} */
"""
_STEP = """
/* The C library has a `step` of its own, so this name is not given to the linker. */
#ifdef __GNUC__
__attribute__((unused))
#endif
static inline void step(const double *x, const double *u, double *out) { margins_step(x, u, out); }
"""
_POWER = """static double margins_power(double base, int exponent)
{
    double result = base;
    while (--exponent) result *= base;
    return result;
}
"""
_TERMINAL_COST = """
double terminal_cost(const double *x)
{{
    double now[MARGINS_STATES], u[MARGINS_INPUTS], total = 0;
    for (int i = 0; i < MARGINS_STATES; i++) now[i] = x[i];
    for (long k = 0; k < {steps}; k++) {{
        law(now, u);
        total += stage_cost(now, u);
        margins_step(now, u, now);
    }}
    return total + margins_tail(now);
}}
"""
# Lines that start with a word and a colon are written only if the set has that part.
_MARGINS = """void margins(const double *x, double *g)
{
    double now[MARGINS_CARRIED] = {0};
advance:    double next[MARGINS_CARRIED], limits[MARGINS_LIMITS] = {0};
observe:    double values[MARGINS_FUNCTIONS] = {0}, z[MARGINS_OBSERVABLES] = {0};
observe:    long seen = 0;
    long row = 0;
    int defined = 1;
    for (int i = 0; i < MARGINS_STATES; i++) {
        now[i] = x[i];
        if (!isfinite(x[i])) defined = 0;
    }
    for (long step = 0; step <= MARGINS_DEPTH; step++) {
observe:        if (seen < MARGINS_OBSERVABLES && margins_observables[seen][0] == step) margins_observe(now, values);
observe:        for (; seen < MARGINS_OBSERVABLES && margins_observables[seen][0] == step; seen++) {
observe:            z[seen] = values[margins_observables[seen][1]];
observe:            if (!isfinite(z[seen])) defined = 0;
observe:        }
advance:        if (step == MARGINS_DEPTH) break;
advance:        if (!margins_advance(now, next, limits)) defined = 0;
limits:        for (long i = 0; i < MARGINS_SPANS; i++)
limits:            if (margins_spans[i][1] <= step && step <= margins_spans[i][2])
limits:                g[row++] = limits[margins_spans[i][0]];
advance:        for (int i = 0; i < MARGINS_CARRIED; i++) now[i] = next[i];
    }
shifts:    for (long i = 0; i < row; i++) g[i] += margins_shifts[i];
rows:    for (long i = 0; row < MARGINS_ROWS; i++) {
rows:        double sum = 0;
rows:        for (long j = margins_starts[i]; j < margins_starts[i + 1]; j++)
rows:            sum += margins_weights[j] * z[margins_columns[j]];
rows:        g[row++] = sum - margins_bounds[i];
rows:    }
    for (row = 0; row < MARGINS_ROWS; row++)
        if (!defined || !(fabs(g[row]) < MARGINS_FAR)) g[row] = MARGINS_FAR;
}
"""


def content(margins: Margins, tolerance: float, plant: ControllerCode | None = None, prefix: str = "") -> str:
    system, routines = margins.system, Routines(margins)
    about = [
        f"Problem: {remark(system.name)}",
        *(f"x[{i}]: {remark(name)}" for i, name in enumerate(system.state_names)),
    ]
    parts = {
        "advance": _advance(margins, routines) if margins.depth else [],
        "observe": _observe(margins, routines) if margins.observables else [],
        "limits": _spans(routines) if routines.spans else [],
        "shifts": _shifts(margins) if margins.shifts else [],
        "rows": _rows(margins) if margins.rows else [],
    }
    code = [line for part in parts.values() for line in part]
    comment = c_comment([*preface(margins, tolerance), "", *about])
    declared = "\n".join(_declarations(plant)) if plant else ""
    sizes = {"states": len(system.states), "rows": margins.count, "depth": margins.depth, "losses": routines.losses}
    lines = [_TOP.format(**sizes, far=FAR, plant=declared + _STEP * bool(plant and not prefix), remark=LOSSES)]
    others = [node for routine in (plant.everything if plant else ()) for node in routine.outputs]
    nodes = system.graph.needed([*(routines.advanced if margins.depth else []), *routines.observed, *others])
    slopes = c_slopes.slopes(margins, routines, plant, _C)
    powers = any(system.graph.nodes[node].op == "pow" for node in nodes)
    lines += [_POWER] * (powers or any("margins_power(" in line for line in slopes))
    lines += [c_slopes.SIGN] * any("margins_sign(" in line for line in slopes)
    lines += code + (_controller(plant) if plant else []) + slopes
    for line in f"{_MARGINS}{c_slopes.JACOBIAN}#endif".splitlines():
        part, colon, rest = line.partition(":")
        if not colon or parts[part]:
            lines.append(rest if colon else line)
    return "\n".join([*comment, _prefixed("\n".join(lines), prefix)]) + "\n"


def _head(routine: Routine) -> str:
    arguments = "const double *x" + ", const double *u" * routine.takes_input
    name = "margins_" * (routine.name in ("step", "target")) + routine.name
    return f"double {name}({arguments})" if routine.scalar else f"void {name}({arguments}, double *out)"


def _declarations(plant: ControllerCode) -> list[str]:
    lines = [
        f"\n#define MARGINS_INPUTS {len(plant.plant.inputs)}",
        f"#define MARGINS_CONSTRAINTS {len(plant.constraints)}",
    ]
    lines += [f"/* {remark(name)} is u[{i}] */" for i, name in enumerate(plant.plant.input_names)]
    lines.append('#ifdef __cplusplus\nextern "C" {\n#endif')
    lines += [f"extern const double margins_{name}[{len(values)}];" for name, values in plant.vectors.items()]
    lines += [f"{_head(routine)}; /* {routine.remark} */" for routine in plant.routines]
    if plant.tail:
        lines.append("/* On S, an undisturbed step under the law lowers it by the stage cost or more, less a slack. */")
        lines.append("double terminal_cost(const double *x);")
    lines.append("/* Each has a row for each value, with its derivatives by x and then by any u. */")
    lines += [f"{c_slopes.head_of(routine)};" for routine in plant.routines]
    lines += [f"{c_slopes.TERMINAL_HEAD};"] * bool(plant.tail)
    return [*lines, "#ifdef __cplusplus\n}\n#endif\n"]


def _controller(plant: ControllerCode) -> list[str]:
    language, lines = _C._replace(variable=plant.variable("{}[{}]")), []
    for name, values in plant.vectors.items():
        texts = ("-" * name.endswith("low") + "INFINITY" if each is None else literal(each) for each in values)
        lines.append(f"const double margins_{name}[{len(values)}] = {{{', '.join(texts)}}};")
    for routine in plant.everything:
        code = Listing(plant.loop.graph, routine.outputs, language)
        body = ["(void)x" + ", (void)u" * routine.takes_input + ", (void)out" * (not routine.scalar) + ";"]
        body += [f"const double {name} = {text};" for name, text in code.assignments]
        if routine.scalar:
            body.append(f"return {code[routine.outputs[0]]};")
        else:  # all are read before any is written, so that `out` may be x
            body += [f"const double y{i} = {code[node]};" for i, node in enumerate(routine.outputs)]
            body += [f"out[{i}] = y{i};" for i in range(len(routine.outputs))]
        head = "static double margins_tail(const double *x)" if routine is plant.tail else _head(routine)
        lines += ["", head, "{", *(f"    {line}" for line in body), "}"]
    return [*lines, _TERMINAL_COST.format(steps=plant.steps) if plant.tail else ""]


def _prefixed(code: str, prefix: str) -> str:
    """Every name at file scope takes the prefix, so that two sets can even be included in one file."""
    if not prefix:
        return code
    start = prefix.removesuffix("_") + "_"

    def renamed(name: re.Match[str]) -> str:
        return name["remark"] or (start.upper() if name[0].isupper() else start) + (name["step"] or name[0])

    return _NAME.sub(renamed, code)


def _index_type(largest: int) -> str:
    """The narrowest type that holds an index on every machine, where an int may have 16 bits."""
    return "short" if largest < 2**15 else "long"


def _advance(margins: Margins, routines: Routines) -> list[str]:
    code = Listing(margins.system.graph, routines.advanced, _C)
    body = [
        "(void)x, (void)limits;",
        *(f"const double {name} = {text};" for name, text in code.assignments),
        *(f"next[{i}] = {code[node]};" for i, node in enumerate(margins.successor)),
        *(f"limits[{i}] = {code[each.node]}; /* {remark(each.label)} */" for i, each in enumerate(margins.stages)),
        f"return {_finite(code, routines.watched) or 1};",
    ]
    return [
        f"#define MARGINS_LIMITS {max(len(margins.stages), 1)}\n",
        "/* The next state and the limits at x. Returns whether the map is defined. */",
        *_function("int margins_advance(const double *x, double *next, double *limits)", body),
    ]


def _observe(margins: Margins, routines: Routines) -> list[str]:
    code = Listing(margins.system.graph, routines.observed, _C)
    body = [f"const double {name} = {text};" for name, text in code.assignments]
    for i, (function, watched) in enumerate(routines.functions):
        value = f"{_finite(code, watched)} ? {code[function.node]} : NAN" if watched else code[function.node]
        body.append(f"values[{i}] = {value}; /* {remark(function.label)} */")
    return [
        f"#define MARGINS_FUNCTIONS {len(routines.functions)}",
        f"#define MARGINS_OBSERVABLES {len(routines.observables)}\n",
        *_function("void margins_observe(const double *x, double *values)", body),
        "/* The step and the function of each observable z. */",
        *_indices("margins_observables[][2]", routines.observables),
    ]


def _spans(routines: Routines) -> list[str]:
    return [
        f"#define MARGINS_SPANS {len(routines.spans)}\n",
        "/* A limit, and the first and the last step at which it is a margin. */",
        *_indices("margins_spans[][3]", routines.spans),
    ]


def _shifts(margins: Margins) -> list[str]:
    return [f"/* {SHIFTS} */", *c_table("double margins_shifts[]", map(literal, margins.shifts))]


def _rows(margins: Margins) -> list[str]:
    entries = [entry for row in margins.rows for entry in sorted(row.terms.items())]
    starts = accumulate((len(row.terms) for row in margins.rows), initial=0)
    return [
        "/* The last margins are H z - h, with H in compressed rows. */",
        *c_table("long margins_starts[]", map(str, starts)),
        *c_table(f"{_index_type(len(margins.observables))} margins_columns[]", (str(index) for index, _ in entries)),
        *c_table("double margins_weights[]", (literal(weight) for _, weight in entries)),
        *c_table("double margins_bounds[]", (literal(row.bound) for row in margins.rows)),
    ]


def _finite(code: Listing, nodes: list[int]) -> str:
    return "\n        && ".join(f"isfinite({code[node]})" for node in nodes)


def _function(head: str, body: Iterable[str]) -> list[str]:
    return [f"static {head}", "{", *(f"    {line}" for line in body), "}\n"]


def _indices(head: str, rows: Sequence[tuple[int, ...]]) -> list[str]:
    return c_table(f"{_index_type(max(map(max, rows)))} {head}", ("{" + ",".join(map(str, row)) + "}" for row in rows))
