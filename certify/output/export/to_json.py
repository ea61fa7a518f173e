"""A set as exact data: H·T(x) <= h, with the map that the observables T need."""

import json
from fractions import Fraction
from typing import Any

from certify.output.export.controller import ControllerCode
from certify.output.export.listing import Language, Listing
from certify.output.margins import Margins
from certify.problem.numbers import write_number

FORMAT, VERSION = "certify-set", 1
VERSION_WITH_JUMPS = 2  # a reader of version 1 does not know `where`
FLOW = "The set is proved for the exact flow, whose limits hold between the samples too. `map` only approximates it."


def content(margins: Margins, tolerance: float, plant: ControllerCode | None = None) -> str:
    system, names = margins.system, margins.system.state_names
    prefix = "t"
    while any(name.startswith(prefix) for name in (*names, *system.target)):
        prefix = f"_{prefix}"
    language = Language(names.__getitem__, _number, "pi", "{}^{}", {}, "where({} >= 0, {}, {})", prefix)
    # A stage appears at many steps, so each function gets a name.
    functions = [*(stage.node for stage in margins.stages), *(each.node for each in margins.observables)]
    guards = sorted({(each.step, guard) for each in margins.observables for guard in each.guards})
    outputs = [*margins.successor, *margins.guards, *functions, *functions, *(guard for _, guard in guards)]
    code = Listing(system.graph, outputs, language)
    observables = [(step, margins.stages[number].node) for step, number in margins.schedule]
    first = len(observables)
    observables += [(each.step, each.node) for each in margins.observables]
    entries = [(place, place, "1") for place in range(first)]
    for number, row in enumerate(margins.rows, first):
        entries += [(number, first + index, write_number(weight)) for index, weight in sorted(row.terms.items())]
    bounds = [-shift for shift in margins.shifts or [Fraction(0)] * first] + [row.bound for row in margins.rows]
    defined = [(0, margins.depth - 1, guard) for guard in margins.guards if margins.depth]
    defined += [(step, step, guard) for step, guard in guards]
    jumps = any(system.graph.nodes[node].op == "where" for node in system.graph.needed(outputs))
    content = {
        "format": FORMAT,
        "version": VERSION_WITH_JUMPS if jumps else VERSION,
        "name": system.name,
        "states": names,
        "rows": margins.count,
        "depth": margins.depth,
        "tolerance": write_number(Fraction(repr(tolerance))),
        "definitions": [{"name": name, "expression": text} for name, text in code.assignments],
        "map": [code[node] for node in margins.successor],
        "defined": [{"first": start, "last": end, "expression": code[node]} for start, end, node in defined],
        "observables": [{"step": step, "expression": code[node]} for step, node in observables],
        "H": {key: [entry[part] for entry in entries] for part, key in enumerate(("row", "column", "value"))},
        "h": [write_number(bound) for bound in bounds],
        **({"flow": FLOW} if system.flows else {}),
        **({"plant": _controller(plant, language)} if plant else {}),
    }
    return "{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()) + "\n}\n"


def _controller(plant: ControllerCode, language: Language) -> dict[str, Any]:
    language = language._replace(variable=list(plant.loop.target).__getitem__)
    code = Listing(plant.loop.graph, [node for routine in plant.everything for node in routine.outputs], language)
    return {
        "inputs": plant.plant.input_names,
        **{
            name: [None if each is None else write_number(each) for each in values]
            for name, values in plant.vectors.items()
        },
        "definitions": [{"name": name, "expression": text} for name, text in code.assignments],
        **{routine.name: [code[node] for node in routine.outputs] for routine in plant.everything},
        "terminal_steps": plant.steps,
    }


def _number(value: Fraction) -> str:
    text = write_number(value)
    return f"({text})" if "/" in text else text
