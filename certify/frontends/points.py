"""Reads a file of points in blocks, so that a file of any length fits in memory."""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from certify.frontends.lines import Lines
from certify.frontends.point_table import Cells, find_layout, read_cells
from certify.problem.errors import InputError
from certify.problem.syntax import plain
from certify.problem.tables import at

CELL_CHARACTERS = 2_000  # room for any double, written out in full

_NUMBER = re.compile(r"[+-]?(?:[0-9]++/0*+[0-9]++|(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:[eE][+-]?[0-9]++)?)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:([.,])[0-9]{3})+(?!\1)[.,][0-9]+")  # 1,234.5 and 1.234,5
_SPACED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[\s'’][0-9]{3})+(?:[.,][0-9]+)?")  # 1 234,5 and 1'234.5
_MAYBE_THOUSANDS = re.compile(r"\s*[+-]?[1-9][0-9]{0,2},[0-9]{3}\s*")
_LONG_EXPONENT = re.compile(r"e[+-]?0*+[0-9]{4}")
_MARKS = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class PointBlock:
    """Consecutive points. `values[state, point]` is the double nearest to the written number."""

    values: NDArray[np.float64]
    texts: Sequence[Sequence[str]]
    others: Sequence[tuple[str, Sequence[str]]] = ()  # the label and the cells of each column that is no state's

    def exact(self, point: int) -> list[Fraction]:
        return [Fraction(column[point]) for column in self.texts]


def read_points(
    source: str | PathLike[str], names: Sequence[str], rows: Sequence[str] | None = None
) -> Iterator[PointBlock]:
    """The points of a file, or of standard input for `-`, in order and with their coordinates in the order of `names`.

    Every row but an empty one, a comment or the units is a point or an `InputError`. Earlier blocks may come first.
    With `rows`, the labels that rows may have, the other columns are kept too.
    """
    with at("standard input" if source == "-" else str(source)):
        try:
            with nullcontext(sys.stdin.buffer) if source == "-" else open(source, "rb") as stream:
                lines, numbers = Lines(stream), _Numbers(names)
                layout, size = find_layout(lines, names, rows or ()), len(names)
                others = [] if rows is None else [each for each in range(layout.width) if each not in layout.columns]
                for cells in read_cells(lines, layout, others):
                    rest = [
                        (layout.header[each], column) for each, column in zip(others, cells.columns[size:], strict=True)
                    ]
                    yield replace(numbers.block(Cells(cells.lines, cells.columns[:size])), others=rest)
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None


class _Numbers:
    """Turns cells into numbers. A file has one decimal mark, since 1.234 beside 0,5 could mean 1234."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.marks: set[str] = set()
        self.comma_is_decimal = False

    def block(self, cells: Cells) -> PointBlock:
        return self.plain_block(cells.columns) or self.careful_block(cells)

    def plain_block(self, columns: list[list[str]]) -> PointBlock | None:
        """The quick way. It gives up wherever `careful_block` might have something to mend or to say."""
        text = "".join(" ".join(column) + " " for column in columns).lower()
        marks = self.marks | {mark for mark in _MARKS if mark in text}
        if not text.isascii() or text.encode().translate(None, b"0123456789.,e+- \t") or len(marks) > 1:
            return None
        if _LONG_EXPONENT.search(text) or max(max(map(len, column)) for column in columns) > CELL_CHARACTERS:
            return None
        if "," in marks:
            if not self.comma_is_decimal:
                return None
            columns = [[cell.replace(",", ".") for cell in column] for column in columns]
        try:
            values = np.array([np.fromiter(map(float, column), float, len(column)) for column in columns])
        except ValueError:
            return None
        if not np.isfinite(values).all():
            return None
        self.marks = marks
        return PointBlock(values, columns)

    def careful_block(self, cells: Cells) -> PointBlock:
        values = np.empty((len(self.names), len(cells.lines)))
        texts: list[list[str]] = [[] for _ in self.names]
        doubt = ""
        for point, line in enumerate(cells.lines):
            for state, name in enumerate(self.names):
                cell = cells.columns[state][point]
                try:
                    text, values[state, point] = self.number(cell)
                except InputError as error:
                    raise InputError(f"line {line}: {name}: {error}") from None
                texts[state].append(text)
                if "," in self.marks and not self.comma_is_decimal and not doubt:
                    doubt = f"line {line}: {name}: {cell.strip()!r} is ambiguous"
        if doubt and not self.comma_is_decimal:
            raise InputError(f"{doubt}: the comma may mark decimals or thousands; use a decimal point and no commas")
        return PointBlock(values, texts)

    def number(self, cell: str) -> tuple[str, float]:
        """The cell as `Fraction` reads it, and the nearest double."""
        if len(cell) > CELL_CHARACTERS:
            raise InputError(f"the value is longer than the limit of {CELL_CHARACTERS} characters")
        text = written = plain(cell).strip()
        if not text:
            raise InputError("the value is missing")
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        elif _SPACED.fullmatch(text):
            text = re.sub(r"[\s'’]", "", text)
        if not _NUMBER.fullmatch(text):
            raise InputError(f"{written[:80]!r} is not a finite number")
        for mark in _MARKS:
            if mark in text:
                if self.marks - {mark}:
                    raise InputError(f"{written[:80]!r} has a decimal {_MARKS[mark]}, unlike the numbers before it")
                self.marks.add(mark)
        self.comma_is_decimal |= "," in text and not _MAYBE_THOUSANDS.fullmatch(written)
        text = text.replace(",", ".")
        try:
            value = float(Fraction(text) if "/" in text else text)
        except OverflowError:
            value = math.inf
        if math.isinf(value) or _LONG_EXPONENT.search(text.lower()):
            raise InputError(f"{written[:80]!r} is beyond the range of floating-point numbers")
        return text, value
