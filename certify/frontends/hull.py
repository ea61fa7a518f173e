"""The facets of the convex hull of points, exactly, by the double description method."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import product

from certify.problem.errors import InputError, TooLarge

MOST_FACETS = 2000  # on the way too; each costs the audit a row
Plane = list[int]  # (a, b), for a·x <= b


def facets(points: Sequence[Sequence[Fraction]]) -> list[list[Fraction]]:
    """The rows [a b] of a·x <= b. Points within the hull do no harm."""
    size = len(points[0])
    free = [[int(i == j) for j in range(size + 1)] for i in range(size + 1)]  # span the planes through all so far
    planes: list[tuple[Plane, int]] = []  # each with the points on it, as bits
    for number, point in enumerate(points):
        unit, bit = math.lcm(*(each.denominator for each in point)), 1 << number
        whole = [*(-int(each * unit) for each in point), unit]

        def room(plane: Plane, whole: Plane = whole) -> int:
            return sum(a * b for a, b in zip(plane, whole, strict=True))

        def through(inner: Plane, other: Plane) -> Plane:
            """The other plane, turned towards one that has the point inside, until it meets the point."""
            first, second = room(inner), room(other)
            turned = [first * b - second * a for a, b in zip(inner, other, strict=True)]
            divisor = math.gcd(*turned) or 1
            return [each // divisor for each in turned]

        if pivot := next(filter(room, free), None):  # the hull gains a dimension
            free.remove(pivot)
            pivot = pivot if room(pivot) > 0 else [-each for each in pivot]
            free = [through(pivot, each) for each in free]
            planes = [*((through(pivot, plane), on | bit) for plane, on in planes), (pivot, bit - 1)]
            continue
        rooms = [room(plane) for plane, _ in planes]
        inside, outside = ([each for each, at in zip(planes, rooms, strict=True) if sign * at > 0] for sign in (1, -1))
        new = [
            (through(inner, outer), shared | bit)
            for (inner, on_inner), (outer, on_outer) in product(inside, outside)
            if (shared := on_inner & on_outer).bit_count() >= size - len(free) - 1
            and sum(on & shared == shared for _, on in planes) == 2  # they meet in a ridge
        ]
        planes = [*inside, *((plane, on | bit) for (plane, on), at in zip(planes, rooms, strict=True) if not at), *new]
        if len(planes) > MOST_FACETS:
            raise TooLarge(f"the hull of the vertices has more facets than the limit of {MOST_FACETS:,}")
    if free:
        raise InputError(f"the vertices span only {size - len(free)} of {size} dimensions; write a flat set with --set")
    return [_near_one(plane) for plane, _ in planes]


def _near_one(plane: Plane) -> list[Fraction]:
    unit = Fraction(10) ** int(math.log10(max(map(abs, plane[:-1]))))
    return [each / unit for each in plane]
