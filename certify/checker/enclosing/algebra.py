"""Facts that hold at every point, shown by multiplying out."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from flint import fmpq, fmpq_mat, fmpz

from certify.checker import effort
from certify.checker.enclosing.intervals import ZERO, Interval, Unknown, enclose, exact
from certify.checker.enclosing.linear import short
from certify.problem import limits
from certify.problem.errors import require
from certify.problem.graph import Graph, Terms
from certify.problem.polynomials import Expander, Polynomial, linear_form
from certify.problem.work import untimed


def constant_value(expander: Expander, terms: Terms) -> Interval | None:
    """An enclosure of Σ weight·node, if as a polynomial it depends on no variable."""
    graph, polynomial = expander.graph, expander.expand(terms)
    if polynomial.keys() <= {()}:
        value = exact(polynomial.get((), 0))
        return Interval(value, value)
    if any(graph.variables(symbol) for monomial in polynomial for symbol, _ in monomial):
        return None
    try:
        return enclose(graph.program([_node(graph, polynomial)]), [])[0]
    except Unknown:
        return None


def _node(graph: Graph, polynomial: Polynomial) -> int:
    terms: list[tuple[Fraction, int]] = []
    for monomial, coefficient in polynomial.items():
        product = graph.constant(1)
        for symbol, exponent in monomial:
            product = graph.multiply(product, graph.power(symbol, exponent))
        terms.append((coefficient, product))
    return graph.combine(terms)


def normalised(graph: Graph, node: int) -> tuple[object, Fraction]:
    """A positive multiple of the node, as its terms and its constant."""
    terms, offset = linear_form(graph, [(1, node)])
    size = abs(terms[min(terms)]) if terms else 1
    return tuple((term, terms[term] / size) for term in sorted(terms)), offset / size


def never_positive(polynomial: Polynomial, tick: Callable[[], None] = untimed) -> bool:
    """Whether the polynomial has degree 2 at most, and is <= 0 for all values of its symbols."""
    symbols = sorted({symbol for monomial in polynomial for symbol, _ in monomial})
    effort.at_most(len(symbols), effort.QUADRATIC_SYMBOLS, "symbols in a quadratic")
    place = {symbol: index for index, symbol in enumerate(symbols, 1)}  # place 0 stands for the constant 1
    negated = [[ZERO] * (len(place) + 1) for _ in range(len(place) + 1)]
    for monomial, coefficient in polynomial.items():
        if sum(exponent for _, exponent in monomial) > 2:
            return False
        i, j, *_ = [place[symbol] for symbol, exponent in monomial for _ in range(exponent)] + [0, 0]
        negated[i][j] -= exact(coefficient) / 2
        negated[j][i] -= exact(coefficient) / 2
    return semidefinite(negated, tick)


def exact_matrix(rows: Sequence[Sequence[Fraction]]) -> fmpq_mat:
    return fmpq_mat([list(map(exact, row)) for row in rows])


def inverse(rows: Sequence[Sequence[fmpq]], obligation: str, singular: str) -> list[list[fmpq]]:
    """Its size is bounded first. With each row scaled to integers, a minor is about the product of their largest."""
    most, bits = min(limits.NUMBER_BITS, effort.INVERSE_BITS // len(rows) ** 2), 0
    scales, scaled = [max(map(abs, row)) for row in rows], []
    require(all(scales), obligation, singular)
    for scale, row in zip(scales, rows, strict=True):
        scaled.append([entry / scale for entry in row])
        common = fmpz(1)
        for entry in scaled[-1]:
            common = common.lcm(entry.q)
            effort.at_most(bits + common.bit_length(), most, "bits in an entry of an inverse matrix")
        bits += common.bit_length()
    matrix = fmpq_mat(scaled)
    require(bool(matrix.det()), obligation, singular)
    return [[entry / scale for entry, scale in zip(row, scales, strict=True)] for row in matrix.inv().tolist()]


def semidefinite(matrix: Sequence[Sequence[fmpq]], tick: Callable[[], None] = untimed) -> bool:
    """Whether a symmetric matrix is positive semidefinite, by exact elimination."""
    rows = [list(row) for row in matrix]
    while rows:
        (pivot, *top), *rest = rows
        if pivot < 0 or (pivot == 0 and any(top)):
            return False
        factors = [entry / pivot if pivot else ZERO for entry in top]
        rows = []
        for first, *others in rest:
            tick()
            rows.append([short(entry - first * factor) for entry, factor in zip(others, factors, strict=True)])
    return True
