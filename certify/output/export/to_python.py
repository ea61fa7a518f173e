"""A set as a Python module that needs only numpy."""

import textwrap
from collections.abc import Iterable, Sequence

from certify.output.export.controller import ControllerCode
from certify.output.export.listing import FAR, Language, Listing, literal
from certify.output.export.routines import LOSSES, SHIFTS, Routines, preface, remark
from certify.output.margins import Margins
from certify.problem.observables import Row

_FUNCTIONS = {name: f"np.{name}" for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "abs")}
_FUNCTIONS |= {"atan": "np.arctan", "min": "np.minimum", "max": "np.maximum"}
_PYTHON = Language("x[{}]".format, literal, "np.pi", "{} ** {}", _FUNCTIONS, "np.where({} >= 0, {}, {})")

_MARGINS = '''
def margins(x):
    """The margins of one point, or a row of margins for each row of an array."""
    points = np.atleast_1d(np.asarray(x, dtype=float))
    if points.shape[-1] != len(STATES):
        raise ValueError(f"a point is a row of {len(STATES)} numbers; got the shape {points.shape}")
    x = points.reshape(-1, len(STATES)).T
    x = np.vstack([x, np.zeros((_LOSSES, x.shape[1]))])
    g, observed, defined = [], [np.empty((0, x.shape[1]))], np.isfinite(x).all(0)
    with np.errstate(all="ignore"):
        for step in range(DEPTH + 1):
            if wanted := [function for at, function in _OBSERVABLES if at == step]:
                observed.append(_table(_observe(x), x)[wanted])
            if step < DEPTH:
                x, limits, watched = (_table(values, x) for values in _advance(x))
                g.append(limits[[limit for limit, first, last in _LIMITS if first <= step <= last]])
                defined &= np.isfinite(watched).all(0)
        observed = np.vstack(observed)
        defined &= np.isfinite(observed).all(0)
        g = np.vstack([*g, _H @ observed - _h[:, None]])
        g[: len(_SHIFTS)] += np.reshape(_SHIFTS, (-1, 1))
        g = np.where(defined & (abs(g) < FAR), g, FAR)
    return g.T.reshape(*points.shape[:-1], ROWS)


def _table(values, x):
    table = np.empty((len(values), x.shape[1]))
    for row, value in enumerate(values):
        table[row] = value
    return table
'''
_TERMINAL_COST = '''

def terminal_cost(x):
    """On S, an undisturbed step under the law lowers it by the stage cost or more, less the certificate's slack.

    Each function here takes a point, or one in each row.
    """
    total = 0.0
    for _ in range(TERMINAL_STEPS):
        u = law(x)
        total, x = total + stage_cost(x, u), step(x, u)
    return total + _tail(x)
'''
_COLUMNS = """
def _columns(*arguments):
    arrays = [np.atleast_1d(np.asarray(each, dtype=float)) for each in arguments]
    for array, names in zip(arrays, (STATES, INPUTS)):
        if array.shape[-1] != len(names):
            raise ValueError(f"expected a row of {len(names)} numbers, for {names}; got the shape {array.shape}")
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return shape, *(np.broadcast_to(each, (*shape, each.shape[-1])).reshape(-1, each.shape[-1]).T for each in arrays)
"""
_MATRIX = """
_h = np.array([bound for _, bound in _ROWS])
_H = np.zeros((len(_ROWS), len(_OBSERVABLES)))
for _row, (_terms, _) in zip(_H, _ROWS):
    _row[list(_terms)] = list(_terms.values())
"""


def content(margins: Margins, tolerance: float, plant: ControllerCode | None = None) -> str:
    routines = Routines(margins)
    lines = [
        '"""' + "\n".join(preface(margins, tolerance)),
        '"""\n',
        "import numpy as np\n",
        f"NAME = {margins.system.name!a}",
        f"STATES = {tuple(margins.system.state_names)!a}",
        f"ROWS = {margins.count}",
        f"DEPTH = {margins.depth}  # how often the map is applied",
        f"FAR = {FAR!r}",
        f"_LOSSES = {routines.losses}  # {LOSSES}\n",
        _MARGINS + "\n",
        *_advance(margins, routines),
        "\n",
        *_observe(margins, routines),
        "\n",
        "# A limit, and the first and the last step at which it is a margin.",
        *_list("_LIMITS", _wrapped(routines.spans)),
        f"# {SHIFTS}",
        *_list(
            "_SHIFTS",
            textwrap.wrap(" ".join(f"{literal(each)}," for each in margins.shifts), 110, break_on_hyphens=False),
        ),
        "# The step and the function of each observable z.",
        *_list("_OBSERVABLES", _wrapped(routines.observables)),
        "# The last margins are H z - h. Each entry holds the weights in a row of H, and its h.",
        *_list("_ROWS", map(_row, margins.rows)),
    ]
    return "\n".join(lines) + _MATRIX + ("\n".join(_controller(plant)) if plant else "")


def _controller(plant: ControllerCode) -> list[str]:
    language = _PYTHON._replace(variable=plant.variable("{}[{}]"))
    lines = ["", f"INPUTS = {tuple(plant.plant.input_names)!a}"]
    for name, values in plant.vectors.items():
        texts = ("-" * name.endswith("low") + "np.inf" if each is None else literal(each) for each in values)
        lines.append(f"{name.upper()} = np.array([{', '.join(texts)}])")
    lines += [f"TERMINAL_STEPS = {plant.steps}", _TERMINAL_COST] if plant.tail else [""]
    for routine in plant.everything:
        code, arguments = Listing(plant.loop.graph, routine.outputs, language), "x, u" if routine.takes_input else "x"
        body = [
            f'"""{routine.remark}"""',
            f"shape, {arguments} = _columns({arguments})",
            *(f"{name} = {text}" for name, text in code.assignments),
            *_list("values", (f"{code[node]}," for node in routine.outputs)),
            f"return _table(values, x).T.reshape({'shape)[()]' if routine.scalar else '*shape, len(values))'}",
        ]
        lines += ["", f"def {'_' * (routine is plant.tail)}{routine.name}({arguments}):", *_indented(body), ""]
    return [*lines, _COLUMNS]


def _advance(margins: Margins, routines: Routines) -> list[str]:
    code = Listing(margins.system.graph, routines.advanced, _PYTHON)
    body = [
        '"""The next state, the limits at x, and values that are finite if the map is defined."""',
        *(f"{name} = {text}" for name, text in code.assignments),
        *_list("successor", (f"{code[node]}," for node in margins.successor)),
        *_list("limits", (f"{code[stage.node]},  # {remark(stage.label)}" for stage in margins.stages)),
        f"return successor, limits, [{', '.join(code[node] for node in routines.watched)}]",
    ]
    return ["def _advance(x):", *_indented(body)]


def _observe(margins: Margins, routines: Routines) -> list[str]:
    code, values = Listing(margins.system.graph, routines.observed, _PYTHON), []
    for function, watched in routines.functions:
        defined = " & ".join(f"np.isfinite({code[node]})" for node in watched)
        value = f"np.where({defined}, {code[function.node]}, np.nan)" if watched else code[function.node]
        values.append(f"{value},  # {remark(function.label)}")
    body = [*(f"{name} = {text}" for name, text in code.assignments), *_list("functions", values), "return functions"]
    return ["def _observe(x):", *_indented(body)]


def _row(row: Row) -> str:
    weights = ", ".join(f"{index}: {literal(weight)}" for index, weight in sorted(row.terms.items()))
    return f"({{{weights}}}, {literal(row.bound)}),"


def _list(name: str, entries: Iterable[str]) -> list[str]:
    lines = _indented(entries)
    return [f"{name} = [", *lines, "]"] if lines else [f"{name} = []"]


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _wrapped(entries: Sequence[tuple[int, ...]]) -> list[str]:
    return textwrap.wrap(" ".join(f"{entry},".replace(" ", "") for entry in entries), 110)
