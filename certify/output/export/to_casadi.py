"""A set as a saved CasADi `Function`, which Python, MATLAB and C++ load."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import casadi

from certify.output.export.controller import ControllerCode
from certify.output.export.listing import FAR, double
from certify.output.export.routines import Routines
from certify.output.margins import Margins
from certify.problem.errors import InputError
from certify.problem.graph import Graph

_COMPANIONS = ("step", "law", "constraints", "stage_cost", "terminal_cost", "constants", "target")
_HEAD = 400  # bytes of a saved function, which hold its name
_OTHER_NAMES = {"abs": "fabs", "min": "fmin", "max": "fmax", "mul": "times"}


def content(margins: Margins, tolerance: float, plant: ControllerCode | None = None) -> str:
    """A file holds one function, so those of a plant are its `companions`."""
    return _saved(_function(margins))


def companions(path: Path, plant: ControllerCode | None) -> dict[Path, str | None]:
    """The files beside the set. None is for one that an older export left, and that would pass for part of this one."""
    saved = {function.name(): _saved(function) for function in _controller(plant)} if plant else {}
    paths = {name: path.with_name(f"{path.stem}.{name}{path.suffix}") for name in _COMPANIONS}
    return {file: saved.get(name) for name, file in paths.items() if name in saved or _holds(file, name)}


def _holds(path: Path, name: str) -> bool:
    """Whether the file is a saved function of this name. It is not loaded, since that can run code."""
    if not os.path.isfile(path):
        return False
    spelled = bytes(ord("a") + half for byte in name.encode() for half in (byte % 16, byte // 16))
    try:
        with open(path, "rb") as file:
            return spelled in file.read(_HEAD)
    except OSError as error:
        raise InputError(f"{path}: cannot read it, to tell whether an older export left it: {error.strerror}") from None


def _saved(function: Any) -> str:
    """What `Function.save` would write. That itself says nothing when the disk is full."""
    serializer = casadi.StringSerializer()
    serializer.pack(function)
    return serializer.encode()


def _controller(plant: ControllerCode) -> list[Any]:
    x, u = casadi.SX.sym("x", len(plant.loop.states)), casadi.SX.sym("u", len(plant.plant.inputs))
    found = {}
    for name, _, takes_input, outputs, _ in plant.everything:
        values = _values(plant.loop.graph, outputs, casadi.vertcat(x, u))
        result = casadi.vertcat(casadi.SX(0, 1), *(values[node] for node in outputs))
        found[name] = casadi.Function(name, [x, u][: 1 + takes_input], [result], ["x", "u"][: 1 + takes_input], ["y"])
    if plant.steps is not None:
        now, total = x, casadi.SX(0)
        for _ in range(plant.steps):
            applied = found["law"](now)
            now, total = found["step"](now, applied), total + found["stage_cost"](now, applied)
        found["terminal_cost"] = casadi.Function("terminal_cost", [x], [total + found.pop("tail")(now)], ["x"], ["y"])
    vectors = {
        name: [(-1 if name.endswith("low") else 1) * casadi.inf if each is None else double(each) for each in values]
        for name, values in plant.vectors.items()
    }
    constants = casadi.Function("constants", [], [casadi.SX(each) for each in vectors.values()], [], list(vectors))
    return [*found.values(), constants]


def _function(margins: Margins) -> Any:
    routines, x = Routines(margins), casadi.MX.sym("x", len(margins.system.states))
    orbit, entries, failures = casadi.vertcat(x, casadi.MX.zeros(routines.losses)), [], _failures(x)
    if margins.depth:
        later, limits, failed = _advance(margins, routines).mapaccum(margins.depth)(orbit)
        orbit, failures = casadi.horzcat(orbit, later), failures + casadi.sum2(failed)
        entries.append(_picked(limits, margins.schedule))
        if margins.shifts:
            entries[0] += casadi.DM([double(shift) for shift in margins.shifts])
    if margins.observables:
        first, last = routines.observables[0][0], routines.observables[-1][0]
        values = _observe(margins, routines).map(last + 1 - first)(orbit[:, first : last + 1])
        observed = _picked(values, [(step - first, function) for step, function in routines.observables])
        failures += _failures(observed)
        rows = [number for number, row in enumerate(margins.rows) for _ in row.terms]
        columns = [index for row in margins.rows for index in row.terms]
        weights = casadi.DM([double(weight) for row in margins.rows for weight in row.terms.values()])
        matrix = casadi.DM.triplet(rows, columns, weights, len(margins.rows), observed.numel())
        entries.append(matrix @ observed - casadi.DM([double(row.bound) for row in margins.rows]))
    g = casadi.vertcat(*entries)
    sound = casadi.logic_and(failures == 0, casadi.fabs(g) < FAR)
    return casadi.Function("margins", [x], [casadi.densify(casadi.if_else(sound, g, FAR))], ["x"], ["g"])


def _advance(margins: Margins, routines: Routines) -> Any:
    x = casadi.SX.sym("x", len(margins.successor))
    values = _values(margins.system.graph, routines.advanced, x)
    groups = (margins.successor, routines.stages, routines.watched)
    successor, limits, watched = (casadi.vertcat(casadi.SX(0, 1), *map(values.__getitem__, nodes)) for nodes in groups)
    return casadi.Function("advance", [x], [successor, limits, _failures(watched)])


def _observe(margins: Margins, routines: Routines) -> Any:
    x, results = casadi.SX.sym("x", len(margins.successor)), []
    values = _values(margins.system.graph, routines.observed, x)
    for function, watched in routines.functions:
        failures = sum(_failures(values[node]) for node in watched)
        results.append(values[function.node] + casadi.if_else(failures == 0, 0, casadi.inf))
    return casadi.Function("observe", [x], [casadi.vertcat(*results)])


def _failures(values: Any) -> Any:
    """How many of the values are infinite or NaN."""
    return casadi.densify(casadi.sum1(casadi.logic_not(casadi.fabs(values) < casadi.inf)))


def _picked(table: Any, places: Sequence[tuple[int, int]]) -> Any:
    """A column of the entries at these columns and rows."""
    indices = [column * table.size1() + row for column, row in places]
    return casadi.vec(casadi.vec(table)[indices]) if indices else casadi.MX(0, 1)


def _values(graph: Graph, outputs: Sequence[int], x: Any) -> dict[int, Any]:
    values: dict[int, Any] = {}
    for place in graph.needed(outputs):
        node = graph.nodes[place]
        args = [values[arg] for arg in node.args]
        if node.op == "var":
            values[place] = x[node.index]
        elif node.op == "pi":
            values[place] = casadi.SX(casadi.pi)
        elif node.op == "sum":
            terms = (double(weight) * arg for weight, arg in zip(node.weights, args, strict=True))
            values[place] = sum(terms, casadi.SX(double(node.offset)))
        elif node.op == "where":
            values[place] = casadi.if_else(args[0] >= 0, args[1], args[2])
        elif node.op in ("pow", "inv"):
            values[place] = args[0] ** (node.index if node.op == "pow" else -1)
        else:
            values[place] = getattr(casadi, _OTHER_NAMES.get(node.op, node.op))(*args)
    return values
