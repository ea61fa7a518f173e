"""The problem file's functions on terms. Each says where it is defined, by a call of `guard`."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from itertools import pairwise

from certify.coq.terms import ATOM, CALL, POWER, Term, binary, call, is_numeral, made, numeral
from certify.coq.text import BeyondReach, listed

_PLAIN = {name: name for name in ("sin", "cos", "tan", "exp", "sqrt", "tanh", "atan")} | {"log": "ln", "abs": "Rabs"}
_DOMAINS = {"Inv": "{} <> 0", "Sqrt": "0 <= {}", "Log": "0 < {}", "Tan": "cos {} <> 0"}

Guard = Callable[[str, Term], None]


def domain(operation: str, argument: Term) -> Term:
    real = _DOMAINS[operation].format(argument.within(ATOM) if operation == "Tan" else argument.real)
    return made(real, f"Defined {operation}", ATOM, argument)


def divided(guard: Guard, top: Term, bottom: Term) -> Term:
    if not (is_numeral(bottom) and Fraction(bottom.real)):
        guard("Inv", bottom)
    return binary(top, "/", bottom)


def power(guard: Guard, base: Term, exponent: Term, integer: int | None) -> Term:
    """`integer` is the exponent's value, if it has that kind."""
    if integer is None:
        guard("Log", base)
        return call("Rpower", "", base, exponent)._replace(
            data=f"(App Exp (Mul {exponent.data} (App Log {base.data})))"
        )
    if integer < 0:
        guard("Inv", base)
        base = made(f"(/ {base.within(ATOM)})", "App Inv", ATOM, base)
    return Term(f"{base.within(ATOM)} ^ {abs(integer)}", f"(Pow {base.data} {abs(integer)})", POWER, base.names)


def applied(guard: Guard, name: str, *parts: Term) -> Term:
    if name in ("min", "max"):
        return reduce(lambda left, right: call(f"R{name}", name.title(), left, right), parts)
    if name == "clip":
        return call("clip", "", *parts)._replace(data="(Min (Max {} {}) {})".format(*(part.data for part in parts)))
    if name not in _PLAIN:
        raise BeyondReach(f"the function {name!r}")
    if name.title() in _DOMAINS:
        guard(name.title(), *parts)
    return call(_PLAIN[name], f"App {name.title()}", *parts)


def where(sign: str, left: Term, right: Term, first: Term, second: Term) -> Term:
    smaller, larger = (left, right) if sign[0] == "<" else (right, left)
    test, constructor = ("Rle_dec", "IfLe") if sign[1:] else ("Rlt_dec", "IfLt")
    real = f"(if {call(test, '', smaller, larger).real} then {first.real} else {second.real})"
    return made(real, constructor, ATOM, smaller, larger, first, second)


def interpolated(guard: Guard, knots: Sequence[Term], values: Sequence[Term], x: Term) -> Term:
    """The data is what `interp` of theories/Statement.v unfolds to."""
    slopes, held, total = [numeral("0")], applied(guard, "min", x, knots[-1]), numeral("0")
    for (left, right), (low, high) in zip(pairwise(knots), pairwise(values), strict=True):
        run = binary(right, "-", left)
        if not (is_numeral(left) and is_numeral(right)):
            guard("Inv", run)
        slopes.append(binary(binary(high, "-", low), "/", run))
    for knot, (before, after) in reversed(list(zip(knots, pairwise(slopes), strict=False))):
        ramp = binary(applied(guard, "max", held, knot), "-", knot)
        total = binary(binary(binary(after, "-", before), "*", ramp), "+", total)
    tables = " ".join(listed([term.real for term in table]) for table in (knots, values))
    return binary(values[0], "+", total)._replace(real=f"interp {x.within(ATOM)} {tables}", level=CALL)
