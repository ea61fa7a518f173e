"""Bounds on the slope of the undisturbed map over a convex set, in a norm |x| = ‖T·x‖₂."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

from flint import fmpq, fmpq_mat

from certify.checker import fields
from certify.checker.enclosing.algebra import inverse, semidefinite
from certify.checker.enclosing.convex import Convex, read_point
from certify.checker.enclosing.intervals import ZERO, Interval, exact
from certify.problem.derivatives import jacobian, kinks, slope_guards
from certify.problem.errors import require
from certify.problem.model import System
from certify.problem.quadratic import Matrix, Quadratic, as_quadratic
from certify.problem.work import Work

Table = list[list[fmpq]]


def norm_at_most(bound: fmpq, middle: Table, radius: Table, work: Work) -> bool:
    """Whether ‖M‖₂ <= bound for each M within `radius` of `middle`, entry by entry. Exact if the radius is 0.

    That holds if [[bound·I, M], [Mᵀ, bound·I]] is semidefinite, and 2·|u_i·v_j| <= u_i² + v_j² moves the radius of
    entry (i, j) onto the diagonal.
    """
    size = len(middle)
    matrix = [[ZERO] * 2 * size for _ in range(2 * size)]
    for i in range(size):
        matrix[i][i] = bound - sum(radius[i])
        matrix[size + i][size + i] = bound - sum(row[i] for row in radius)
        for j in range(size):
            matrix[i][size + j] = matrix[size + j][i] = middle[i][j]
    return semidefinite(matrix, work.tick)


class Norm:
    """|x| = ‖T·x‖₂, for an invertible weight T. None stands for the identity."""

    def __init__(self, written: Any, size: int, work: Work) -> None:
        self.size = size
        if written is None:
            self.weight = [[fmpq(int(i == j)) for j in range(size)] for i in range(size)]
        else:
            self.weight = [list(map(exact, read_point(row, size))) for row in fields.items(written, size)]
        self.inverse = inverse(self.weight, "norm", "the weight is singular")
        self.work = Work(deadline=work.deadline)  # a norm travels to workers, and a map cannot

    def bounds(self, bound: fmpq, entries: Sequence[Interval]) -> bool:
        """Whether |M·x| <= bound·|x| for each M in the first n² intervals, which list its rows in turn."""
        size, entries = self.size, entries[: self.size**2]
        middle = fmpq_mat(size, size, [(low + high) / 2 for low, high in entries])
        radius = fmpq_mat(size, size, [(high - low) / 2 for low, high in entries])
        middle = fmpq_mat(self.weight) * middle * fmpq_mat(self.inverse)
        radius = _sizes(self.weight) * radius * _sizes(self.inverse)
        return norm_at_most(bound, middle.tolist(), radius.tolist(), self.work)

    def require_each(self, bound: Fraction, matrices: Iterable[Matrix], obligation: str) -> None:
        for matrix in matrices:
            entries = [Interval(exact(entry), exact(entry)) for row in matrix for entry in row]
            require(self.bounds(exact(bound), entries), obligation, "the bound fails at a vertex")


def _sizes(table: Table) -> fmpq_mat:
    return fmpq_mat([list(map(abs, row)) for row in table])


def map_guards(system: System) -> list[int]:
    """Where these are defined, the undisturbed map is."""
    return system.undisturbed(system.guards)


def quadratic_on(region: Convex, centre: Sequence[Fraction], obligation: str) -> Quadratic:
    """The undisturbed map, which must be quadratic and defined throughout the set."""
    system = region.system
    quadratic = as_quadratic(system.graph, system.undisturbed(system.successor), centre)
    require(quadratic is not None, obligation, "vertices prove nothing unless f is quadratic")
    assert quadratic is not None
    region.require_defined(map_guards(system), "b", obligation)
    return quadratic


def stated_bound(written: Any) -> Fraction:
    fields.variant(written, "rule", vertices=("bound",), cover=("bound", "trees"))
    return fields.number(written["bound"])


def check_slope(region: Convex, norm: Norm, written: Any) -> Fraction:
    """Returns L, once f is proved defined on the set, with |f(x) - f(y)| <= L·|x - y| there."""
    system, graph, bound = region.system, region.graph, stated_bound(written)
    require(bound >= 0, "slope", "the bound is negative")
    if written["rule"] == "vertices":  # the norm of an affine Jacobian is convex
        quadratic = quadratic_on(region, [Fraction(0)] * region.size, "slope")
        norm.require_each(bound, map(quadratic.jacobian, region.vertices), "slope")
        return bound
    successor, trees = system.undisturbed(system.successor), fields.items(written["trees"])
    guards = [*map_guards(system), *slope_guards(graph, successor)]
    gaps = kinks(graph, successor) if len(trees) > 1 else []
    require(len(trees) == 2 ** len(gaps), "slope", "expected one tree, or one for each choice of sides at the kinks")
    for tree, signs in zip(trees, product((-1, 1), repeat=len(gaps)), strict=True):
        sides = dict(zip(gaps, signs, strict=True))
        entries = [entry for row in jacobian(graph, successor, range(region.size), sides) for entry in row]
        cuts = [graph.combine([(-sign, gap)]) for gap, sign in sides.items()]
        region.cover(tree, [*entries, *guards], partial(norm.bounds, exact(bound)), "slope", cuts)
    return bound


def about_map(system: System, lines: list[str]) -> list[str]:
    """These claims are about the undisturbed map, and each says so."""
    return [f"With w at the centre of W: {line}" for line in lines] if system.disturbances else lines
