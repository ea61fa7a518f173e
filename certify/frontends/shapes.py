"""Polytopes and ellipsoids, from their matrices to the conditions that a certificate records."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from certify.arithmetic.decimals import shifted_text, sum_text
from certify.arithmetic.floats import to_float
from certify.frontends.hull import facets
from certify.frontends.labels import are_counts
from certify.frontends.matrices import Matrix, exact_number, is_archive, is_path, read_matrix, read_named, read_table
from certify.problem.errors import InputError
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.tables import at

LEVEL_NAMES = ("level", "alpha")
CENTRE_NAMES = ("centre", "center")
VERTEX_NAMES = ("V", "vertices")
ROUNDING = 1e-6  # of P's entries: solvers and printed tables miss symmetry by less


def polytope_conditions(source: Any, states: Sequence[str]) -> list[str]:
    """A·x <= b, from the pair (A, b), an archive of both, or the one matrix [A b]."""
    if is_archive(source):
        source = (source, source)
    if isinstance(source, tuple | list) and len(source) == 2 and (is_path(source[0]) or _is_matrix(source[0])):
        matrix, labels = read_table(source[0], ["A"], [states], ())
        apart = not (is_path(source[0]) and is_path(source[1]) and source[0] == source[1])
        rows = labels if apart and len(set(labels)) == len(labels) > 1 and not are_counts(labels) else None
        layouts = [["b"], [f"b{number}" for number in range(1, len(matrix) + 1)]]
        bounds = _vector(read_matrix(source[1], ["b"], layouts, rows), len(matrix), "b", "row of A")
        _require_columns(matrix, len(states), "A", states)
    else:
        with at("one matrix alone is read as [A b]"):
            matrix = read_matrix(source, ["the matrix"], [[*states, "bound" if "b" in states else "b"]], ())
        _require_columns(matrix, len(states) + 1, "[A b]", [*states, "b"])
        bounds = [line.pop() for line in matrix]
    return [_row(line, bound, states) for line, bound in zip(matrix, bounds, strict=True)]


def hull_conditions(source: Any, states: Sequence[str]) -> list[str]:
    """The convex hull of points, one in each row. A matrix that fits only the other way has one in each column."""
    points = read_matrix(source, VERTEX_NAMES, [states])
    if len(points) == len(states) != len(points[0]):
        points = [list(column) for column in zip(*points, strict=True)]
    _require_columns(points, len(states), "the vertices", states)
    return [_row(line, bound, states) for *line, bound in facets(points)]


def _row(line: Sequence[Fraction], bound: Fraction, states: Sequence[str]) -> str:
    return f"{sum_text(zip(line, map(_factor, states), strict=True))} <= {write_number(bound)}"


def _factor(name: str) -> str:
    """A state, or an observable that stands in the place of one."""
    return name if name.isidentifier() else f"({name})"


def _is_matrix(value: Any) -> bool:
    return len(getattr(value, "shape", ())) == 2 or (
        isinstance(value, tuple | list) and all(isinstance(line, tuple | list | np.ndarray) for line in value)
    )


def ellipsoid_condition(
    source: Any, level: Any, centre: list[Fraction] | None, states: Sequence[str], system: System
) -> str:
    """(x - centre)ᵀ·P·(x - centre) <= level. An archive may hold the level and the centre too."""
    size = len(states)
    matrix = read_matrix(source, ["P"], [states, [f"p{number}" for number in range(1, size**2 + 1)], ["P"]], states)
    if sorted((len(matrix), len(matrix[0]))) == [1, size**2]:  # flattened; P is symmetric, so either order will do
        entries = [entry for line in matrix for entry in line]
        matrix = [entries[start : start + size] for start in range(0, size**2, size)]
    if len(matrix) != size or len(matrix[0]) != size:
        raise InputError(f"P must be {size} × {size}, for {', '.join(states)}, not {len(matrix)} × {len(matrix[0])}")
    _require_ellipsoid(matrix)
    if level is None and is_archive(source) and (stored := read_named(source, LEVEL_NAMES)):
        level = _vector(stored, 1, "the level", "ellipsoid")[0]
    if level is None:
        raise InputError("an ellipsoid needs its level, the number that bounds xᵀPx; give it with --level")
    if centre is None and is_archive(source) and (stored := read_named(source, CENTRE_NAMES)):
        centre = _vector(stored, size, "the centre", "state")
    offsets = list(map(shifted_text, map(_factor, states), centre or [Fraction(0)] * size))
    terms = [
        (matrix[i][i], f"{offsets[i]}^2") if i == j else (matrix[i][j] + matrix[j][i], f"{offsets[i]}*{offsets[j]}")
        for i, j in combinations_with_replacement(range(size), 2)
    ]
    with at("the level"):
        return f"{sum_text(terms)} <= {_level_text(level, system)}"


def _level_text(level: Any, system: System) -> str:
    """A number, or a constant expression in the problem's parameters."""
    try:
        return write_number(exact_number(level))
    except InputError:
        if not isinstance(level, str):
            raise
    if system.graph.variables(system.function(level).node):
        raise InputError(f"{level[:80]!r} depends on the states, but must be a constant")
    return f"({level})"


def _require_ellipsoid(matrix: Matrix) -> None:
    """Any other P is more likely a slip, such as a Cholesky factor, than a set that somebody meant."""
    entries = np.array([[to_float(entry) for entry in line] for line in matrix])
    sizes = np.sqrt(np.where(entries.diagonal(), abs(entries.diagonal()), 1))
    entries = np.nan_to_num(entries / sizes / sizes[:, None])
    if abs(entries - entries.T).max() > ROUNDING:
        raise InputError("P is not symmetric; if that is meant, write the condition out with --set")
    if not np.linalg.eigvalsh(entries)[0] >= -ROUNDING:
        raise InputError("P has a negative eigenvalue, so this is no ellipsoid; if that is meant, use --set")


def read_centre(source: Any, states: Sequence[str]) -> list[Fraction]:
    """A point from a vector, a file, or a text such as "1, -0.5"."""
    if isinstance(source, str) and not source.lower().partition(":")[0].endswith(
        (".csv", ".txt", ".npy", ".npz", ".mat")
    ):
        source = source.strip("[]() ").replace(",", " ").split()
    return _vector(read_matrix(source, CENTRE_NAMES, [states, ["centre"]], states), len(states), "the centre", "state")


def _vector(matrix: Matrix, length: int, name: str, each: str) -> list[Fraction]:
    entries = [entry for line in matrix for entry in line]
    if len(entries) != length or 1 not in (len(matrix), len(matrix[0])):
        found = f"{len(matrix)} × {len(matrix[0])}"
        raise InputError(f"{name} must have {length} number{'s' * (length > 1)}, one for each {each}, not {found}")
    return entries


def _require_columns(matrix: Matrix, count: int, name: str, columns: Sequence[str]) -> None:
    if len(matrix[0]) != count:
        raise InputError(f"{name} must have {count} columns ({', '.join(columns)}), not {len(matrix[0])}")
