"""Symbols that stand in for numbers while a Python function runs, alone or in numpy's arrays."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce, wraps
from typing import Any, NoReturn

import numpy as np

from certify.frontends import logic
from certify.frontends.cofactors import determinant_and_adjugate
from certify.frontends.terms import Term, array_term, entry_term, term_of
from certify.problem.errors import InputError

BRANCH = (
    "the function branches on a state, with `if`, `and`, `or`, Python's min or max, or a chain like a <= x <= b; "
    "use np.minimum, np.maximum, np.clip, abs or np.where, and list each inequality by itself"
)
NO_VALUE = (
    "a state has no single value here, so it cannot become a float; use numpy's functions in place of math's, and "
    "collect results in a list or in np.zeros_like(x)"
)
_FUNCTIONS = {name: name for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")} | {
    "arctan": "atan",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan2": "atan2",
    "sign": "sign",
    "absolute": "abs",
    "fabs": "abs",
    **dict.fromkeys(["minimum", "fmin"], "min"),
    **dict.fromkeys(["maximum", "fmax"], "max"),
}
_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^", "float_power": "^"}
_SIGNS |= {"negative": "-", "less_equal": "<=", "greater_equal": ">=", "less": "<", "greater": ">"}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_PARTIAL = ("/", "^", "log", "sqrt", "tan", "asin", "acos", "atan2")
_MANY_WEIGHTS = 400  # a larger matrix becomes a parameter, since its products would be long to write out


class Symbol(Term):
    """A number that depends on the states."""

    def __init__(self, word: str, *args: Term) -> None:
        super().__init__(word, *args)
        self.total: bool = word not in _PARTIAL and all(getattr(arg, "total", True) for arg in args)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _dispatch(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _types: Any, args: Any, options: Any) -> Any:
        return _symbolic(_WHOLE.get(function, function._implementation)(*args, **options))

    def clip(self, min: Any = None, max: Any = None, out: Any = None) -> Any:
        return _symbolic(np.asarray(self, object)).clip(min, max, out)

    def __bool__(self) -> NoReturn:
        raise InputError(BRANCH)

    def __eq__(self, other: object) -> NoReturn:
        raise InputError("the function tests a state with == or !=; only <= and >= can describe a limit")

    def __float__(self) -> NoReturn:
        raise InputError(NO_VALUE)

    def __and__(self, other: Any) -> Any:
        return np.logical_and(_symbolic(_plain(self)), other)

    def __or__(self, other: Any) -> Any:
        return np.logical_or(_symbolic(_plain(self)), other)

    def __invert__(self) -> Any:
        return _RULES["invert"](self)

    def __pos__(self) -> "Symbol":
        return self

    __hash__ = None  # type: ignore[assignment]


class Condition(Symbol):
    """Comparisons joined by &, | or ~. As a term, it is one comparison that can choose a branch."""

    formula: Term


def formula_of(condition: Any) -> Term:
    if isinstance(condition, bool | np.bool_):
        return logic.TRUE if condition else logic.FALSE
    return condition.formula if isinstance(condition, Condition) else logic.comparison(condition.word, *condition.args)


class Symbols(np.ndarray[Any, Any]):
    """numpy's own arrays of objects would compare their entries in `minimum` and `clip`, which a symbol refuses."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _dispatch(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in _WHOLE:
            return _symbolic(_WHOLE[function](*args, **options))
        return _symbolic(super().__array_function__(function, types, args, options))


def symbols(names: list[str]) -> Symbols:
    return np.array([Symbol(name) for name in names], object).view(Symbols)


def entries_of(vector: Term, count: int, total: bool) -> Symbols:
    """`total` says whether the vector is defined everywhere."""
    entries = [Symbol("[]", *entry_term(vector, position).args) for position in range(count)]
    for entry in entries:
        entry.total = total
    return np.array(entries, object).view(Symbols)


def _symbolic(value: Any) -> Any:
    return value.view(Symbols) if type(value) is np.ndarray and value.dtype == object else value


@contextmanager
def symbolic_arrays() -> Iterator[None]:
    """Meanwhile `np.array([x1, x2])` gives `Symbols` too. numpy offers no hook for that, and numbers are untouched."""

    def keeping_symbols(make: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(make)
        def made(*args: Any, **options: Any) -> Any:
            array = make(*args, **options)
            holds = array.dtype == object and any(isinstance(entry, Symbol) for entry in array.flat)
            return _symbolic(array) if holds else array

        return made

    originals = {name: getattr(np, name) for name in ("array", "asarray")}
    vars(np).update({name: keeping_symbols(make) for name, make in originals.items()})
    try:
        yield
    finally:
        vars(np).update(originals)


def _apply(word: str, *values: Any) -> Any:
    """One operation on single values."""
    if word in _ARITHMETIC and len(values) == 2 and not any(isinstance(value, Term) for value in values):
        return _ARITHMETIC[word](*values)
    args = [term_of(value) for value in values]
    if any(arg.compares for arg in args):
        raise InputError(
            "the function computes with the result of a comparison; use np.where, np.minimum or np.maximum"
        )
    words = [arg.word for arg in args]
    if word in ("min", "max") and (neutral := "inf" if word == "min" else "-inf") in words:
        return values[1 - words.index(neutral)]
    if word in ("+", "-", "*") and len(args) == 2:
        # A product by a matrix is full of zeros and ones, and of negative weights.
        for one, other in ((1, 0), (0, 1))[: 1 if word == "-" else 2]:
            if words[one] in (("1",) if word == "*" else ("0", "-0")):
                return values[other]
            if word == "*" and words[one] in ("0", "-0") and getattr(args[other], "total", True):
                return 0
    return Symbol(word, *args)


def _choose(condition: Any, first: Any, second: Any) -> Any:
    if isinstance(condition, bool | np.bool_):
        return first if condition else second
    if not isinstance(condition, Term) or not condition.compares:
        raise InputError("the condition of np.where, and each side of & or |, must be a comparison, as in x[0] >= 0")
    return Symbol("where", condition, *_apply("where", first, second).args)


def _logical(rule: Callable[..., Any], join: Callable[..., Term]) -> Callable[..., Any]:
    """A rule gives 1 where the condition that it stands for holds, and -1 elsewhere."""

    def condition(*values: Any) -> Any:
        result = rule(*values)
        if not isinstance(result, Term):
            return result > 0
        joined = Condition(">", result, Term("0"))
        joined.formula = join(*map(formula_of, values))
        return joined

    return condition


_op = partial(partial, _apply)
_RULES: dict[str, Callable[..., Any]] = {name: _op(word) for name, word in (_FUNCTIONS | _SIGNS).items()} | {
    "clip": lambda x, low, high: _apply("min", _apply("max", x, low), high),
    "square": lambda x: _apply("^", x, 2),
    "reciprocal": _op("/", 1),
    "sinh": lambda x: (_apply("exp", x) - _apply("exp", -x)) / 2,
    "cosh": lambda x: (_apply("exp", x) + _apply("exp", -x)) / 2,
    "hypot": lambda x, y: _apply("sqrt", x**2 + y**2),
    "heaviside": lambda x, at_zero: _choose(x > 0, 1, _choose(x < 0, 0, at_zero)),
    "logaddexp": lambda x, y: _apply("log", _apply("exp", x) + _apply("exp", y)),
    **dict.fromkeys(
        ["logical_and", "bitwise_and"], _logical(lambda p, q: _choose(p, _choose(q, 1, -1), -1), partial(Term, "and"))
    ),
    **dict.fromkeys(
        ["logical_or", "bitwise_or"], _logical(lambda p, q: _choose(p, 1, _choose(q, 1, -1)), partial(Term, "or"))
    ),
    **dict.fromkeys(["logical_not", "invert"], _logical(lambda p: _choose(p, -1, 1), logic.negation)),
    "expm1": lambda x: _apply("exp", x) - 1,
    "log1p": lambda x: _apply("log", 1 + x),
    "log2": lambda x: _apply("log", x) / _apply("log", 2),
    "log10": lambda x: _apply("log", x) / _apply("log", 10),
    **dict.fromkeys(["deg2rad", "radians"], lambda x: x * Symbol("pi") / 180),
    **dict.fromkeys(["rad2deg", "degrees"], lambda x: x * 180 / Symbol("pi")),
    **dict.fromkeys(["positive", "conjugate"], lambda x: x),
}


def _where(condition: Any, *branches: Any) -> Any:
    if len(branches) != 2:
        raise InputError("np.where needs a condition and two values")
    return np.frompyfunc(_choose, 3, 1)(*map(_plain, (condition, *branches)))


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if any(option is not None for option in (left, right, period)):
        raise InputError("np.interp cannot be traced with left, right or period")
    knots, values = (Symbol("[", *map(term_of, _plain(each).flat)) for each in (xp, fp))
    return np.frompyfunc(lambda entry: Symbol("interp", term_of(entry), knots, values), 1, 1)(_plain(x))


def _number(value: Any) -> Symbol:
    term = term_of(value)
    symbol = Symbol(term.word)
    symbol.stored = term.stored
    return symbol


def _cofactors(a: Any) -> tuple[Any, Any]:
    """Numbers become symbols too, so that nothing is rounded."""
    return determinant_and_adjugate(
        np.frompyfunc(lambda each: each if isinstance(each, Term) else _number(each), 1, 1)(_plain(a))
    )


def _solve(a: Any, b: Any) -> Any:
    determinant, adjugate = _cofactors(a)
    return np.frompyfunc(_op("/"), 2, 1)(adjugate @ _plain(b), _plain(determinant))


def _matmul(left: Any, right: Any) -> Any:
    """A large matrix of numbers times a vector stays one product."""
    for matrix, vector, shape in ((left, right, (-1, *right.shape[1:])), (right.T, left, (*left.shape[:-1], -1))):
        fits = matrix.ndim == 2 and vector.size == matrix.shape[1] == (
            len(vector) if vector is right else vector.shape[-1]
        )
        if (
            fits
            and vector.ndim <= 2
            and matrix.size > _MANY_WEIGHTS
            and not any(isinstance(each, Term) for each in matrix.flat)
        ):
            entries = _apply("[", *vector.flat)
            return entries_of(Term("@", array_term(matrix), entries), len(matrix), entries.total).reshape(shape)
    return np.matmul(left, right)


# The functions that numpy does not build from ufuncs.
_WHOLE: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.interp: _interp,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda a: _solve(a, np.eye(len(a), dtype=int)),
    np.linalg.det: lambda a: _cofactors(a)[0],
}


def _dispatch(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if ufunc is np.multiply and any(isinstance(each, np.matrix) for each in inputs) and min(map(np.size, inputs)) > 1:
        raise InputError("with an np.matrix, * may be a matrix product; use np.asarray of it, and @ for that product")
    arrays = [_plain(each) for each in inputs]
    (out,) = options.pop("out", (None,))
    # An option that is dropped must not change the result.
    kind, mask = np.dtype(options.pop("dtype", None)).kind, options.pop("where", True)
    for option, refused in (("dtype", kind not in "fO"), ("where", mask is not True), ("axes", "axes" in options)):
        if refused:
            raise InputError(f"np.{ufunc.__name__} cannot be traced with this value of `{option}`")
    if ufunc is np.hypot and method == "reduce":  # of one entry, that is its size
        options.setdefault("initial", 0)
    if ufunc.__name__ == "matmul":
        result = _matmul(*arrays)
    elif rule := _RULES.get(ufunc.__name__):
        identity = {} if ufunc.identity is None else {"identity": ufunc.identity}
        if method == "reduce" and options.get("axis", 0) is None and not options.get("keepdims"):
            entries = [*([] if options.get("initial") is None else [options["initial"]]), *arrays[0].flat]
            result = reduce(rule, entries) if entries else ufunc.identity
        else:
            result = getattr(np.frompyfunc(rule, ufunc.nin, 1, **identity), method)(*arrays, **options)
    else:
        raise InputError(f"np.{ufunc.__name__} is not among the functions that a problem can use")
    if out is None:
        return _symbolic(result)
    out[...] = result
    return out


def _plain(value: Any) -> Any:
    """A plain array of objects. A float32 must stay one, or it would print with the digits of a double."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError("a masked array cannot be traced; fill it first")
    array = np.asanyarray(value).view(np.ndarray)
    return np.fromiter(array.flat, object, array.size).reshape(array.shape)


def _operator(word: str, *, reflected: bool = False) -> Callable[..., Any]:
    def method(*values: Any) -> Any:
        if any(isinstance(value, np.ndarray) for value in values):
            return NotImplemented
        return _apply(word, *(values[::-1] if reflected else values))

    return method


for _name, _word in {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "pow": "^"}.items():
    setattr(Symbol, f"__{_name}__", _operator(_word))
    setattr(Symbol, f"__r{_name}__", _operator(_word, reflected=True))
for _name, _word in {"neg": "-", "abs": "abs", "le": "<=", "ge": ">=", "lt": "<", "gt": ">"}.items():
    setattr(Symbol, f"__{_name}__", _operator(_word))
# What numpy calls on a plain object.
for _name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "arctan", "arcsin", "arccos"):
    setattr(Symbol, _name, _operator(_FUNCTIONS[_name]))
