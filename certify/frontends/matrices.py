"""Matrices as users have them: in memory, or in a CSV, .npz, .npy or .mat file. Entries become exact numbers."""

import math
import re
import warnings
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from os import PathLike, fspath
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from zipfile import ZipFile

import numpy as np

from certify.frontends.labels import column_labels, exact_order, frame_columns, order_of, places_of, row_labels
from certify.frontends.point_table import NoHeader, is_numeric
from certify.frontends.points import read_points
from certify.frontends.tables import digits_of
from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.numbers import read_number
from certify.problem.syntax import plain
from certify.problem.tables import at

Matrix = list[list[Fraction]]
MOST_ENTRIES = 100_000
LONGEST_TEXT = 40 * MOST_ENTRIES  # characters of a matrix in brackets
_BRACKETS = re.compile(r"(?:\w+ *= *)?(?:(?:np\.|numpy\.)?array\()?\[(?P<rows>[-+./\deE\s,;\[\]]*)\]\)?;?")
_NAMED = re.compile(r"(?P<path>.+\.(?:npz|mat)):(?P<name>\w+)", re.IGNORECASE)
_INDEX = re.compile(r"|#|index|idx?|i|n|no\.?|nr\.?|rows?|unnamed: 0", re.IGNORECASE)  # above numbers that label rows
_REMARK = re.compile(r"comment|note|remark|unit|descr", re.IGNORECASE)


class Table(NamedTuple):
    matrix: Matrix
    labels: Sequence[str] = ()  # of the rows, if they have any


def is_path(source: Any) -> bool:
    return isinstance(source, str | PathLike)


def is_archive(source: Any) -> bool:
    """Whether this is a file of named arrays, of which none is chosen yet."""
    return is_path(source) and Path(source).suffix.lower() in (".npz", ".mat")


def exact_number(value: Any) -> Fraction:
    """A binary float stands for the shortest decimal that rounds to it, so that 0.1 is 1/10, as it was typed."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal | np.integer | np.floating):
        raise InputError(f"expected a real number, but found {str(value)[:40]!r}")
    if isinstance(value, float | np.floating) and not math.isfinite(value):
        raise InputError(f"expected a finite number, but found {value}")
    return read_number(plain(digits_of(value)).strip())


def exact_matrix(values: Any) -> Matrix:
    """A number or a vector counts as one row."""
    if math.prod(getattr(values, "shape", ())) > MOST_ENTRIES:
        raise TooLarge(f"the matrix has more entries than the limit of {MOST_ENTRIES:,}")
    values = values.toarray() if hasattr(values, "toarray") else values
    try:
        array = np.atleast_2d(np.asarray(values, None if hasattr(values, "__array__") else object))
    except ValueError:
        raise InputError("expected a matrix, whose rows have the same length") from None
    if array.ndim != 2 or not array.size:
        raise InputError(f"expected a matrix or a vector, but found the shape {array.shape}")
    return [list(map(exact_number, line)) for line in array]


def read_matrix(
    source: Any, names: Sequence[str], layouts: Sequence[Sequence[str]], rows: Sequence[str] | None = None
) -> Matrix:
    """An archive is searched for one of the `names`. A CSV file or a frame has the columns of one of the `layouts`.

    With `rows`, labelled rows come in this order, and the table may have no further column of numbers: it would be a
    coefficient that is dropped. For that alone, `rows` is empty.
    """
    matrix, labels = read_table(source, names, layouts, rows)
    if not rows or not labels:
        return matrix
    with at(fspath(source) if is_path(source) else names[0]):
        return [matrix[place] for place in exact_order(labels, rows, "row")]


def read_table(
    source: Any, names: Sequence[str], layouts: Sequence[Sequence[str]], rows: Sequence[str] | None
) -> Table:
    """As `read_matrix`, with the rows in the table's own order."""
    if not is_path(source):
        with at(names[0]):
            return _read_frame(source, layouts, rows)
    path = fspath(source)
    if named := _NAMED.fullmatch(path):
        path, names = named["path"], [named["name"]]
    if is_archive(path) or path.lower().endswith(".npy"):
        if (matrix := read_named(path, names)) is None:
            with at(path):
                held = ", ".join(_arrays(path)) or "nothing"
                raise InputError(f"no array is named {' or '.join(names)}; it holds {held}; choose one as FILE:NAME")
        return Table(matrix)
    with at(path):
        if (cells := _written_out(path)) is not None:
            return Table(exact_matrix(cells))
    return _read_text(path, layouts, rows)


def _read_frame(source: Any, layouts: Sequence[Sequence[str]], rows: Sequence[str] | None) -> Table:
    labels, header = row_labels(source), column_labels(source)
    if not header:
        return Table(exact_matrix(source))
    if not labels and rows and np.ndim(source) == 1 and any(places_of(header, rows)) and len(layouts[0]) == 1:
        return Table([[entry] for entry in exact_matrix(source)[0]], header)  # a series with a value for each row
    columns = max(layouts, key=lambda layout: (all(found := places_of(header, layout)), sum(map(bool, found))))
    if rows is None:
        order = order_of(header, columns, "column") or list(range(len(header)))
        return Table(exact_matrix(frame_columns(source, order)), labels)
    if (found := order_of(header, columns, "column")) is None:
        return Table(exact_matrix(frame_columns(source, exact_order(header, columns, "column"))), labels)
    rest = [place for place in range(len(header)) if place not in found]
    others = [(header[place], list(map(str, frame_columns(source, [place]).flat))) for place in rest]
    return Table(exact_matrix(frame_columns(source, found)), _row_labels([*others, ("", labels)], columns, rows))


def _row_labels(others: Sequence[tuple[str, Sequence[str]]], columns: Sequence[str], rows: Sequence[str]) -> list[str]:
    """Among the other columns, the one that has the rows' names, or else the first that is no remark."""
    candidates = []
    for title, column in others:
        cells = [cell.strip() for cell in column]
        numeric = any(cells) and all(is_numeric(cell) for cell in cells if cell)
        if numeric and not _INDEX.fullmatch(title) and (rows or title not in ("b", "bound")):
            raise InputError(f"the column {title[:40]!r} has numbers, but is none of {', '.join(columns)}")
        if any(cells) and (not numeric or _INDEX.fullmatch(title)):
            candidates.append((title, cells))
    named = [cells for _, cells in candidates if any(places_of(cells, rows))]
    if any(cells != named[0] for cells in named):
        raise InputError("two columns label the rows, and they differ")
    labelling = [cells for title, cells in candidates if not _REMARK.match(title)]
    return next(iter(named + labelling), [])


def _written_out(path: str) -> list[list[str]] | None:
    """The cells of a matrix in brackets, as numpy, JSON and MATLAB write it, or of a pandas frame with its index."""
    if not Path(path).is_file():  # a pipe can be read only once
        return None
    try:
        with open(path, encoding="utf-8-sig") as file:
            text = file.read(LONGEST_TEXT + 1).strip()
    except (OSError, UnicodeError):
        return None
    if len(text) > LONGEST_TEXT:
        return None
    if found := _BRACKETS.fullmatch(text):
        nested = "[" in found["rows"]
        lines = re.split(r"\][\s,]*\[", found["rows"].strip()[1:-1]) if nested else re.split(r"[;\n]", found["rows"])
        rows = [cells for line in lines if (cells := line.replace(",", " ").split())]
    else:
        header, *rows = [line.split(",") for line in text.splitlines()] or [[]]
        numbered = header == ["", *map(str, range(len(header) - 1))] and len(header) > 1
        if not (numbered and rows and all(row[0] == str(place) for place, row in enumerate(rows))):
            return None
        rows = [row[1:] for row in rows]
    if sum(map(len, rows)) > MOST_ENTRIES:
        raise TooLarge(f"the matrix has more entries than the limit of {MOST_ENTRIES:,}")
    if len(set(map(len, rows))) > 1:
        raise InputError("expected a matrix, whose rows have the same length")
    return rows


def read_named(path: str | PathLike[str], names: Sequence[str]) -> Matrix | None:
    """The one array of the file that has any of these names, if there is one."""
    with at(str(path)):
        arrays = _arrays(fspath(path), names)
        if len(found := [name for name in names if name in arrays]) > 1:
            raise InputError(f"both {found[0]} and {found[1]} could be meant; choose one as FILE:NAME")
        with at(found[0] if found else ""):
            return exact_matrix(arrays[found[0]]) if found else None


def _arrays(path: str, wanted: Sequence[str] = ()) -> dict[str, Any]:
    """The file's names, with the arrays of those that are wanted. Nothing is ever unpickled."""
    suffix = Path(path).suffix.lower()
    try:
        with open(path, "rb") as file:
            if Path(path).stat().st_size > limits.CERTIFICATE_BYTES:
                raise TooLarge(f"the file is larger than the limit of {limits.CERTIFICATE_BYTES:,} bytes")
            if suffix == ".npy":
                return dict.fromkeys(wanted[:1], np.lib.format.read_array(file, allow_pickle=False))
            if suffix == ".npz":
                with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                    if any(entry.file_size > limits.CERTIFICATE_BYTES for entry in ZipFile(file).infolist()):
                        raise TooLarge(f"an array is larger than the limit of {limits.CERTIFICATE_BYTES:,} bytes")
                    return {name: archive[name] if name in wanted else None for name in archive.files}
            return _workspace(file, wanted)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("this is MATLAB's format 7.3; save it again with the option -v7") from None
    except Exception as error:  # the readers of numpy and scipy raise almost anything on a damaged file
        cause = getattr(error, "strerror", None) or f"it is no {suffix} file of plain numeric arrays"
        raise InputError(f"cannot read it: {cause}") from None


def _workspace(file: BinaryIO, wanted: Sequence[str]) -> dict[str, Any]:
    """Of a .mat file. What is not wanted is skipped, so objects such as an `ss` or a `Polyhedron` do no harm."""
    from scipy.io import loadmat, whosmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # every object is named None, which scipy takes for a duplicate
        if wanted:
            loaded = loadmat(file, variable_names=list(wanted))
        else:
            try:
                return {name: None for name, _, _ in whosmat(file)}
            except TypeError:  # an object has no shape to list
                loaded = loadmat(file)
    return {name: array for name, array in loaded.items() if name != "None" and not name.startswith("__")}


def _read_text(path: str, layouts: Sequence[Sequence[str]], rows: Sequence[str] | None) -> Table:
    errors = []
    for columns in layouts:
        matrix: Matrix = []
        others: dict[int, tuple[str, list[str]]] = {}
        try:
            for block in read_points(path, columns, rows):
                if (len(matrix) + block.values.shape[1]) * len(columns) > MOST_ENTRIES:
                    raise TooLarge(f"{path}: the matrix has more entries than the limit of {MOST_ENTRIES:,}")
                if not matrix and not block.others and _counts_columns(block.texts):
                    raise InputError(
                        f"{path}: the first row, 0, 1, …, may be a header of column numbers; remove it, or write 0.0"
                    )
                matrix += map(block.exact, range(block.values.shape[1]))
                for place, (title, cells) in enumerate(block.others):
                    others.setdefault(place, (title, []))[1].extend(cells)
        except NoHeader as error:  # any other error is about the layout that was meant
            errors.append(error)
            continue
        if not matrix:
            raise InputError(f"{path}: the file has no rows of numbers")
        with at(path):
            return Table(matrix, _row_labels(list(others.values()), columns, rows or ()))
    raise errors[0]


def _counts_columns(columns: Sequence[Sequence[str]]) -> bool:
    """Whether the first row is the header that pandas writes above unnamed columns of floats."""
    numbered = all(column[0].strip() == str(place) for place, column in enumerate(columns))
    return numbered and len(columns[0]) > 1 and all("." in column[1] or "e" in column[1] for column in columns)
