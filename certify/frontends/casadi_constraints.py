"""What the values of a CasADi function mean as constraints.

CasADi has numbers only: a comparison is 1 where it holds, but any other constraint holds where it is at most 0. And
to Opti, (a <= b) <= c is a chain, though it evaluates as a comparison of that 1 or 0 with c.
"""

from typing import Any

import casadi

from certify.problem.errors import InputError

_COMPARISONS = (casadi.OP_LE, casadi.OP_LT)
_LOGIC = (casadi.OP_AND, casadi.OP_OR, casadi.OP_NOT)


def written_out(function: Any, symbols: list[Any], *, simplified: bool = True) -> Any:
    """The function's value as a column of SX."""
    before = casadi.GlobalOptions.getSimplificationOnTheFly()
    casadi.GlobalOptions.setSimplificationOnTheFly(before and simplified)
    try:
        return casadi.vec(function.call(symbols)[0])
    finally:
        casadi.GlobalOptions.setSimplificationOnTheFly(before)


def truths(function: Any, symbols: list[Any]) -> Any:
    """For each of the function's values, an expression that is 1 where the constraint holds, and 0 elsewhere."""
    # Simplified, the chain 0 <= |x| <= y would be 1 <= y.
    values, plain = written_out(function, symbols), written_out(function, symbols, simplified=False)
    found = []
    for place in range(values.numel()):
        value, whole = values[place], plain[place]
        try:
            if not value.nnz():  # an empty row of a sparse matrix
                found.append(casadi.SX(1))
            else:
                found.append(_truth(whole if _is_truth(whole) and (value.is_constant() or _chained(whole)) else value))
        except InputError as error:
            raise InputError(f"value {place + 1}, {str(value)[:80]}: {error}") from None
    return casadi.vertcat(casadi.SX(0, 1), *found)


def _parts(value: Any) -> list[Any]:
    return [value.dep(place) for place in range(value.n_dep())]


def _is_bit(value: Any) -> bool:
    return bool(value.is_zero() or value.is_one())


def _branches(value: Any) -> list[Any]:
    """Of an if_else, which CasADi writes as a sum of terms that are 0 unless their condition holds."""
    if value.op() == casadi.OP_IF_ELSE_ZERO:
        return [value]
    if value.op() != casadi.OP_ADD or any(part.op() != casadi.OP_IF_ELSE_ZERO for part in _parts(value)):
        return []
    one, other = (part.dep(0) for part in _parts(value))
    opposite = any(a.op() == casadi.OP_NOT and casadi.is_equal(a.dep(0), b, 8) for a, b in ((one, other), (other, one)))
    return _parts(value) if opposite else []


def _is_truth(value: Any) -> bool:
    if value.op() in (*_COMPARISONS, *_LOGIC, casadi.OP_EQ, casadi.OP_NE):
        return True
    return any(_is_truth(branch.dep(1)) for branch in _branches(value))


def _chained(value: Any) -> bool:
    if value.op() in _COMPARISONS:
        return any(part.op() in _COMPARISONS for part in _parts(value))
    return (value.op() in _LOGIC or bool(_branches(value))) and any(map(_chained, _parts(value)))


def _truth(value: Any) -> Any:
    if _is_truth(value):
        return _unchained(value)
    if value.is_constant() and _is_bit(value):
        raise InputError(
            "this constant may be a number or a truth value, as CasADi turns 0 <= x**2 into 1, even within "
            "Opti.bounded; leave out what always holds"
        )
    if _computes_with_truths(value):
        raise InputError(
            "this may be a truth value, or a number that must be at most 0; join comparisons by logic_and, logic_or "
            "and logic_not"
        )
    return value <= 0


def _computes_with_truths(value: Any) -> bool:
    """Whether it is made of truth values, 0 and 1 alone."""
    waiting, seen = [value], set()
    while waiting:
        part = waiting.pop()
        if part.element_hash() in seen or _is_bit(part) or _is_truth(part):
            continue
        if not part.n_dep():
            return False
        seen.add(part.element_hash())
        waiting += _parts(part)
    return True


def _unchained(value: Any) -> Any:
    op = value.op()
    if op in _COMPARISONS and _chained(value):
        return _links(value)[0]
    if op in _LOGIC:
        parts = [_unchained(part) for part in _parts(value)]
        return casadi.SX.binary(op, *parts) if len(parts) == 2 else casadi.logic_not(*parts)
    if branches := _branches(value):
        first, second = [*(branch.dep(1) for branch in branches), casadi.SX(0)][:2]
        if not all(_is_truth(each) or _is_bit(each) for each in (first, second)):
            raise InputError("one branch of this if_else is a comparison, and the other a number")
        return casadi.if_else(_unchained(branches[0].dep(0)), _unchained(first), _unchained(second))
    return value


def _links(value: Any) -> tuple[Any, Any, Any]:
    """The truth of a chain, and its lowest and highest members."""
    if value.op() not in _COMPARISONS:
        return casadi.SX(1), value, value
    (before, lowest, left), (after, right, highest) = map(_links, _parts(value))
    fixed_ends = lowest.is_constant() and highest.is_constant()
    if (left.is_constant() and right.is_constant()) or (fixed_ends and float(lowest) >= float(highest)):
        raise InputError("this compares a comparison, but is no chain like low <= x <= high with low below high")
    links = [before, casadi.SX.binary(value.op(), left, right), after]
    truth, *others = [link for link in links if not link.is_one()] or [casadi.SX(1)]
    for other in others:
        truth = casadi.logic_and(truth, other)
    return truth, lowest, highest
