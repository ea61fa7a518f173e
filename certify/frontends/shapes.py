"""Polytopes and ellipsoids, from their matrices to the conditions that a certificate records."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from certify.arithmetic.decimals import shifted_text, sum_text
from certify.arithmetic.floats import to_float
from certify.frontends.matrices import Matrix, exact_number, is_archive, is_path, read_matrix, read_named
from certify.problem.errors import InputError
from certify.problem.numbers import write_number
from certify.problem.tables import at

LEVEL_NAMES = ("level", "alpha")
CENTRE_NAMES = ("centre", "center")
ROUNDING = 1e-6  # of P's entries: solvers and printed tables miss symmetry by less


def polytope_conditions(source: Any, states: Sequence[str]) -> list[str]:
    """A·x <= b, from the pair (A, b), an archive of both, or the one matrix [A b]."""
    if is_archive(source):
        source = (source, source)
    if isinstance(source, tuple | list) and len(source) == 2 and (is_path(source[0]) or _is_matrix(source[0])):
        matrix = read_matrix(source[0], ["A"], [states])
        layouts = [["b"], [f"b{number}" for number in range(1, len(matrix) + 1)]]
        bounds = _vector(read_matrix(source[1], ["b"], layouts), len(matrix), "b", "row of A")
        _require_columns(matrix, len(states), "A", states)
    else:
        with at("one matrix alone is read as [A b]"):
            matrix = read_matrix(source, ["the matrix"], [[*states, "bound" if "b" in states else "b"]])
        _require_columns(matrix, len(states) + 1, "[A b]", [*states, "b"])
        bounds = [line.pop() for line in matrix]
    return [_condition(zip(line, states, strict=True), bound) for line, bound in zip(matrix, bounds, strict=True)]


def _is_matrix(value: Any) -> bool:
    return len(getattr(value, "shape", ())) == 2 or (
        isinstance(value, tuple | list) and all(isinstance(line, tuple | list | np.ndarray) for line in value)
    )


def ellipsoid_condition(source: Any, level: Any, centre: list[Fraction] | None, states: Sequence[str]) -> str:
    """(x - centre)ᵀ·P·(x - centre) <= level. An archive may hold the level and the centre too."""
    matrix, size = read_matrix(source, ["P"], [states]), len(states)
    if len(matrix) != size or len(matrix[0]) != size:
        raise InputError(f"P must be {size} × {size}, for {', '.join(states)}, not {len(matrix)} × {len(matrix[0])}")
    _require_ellipsoid(matrix)
    if level is None and is_archive(source) and (stored := read_named(source, LEVEL_NAMES)):
        level = _vector(stored, 1, "the level", "ellipsoid")[0]
    if level is None:
        raise InputError("an ellipsoid needs its level, the number that bounds xᵀPx; give it with --level")
    if centre is None and is_archive(source) and (stored := read_named(source, CENTRE_NAMES)):
        centre = _vector(stored, size, "the centre", "state")
    offsets = [shifted_text(name, value) for name, value in zip(states, centre or [Fraction(0)] * size, strict=True)]
    terms = [
        (matrix[i][i], f"{offsets[i]}^2") if i == j else (matrix[i][j] + matrix[j][i], f"{offsets[i]}*{offsets[j]}")
        for i, j in combinations_with_replacement(range(size), 2)
    ]
    with at("the level"):
        return _condition(terms, exact_number(level))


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
    return _vector(read_matrix(source, CENTRE_NAMES, [states, ["centre"]]), len(states), "the centre", "state")


def _vector(matrix: Matrix, length: int, name: str, each: str) -> list[Fraction]:
    entries = [entry for line in matrix for entry in line]
    if len(entries) != length or 1 not in (len(matrix), len(matrix[0])):
        found = f"{len(matrix)} × {len(matrix[0])}"
        raise InputError(f"{name} must have {length} number{'s' * (length > 1)}, one for each {each}, not {found}")
    return entries


def _require_columns(matrix: Matrix, count: int, name: str, columns: Sequence[str]) -> None:
    if len(matrix[0]) != count:
        raise InputError(f"{name} must have {count} columns ({', '.join(columns)}), not {len(matrix[0])}")


def _condition(terms: Iterable[tuple[Fraction, str]], bound: Fraction) -> str:
    return f"{sum_text(terms)} <= {write_number(bound)}"
