"""A certificate's core as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.checker import fields
from certify.checker.document import Document
from certify.checker.kinds.certified_set import CertifiedSet
from certify.frontends.point_arrays import read_point_array
from certify.problem.observables import Lift
from certify.sets.frame import dense


@dataclass(frozen=True, kw_only=True, eq=False)
class Core:
    """The core is H·T(x) <= h, and a pulled-back S is the states that reach it after `pull_back` steps within X.

    Under disturbances or an exact flow, S asks for more than that, so these arrays are no test of membership.
    If the proof has a linear model, T(f(x, w)) - A·T(x) - E·w - c lies in [low, high] on the core. Numbers are rounded.
    Of a returning set this is the first core, not yet cut by X, and it need not be invariant.
    """

    observables: tuple[tuple[int, str], ...]  # each an expression, after so many steps
    T: Callable[[Any], Array] = field(repr=False)  # their values, at a point or at each row of an array
    H: Array
    h: Array
    pull_back: int
    A: Array | None = None
    E: Array | None = None
    c: Array | None = None
    low: Array | None = None
    high: Array | None = None


def core_of(document: Document, description: CertifiedSet) -> Core:
    system, rows, size = document.system, description.rows, len(description.observables)
    model = {}
    if (written := document.claims["invariant"].get("model")) is not None:
        keys = ("terms", "disturbances", "offset", "low", "high", "proof")
        entries = [fields.record(entry, *keys) for entry in fields.items(written, size)]
        for name, key, count in (("A", "terms", size), ("E", "disturbances", len(system.disturbances))):
            model[name] = dense([fields.sparse(entry[key], count) for entry in entries], count)
        for name, key in (("c", "offset"), ("low", "low"), ("high", "high")):
            model[name] = np.array([to_float(fields.number(entry[key])) for entry in entries])
    return Core(
        observables=description.observables,
        T=partial(_observed, Lift(system, description.observables)),
        H=dense([row.terms for row in rows], size),
        h=np.array([to_float(row.bound) for row in rows]),
        pull_back=description.pull_back,
        **model,
    )


def _observed(lift: Lift, points: Any) -> Array:
    values, _, shape = read_point_array(points, lift.system.state_names)
    found, size = Floats.of(lift.system.graph, [*lift.now, *lift.now_guards])(values), len(lift.now)
    return np.where(np.isfinite(found[size:]).all(0), found[:size], np.nan).T.reshape(*shape, size)
