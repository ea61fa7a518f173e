"""Affine arithmetic on many zonotopes at once. A level of a plan takes a few matrix products.

Rounding is bounded beforehand. An atom's *size* bounds its centre and coefficients together, and also its range. A sum
has at most 4,200 terms and a form 4,000 coefficients, so ROOM times the sizes that go in pays for all roundings twice.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from certify.checker.enclosing.intervals import Box, Interval
from certify.checker.enclosing.plans import BINARY, Atom, Plan, Sum
from certify.checker.enclosing.stepper import MOST_SYMBOLS, require_affordable
from certify.checker.fast.doubles import HUGE, SLACK, TINY, Array, Indices, Mask, Span, arithmetic_is_standard, nearest
from certify.checker.fast.lines import Line, rule_for

ROOM = 2 * SLACK
BLOCK = 2**21  # coefficients that are worked on at once: enough to pay for numpy's calls
_ONES, _SIGNS = np.ones(MOST_SYMBOLS), np.array([1.0, -1.0])[:, None, None]
# Once it has freed so large a block, glibc keeps a step's memory for the next. Page faults would double the time.
np.empty(BLOCK)

Pair = tuple[Array, Array]


class Zonotopes(NamedTuple):
    """The points from `low` to `high` that are within `error` of centre + generators·ε, for some ε in [-1, 1]ᵍ.

    Arrays are indexed [variable, zonotope], and the generators [variable, zonotope, symbol]. NaN is unknown.
    """

    centre: Array
    generators: Array
    error: Array
    low: Array
    high: Array

    @classmethod
    def from_boxes(cls, low: Array, high: Array) -> "Zonotopes":
        """Symbol i is variable i's. The ends may be rounded to nearest."""
        error = ROOM * np.maximum(np.abs(low), np.abs(high)) + TINY
        generators = np.eye(len(low))[:, None, :] * ((high - low) * 0.5)[:, :, None]
        return cls((low + high) * 0.5, generators, error, low - error, high + error)

    @classmethod
    def joined(cls, parts: Sequence["Zonotopes"]) -> "Zonotopes":
        if len(parts) == 1:
            return parts[0]
        width = max(part.generators.shape[2] for part in parts)
        return cls(*(np.concatenate(each, 1) for each in zip(*(part.widened(width) for part in parts), strict=True)))

    def widened(self, symbols: int) -> "Zonotopes":
        more = symbols - self.generators.shape[2]
        return self._replace(generators=np.pad(self.generators, ((0, 0), (0, 0), (0, more)))) if more else self

    @property
    def number(self) -> int:
        return int(self.centre.shape[1])

    def part(self, which: slice | Mask | Indices) -> "Zonotopes":
        return Zonotopes(*(each[:, which] for each in self))

    def blocks(self, most: int) -> Iterator["Zonotopes"]:
        count = max(-(-self.number // max(most, 1)), 1)
        for block in range(count):
            yield self if count == 1 else self.part(slice(*(self.number * end // count for end in (block, block + 1))))

    def cut(self, low: Array, high: Array) -> "Zonotopes":
        """Their parts within the bounds. If low is then above high, a part is empty, and any claim is true of it."""
        return self._replace(low=np.maximum(self.low, low), high=np.minimum(self.high, high))


class Image(NamedTuple):
    """`carried` are the first outputs, whose forms stray at most `reach` from their centres."""

    carried: Zonotopes
    reach: Array
    ranges: Span  # of all outputs. NaN unless the plan is defined on all of the zonotope
    defined: Mask


class Forms:
    """Runs a plan whose variables are a zonotope's, and then any point of the box `fresh`.

    Without `own_symbols`, the atoms' errors only add up. That is far cheaper, and enough for tiny zonotopes.
    """

    def __init__(self, plan: Plan, fresh: Box = (), carried: int | None = None, *, own_symbols: bool = True) -> None:
        require_affordable(plan, 0)
        self.plan, self._atoms, self._size = plan, plan.atoms, plan.variables - len(fresh)
        self._symbols = len(fresh) + (plan.atoms if own_symbols else 0)
        self._levels, start = [], plan.variables
        for level in plan.levels:
            self._levels.append(_Level(level, start, self._size, own_symbols))
            start += len(level)
        self._outputs = _Sums(plan.outputs, len(plan.outputs) if carried is None else carried, self._size)
        low, high = np.reshape([nearest(end) for side in fresh for end in side], (-1, 2, 1)).transpose(1, 0, 2)
        middle, self._fresh = (low + high) * 0.5, (high - low) * 0.5
        self._fresh_facts = np.stack([middle, middle, self._fresh, ROOM * (np.abs(middle) + self._fresh) + TINY])
        self._blocks: dict[int, int] = {}
        self._standard = arithmetic_is_standard()

    def block(self, zonotopes: Zonotopes) -> int:
        """How many of them to take at once. Raises TooLarge if even one is too much."""
        if (symbols := zonotopes.generators.shape[2] + len(self._fresh)) not in self._blocks:
            self._blocks[symbols] = BLOCK // (1 + require_affordable(self.plan, symbols))
        return self._blocks[symbols]

    def image(self, zonotopes: Zonotopes) -> Zonotopes:
        """The carried outputs, on the same symbols and some more."""
        with np.errstate(all="ignore"):
            parts = [self.run(block).carried for block in zonotopes.blocks(self.block(zonotopes))]
        return Zonotopes.joined(parts)

    def ranges(self, zonotopes: Zonotopes) -> Span:
        with np.errstate(all="ignore"):
            parts = [self.run(block).ranges for block in zonotopes.blocks(self.block(zonotopes))]
        return Span(*np.concatenate(parts, axis=2))

    def run(self, block: Zonotopes) -> Image:
        """With numpy's warnings off."""
        centre, generators, error, low, high = block
        (size, count, old), variables = generators.shape, self.plan.variables
        assert size == self._size
        rows = np.zeros((variables + self._atoms, count, old + self._symbols))
        # For each atom: its centre, the middle and radius of its range, and its error with ROOM times its size.
        facts = np.empty((4, len(rows), count))
        rows[:size, :, :old] = generators
        facts[0, :size], facts[1, :size], facts[2, :size] = centre, (low + high) * 0.5, np.abs(high - low) * 0.5
        spreads = _spreads(generators)
        facts[3, :size] = ROOM * (np.abs(centre) + spreads + np.maximum(np.abs(low), np.abs(high)) + error) + error
        if size < variables:
            facts[:, size:variables] = self._fresh_facts
            _diagonal(rows, size, variables, old - size)[...] = self._fresh
        for level in self._levels:
            level.run(rows, facts, spreads, old - size)
        generators, centre, error, reach, low, high = self._outputs.run(rows, facts, spreads)
        known = facts[3].max(0) < (ROOM * HUGE if self._standard and _rounds_to_nearest() else 0)
        if not known.all():
            low[:, ~known] = high[:, ~known] = np.nan
        first = slice(len(generators))
        carried = Zonotopes(centre[first], generators, error[first], low[first], high[first])
        return Image(carried, reach[first], Span(low, high), known)


def _rounds_to_nearest(one: float = 1.0) -> bool:
    """With gradual underflow. These are what a library can change at any time."""
    unit, least = one * 2.0**-53, one * 2.0**-1022
    return one + unit == one and one + 1.5 * unit > one and least / 4 * 4 == least


def _spreads(coefficients: Array) -> Array:
    rows, count, width = coefficients.shape
    return (np.abs(coefficients).reshape(rows * count, width) @ _ONES[:width]).reshape(rows, count)


def _diagonal(rows: Array, start: int, stop: int, shift: int) -> Array:
    """A view of the coefficients that these atoms have on their own symbols."""
    return np.einsum("aza->az", rows[start:stop, :, start + shift : stop + shift])


class _Sums:
    """Sums of atoms. Only the first ones need their coefficients; of the others, each direction is measured once."""

    def __init__(self, sums: Sequence[Sum], carried: int, size: int) -> None:
        used = sorted({atom for each in sums for atom in each.weights}) or [0]
        span = range(used[0], used[-1] + 1)
        scattered = len(span) > 2 * len(used) + 8  # then copying those that are used saves more than it costs
        self.sources = np.array(used) if scattered else slice(span.start, span.stop)
        columns = {atom: column for column, atom in enumerate(used if scattered else span)}
        self.carried, (weights, sizes) = carried, np.zeros((2, len(sums), len(columns)))
        for row, each in enumerate(sums):
            for atom, weight in each.weights.items():
                weights[row, columns[atom]], sizes[row, columns[atom]] = _rounded(weight)
        offsets, floors = np.reshape([_rounded(each.offset) for each in sums], (-1, 2, 1)).transpose(1, 0, 2)
        self.weights, self.sizes, self.offsets, self.floors = weights, sizes, offsets, ROOM * floors + TINY
        # A direction's place is among the zonotope's own variables, whose spreads are known, or else after them.
        kept = list(range(carried))
        directions = {_direction(weights[row]): size + row for row in kept}
        directions |= {_direction(np.eye(1, len(columns), columns[atom])[0]): atom for atom in columns if atom < size}
        for row in range(carried, len(sums)):
            if directions.setdefault(_direction(weights[row]), size + len(kept)) == size + len(kept):
                kept.append(row)
        self.distinct, self.places = weights[kept], np.array([directions[_direction(row)] for row in weights], int)
        self.measured = bool((self.places >= size).any())

    def run(self, rows: Array, facts: Array, spreads: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
        """Coefficients, centres, errors, how far the forms stray from the centres, and the two ends."""
        sources, facts, (_, count, width) = rows[self.sources], facts[:, self.sources], rows.shape
        # `@` is slow with one source. There `dot` takes 0·NaN for 0, but `Forms.run` looks at every atom itself.
        coefficients = self.distinct.dot(sources.reshape(len(sources), count * width))
        coefficients = coefficients.reshape(len(self.distinct), count, width)
        centre, middle = (self.weights.dot(each) + self.offsets for each in facts[:2])
        error = self.sizes.dot(facts[3]) + self.floors
        radius = self.sizes.dot(facts[2]) + error
        if self.measured:
            spreads = np.concatenate([spreads, _spreads(coefficients)])
        reach = spreads.take(self.places, 0) + error
        low, high = np.maximum(centre - reach, middle - radius), np.minimum(centre + reach, middle + radius)
        return coefficients[: self.carried], centre, error, reach, low, high


def _direction(weights: Array) -> bytes:
    return min((weights + 0.0).tobytes(), (0.0 - weights).tobytes())


def _rounded(weight: Interval) -> tuple[float, float]:
    """A double near the weight, and a size of which ROOM/8 also pays for the interval's width."""
    low = nearest(weight.low)
    size = abs(low) * (1 + ROOM) + (0 if weight.low == weight.high else nearest(weight.high - weight.low) * 8 / ROOM)
    return (low, size) if size < HUGE else (np.nan, np.nan)


def _polar(ratio: Array, centres: Pair, coefficients: Pair, errors: Pair) -> Array:
    """Bounds on uv and on -uv, for forms u and v, as 4·ratio·uv = (u + ratio·v)² - (u - ratio·v)². NaN is no bound."""
    signed = ratio * _SIGNS
    both = coefficients[1] * signed[..., None]
    both += coefficients[0]
    spreads = np.abs(both, out=both).reshape(-1, both.shape[-1]) @ _ONES[: both.shape[-1]]
    reach = spreads.reshape(signed.shape) + np.abs(centres[0] + signed * centres[1]) + (errors[0] + ratio * errors[1])
    return np.asarray(reach * reach / (4 * ratio))


class _Level:
    """The sums are each atom's first argument, then the second of those that have one, and so on."""

    def __init__(self, atoms: Sequence[Atom], start: int, size: int, own_symbols: bool) -> None:
        self.start, self.stop, self.own_symbols = start, start + len(atoms), own_symbols
        self.binary = sum(atom.op in BINARY for atom in atoms)
        slots = [(k, number) for k in range(4) for number, atom in enumerate(atoms) if k < len(atom.args)]
        self.sums = _Sums([atoms[number].args[k] for k, number in slots], len(atoms) + self.binary, size)
        self.groups, self.products, done = [], [], 0
        for _, group in groupby(atoms, key=lambda atom: (atom.op, atom.power)):
            like = list(group)
            firsts = (slots.index((k, done)) for k in range(len(like[0].args)))
            self.groups.append((rule_for(like), [slice(first, first + len(like)) for first in firsts]))
            if like[0].op == "mul" and own_symbols:
                self.products.append(self.groups[-1][1])
            done += len(like)

    def run(self, rows: Array, facts: Array, spreads: Array, shift: int) -> None:
        coefficients, centres, errors, reaches, lows, highs = self.sums.run(rows, facts, spreads)
        count, binary, here = self.stop - self.start, self.binary, slice(self.start, self.stop)
        lines = np.empty((len(Line._fields), count, rows.shape[1]))
        for rule, args in self.groups:
            for table, part in zip(lines, rule(*[Span(lows[arg], highs[arg]) for arg in args]), strict=True):
                table[args[0]] = part
        slope, offset, own, low, high, second = lines
        for x, y in self.products:
            strays = (centres[x] - second[x], centres[y] - slope[x])
            ratio = (highs[x] - lows[x]) / (highs[y] - lows[y])
            ends = np.fmin(_polar(ratio, strays, (coefficients[x], coefficients[y]), (errors[x], errors[y])), own[x])
            offset[x] += (ends[0] - ends[1]) * 0.5
            own[x] = (ends[0] + ends[1]) * 0.5
        np.multiply(coefficients[:count], slope[:, :, None], out=rows[here])
        steep, size = np.abs(slope), np.abs(offset) + np.maximum(np.abs(low), np.abs(high))
        own = np.abs(own) + steep * errors[:count]
        centre, reach = slope * centres[:count] + offset, steep * reaches[:count]
        if binary:
            slope, others = second[:binary], slice(count, count + binary)
            steep = np.abs(slope)
            coefficients[others] *= slope[:, :, None]
            rows[self.start : self.start + binary] += coefficients[others]
            centre[:binary] += slope * centres[others]
            own[:binary] += steep * errors[others]
            reach[:binary] += steep * reaches[others]
        own += ROOM * (size + own) + TINY
        facts[0, here], facts[1, here], facts[2, here] = centre, (low + high) * 0.5, np.abs(high - low) * 0.5
        facts[3, here] = ROOM * (size + np.abs(centre) + reach + own)
        if self.own_symbols:
            _diagonal(rows, self.start, self.stop, shift)[...] = own
        else:
            facts[3, here] += own
