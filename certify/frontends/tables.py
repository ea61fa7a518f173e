"""The tables of a problem as Python values, written out as TOML."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import count
from numbers import Rational, Real
from typing import Any

import numpy as np

from certify.problem.errors import InputError
from certify.problem.tables import at


def number_text(value: Any) -> str | None:
    """The exact text of a number, or None for anything else. A float means the decimal that Python prints for it."""
    if isinstance(value, bool):
        return None
    if isinstance(value, Rational):
        return str(value.numerator) if value.denominator == 1 else f"{value.numerator}/{value.denominator}"
    if not isinstance(value, Real | Decimal) and not getattr(value, "is_Float", False):
        return None
    if math.isnan(value):
        raise InputError("a number is NaN")
    # math.isinf would round first, and take a Decimal beyond the doubles for no bound at all.
    return str(float(value)) if value in (math.inf, -math.inf) else digits_of(value).removesuffix(".0")


def digits_of(value: Any) -> str:
    """The shortest decimal that reads back as a float at its own precision. `str` may be set to print fewer digits."""
    if isinstance(value, float):
        return repr(float(value))
    if isinstance(value, np.floating):
        plain = not value or 1e-4 <= abs(float(value)) < 1e16
        return np.format_float_positional(value, trim="0") if plain else np.format_float_scientific(value, trim="-")
    if not hasattr(value, "_mpf_"):
        return str(value)
    from mpmath import libmp  # type: ignore[import-untyped]  # SymPy's floats are mpmath's

    bits = max(getattr(value, "_prec", None) or value.context.prec, value._mpf_[3])
    texts = (libmp.to_str(value._mpf_, digits) for digits in count(1))
    return str(next(text for text in texts if libmp.from_str(text, bits, "n") == value._mpf_))


def problem_text(tables: Mapping[str, Any]) -> str:
    """Only the layout is made here. What is wrong with the content, the reader says."""
    if not isinstance(tables, Mapping):
        raise InputError(f"expected a dict with the tables of a problem file, but got a {type(tables).__name__}")
    top, sections = [], []
    for title, table in tables.items():
        if isinstance(table, Mapping):
            sections.append([f"[{_key(title)}]", *(_entry(f"[{title}] {key}", key, table[key]) for key in table)])
        elif table is not None:
            top.append(_entry(str(title), title, table))
    return "\n\n".join("\n".join(lines) for lines in [top, *sections] if lines) + "\n"


def _entry(place: str, key: Any, value: Any) -> str:
    with at(place):
        return f"{_key(key)} = {_value(value)}"


def _key(key: Any) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_]+", str(key)) else _quoted(str(key))


def _quoted(text: str) -> str:
    if re.search("[\ud800-\udfff]", text):
        raise InputError(f"{text!a} is not valid Unicode")
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _value(value: Any, level: int = 0) -> str:
    if isinstance(value, str):
        return _quoted(value)
    if (number := number_text(value)) is not None:
        return _quoted(number) if "/" in number else number
    if isinstance(value, Mapping) and not level:
        return "{ " + ", ".join(f"{_key(key)} = {_value(entry, 1)}" for key, entry in value.items()) + " }"
    # A set has no order, so it cannot say which bound is the low one.
    ordered = isinstance(value, Iterable) and not isinstance(value, set | bytes)
    if ordered and level < 2 and getattr(value, "shape", None) != ():
        parts = [_value(entry, level + 1) for entry in getattr(value, "A", value)]  # a row of an np.matrix is a matrix
        by_rows = not level and any(part.startswith("[") for part in parts)
        return "[\n" + "".join(f"  {part},\n" for part in parts) + "]" if by_rows else f"[{', '.join(parts)}]"
    raise InputError(f"expected a number, a string or a list of them, but got a {type(value).__name__}")
