"""Trees of bisections with a reason at each leaf. Nothing else writes a certificate's tokens."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from certify.arithmetic.floats import Array

Token = tuple[str, int | None]  # a letter, and the number that follows it, if one does


def domain_reasons(rows: int) -> list[Token]:
    """The usual reasons: first that the goals hold, and then that each row of a domain excludes the leaf."""
    return [("b", None), *(("x", row) for row in range(rows))]


@dataclass(frozen=True, eq=False)
class Tree:
    tokens: Sequence[Token]
    codes: Array  # a position in `tokens` for each box, level by level

    @property
    def leaves(self) -> int:
        return (len(self.codes) + 1) // 2

    @property
    def excluding_rows(self) -> set[int]:
        used = (self.tokens[code] for code in np.unique(self.codes))
        return {number for letter, number in used if letter == "x" and number is not None}

    def renumbered(self, rows: Mapping[int, int]) -> "Tree":
        """With new numbers for the rows that exclude its leaves."""
        tokens = [(letter, rows.get(at, at) if letter == "x" and at is not None else at) for letter, at in self.tokens]
        return Tree(tokens, self.codes)

    def written(self) -> str:
        words = np.array([letter if number is None else f"{letter}{number}" for letter, number in self.tokens], object)
        return " ".join(words[self.codes])


class GrowingTree:
    """Boxes are numbered as they are added, and may be split in any order."""

    def __init__(self, reasons: Sequence[Token], sides: int) -> None:
        self._tokens, self._first_split = [*reasons, *(("s", side) for side in range(sides))], len(reasons)
        self._codes, self._lower_half = np.zeros(0, int), np.zeros(0, int)

    @property
    def leaves(self) -> int:
        return (len(self._codes) + 1) // 2

    def add(self, reasons: Array) -> Array:
        """The root, or the halves of the boxes that were split last. Returns their numbers."""
        self._codes = np.append(self._codes, reasons)
        self._lower_half = np.append(self._lower_half, np.zeros(len(reasons), int))
        return np.arange(len(self._codes) - len(reasons), len(self._codes))

    def split(self, boxes: Array, sides: Array) -> None:
        self._codes[boxes] = self._first_split + sides
        self._lower_half[boxes] = len(self._codes) + 2 * np.arange(len(boxes))

    def finished(self) -> Tree:
        levels = [np.zeros(1, int)]
        while len(lower := (halves := self._lower_half[levels[-1]])[halves > 0]):
            levels.append(np.column_stack([lower, lower + 1]).ravel())
        return Tree(self._tokens, self._codes[np.concatenate(levels)])
