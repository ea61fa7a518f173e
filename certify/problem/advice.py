"""The ends of messages about mistakes. No advice, if followed, may give another model than the one that was meant."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence

ROWS = "; entries are separated by commas, and a matrix is a list of rows, as in [[1, 2], [3, 4]]"
_TRANSPOSE = "; there is no transpose: a vector is a row on the left of @, so write x @ P @ x, and v @ A for Aᵀv"
_SAME_FUNCTION = {"ln": "log", "arctan": "atan", "arctg": "atan", "tg": "tan", "clamp": "clip", "fabs": "abs"}
_SAME_FUNCTION |= {"absolute": "abs", "minimum": "min", "fmin": "min", "maximum": "max", "fmax": "max"}
_SAME_FUNCTION |= {"arcsin": "asin", "arccos": "acos", "arctan2": "atan2", "sgn": "sign", "expit": "sigmoid"}
_FORMULAS = {
    "sec": "sec(a) is 1/cos(a)",
    "csc": "csc(a) is 1/sin(a)",
    "cot": "cot(a) is cos(a)/sin(a)",
    "log2": "log2(a) is log(a)/log(2)",
    "pow": "pow(a, b) is a^b",
    "if": "a choice is where(a >= b, c, d)",
    "heaviside": "a step at 0 is where(a >= 0, 1, 0), or with > if it is 0 there",
    "dot": "dot(a, b) is a @ b",
    "norm": "the Euclidean norm of a vector v is sqrt(v @ v)",
    "sat": "a saturation of a is clip(a, low, high)",
}
_FORMULAS |= dict.fromkeys(("matmul", "mtimes"), "the matrix product is A @ B")
_FORMULAS |= dict.fromkeys(("inv", "pinv", "expm", "cross", "eye", "diag"), "write its result out by its entries")
_JUMPS = ("mod", "fmod", "rem", "floor", "ceil", "round")
_LIBRARIES = ("np", "numpy", "math", "Math", "jnp", "torch", "sp", "sympy", "ca", "casadi")
_SIGNS = {
    ",": "; decimals are written with a point",
    "|": "; write abs(…)",
    "√": "; write sqrt(…)",
    "=": "; the comparisons are <= and >=",
}
_EULER = "; write exp(x) for e^x, and exp(1) for Euler's number"


def suggestion(word: str, known: Iterable[str]) -> str:
    """For an unknown word: the nearest known one, if there is any."""
    word = word.casefold()[:40]
    folded = {name.casefold()[:40]: name for name in known}
    # difflib is slow, so it sees only the names that have most nearly the same letters.
    likely = sorted(folded, key=lambda name: len(set(name) ^ set(word)))[:100]
    nearest = difflib.get_close_matches(word, likely, n=1, cutoff=0)
    return f"; the nearest known one is '{folded[nearest[0]]}'" if nearest else ""


def for_name(name: str, names: Collection[str], functions: Collection[str]) -> str:
    if name in ("e", "ℯ"):
        return _EULER
    if name.endswith("ᵀ"):
        return _TRANSPOSE
    if name in functions:
        return f"; a function needs its argument in brackets, as in {name}(x)"
    return suggestion(name, names)


def for_function(function: str, names: Collection[str], functions: Collection[str]) -> str:
    """A function that is spelled nearly alike is another function, so none is offered for that reason."""
    word = function.casefold()
    if function in names:
        return f"; for a product, write '{function}*(…)'"
    if (same := _SAME_FUNCTION.get(word, word)) in functions:
        return f"; write '{same}'"
    if word in _FORMULAS:
        return f"; {_FORMULAS[word]}"
    if word == "transpose":
        return _TRANSPOSE
    if word in ("array", "matrix"):
        return f"; write the brackets alone{ROWS}"
    if word in _JUMPS:
        return "; it jumps without end, and a problem must write each jump as where(a >= b, c, d)"
    return f"; the functions are {', '.join(functions)}"


def for_token(tokens: Sequence[str], place: int, names: Collection[str], functions: Collection[str]) -> str:
    """For a token that the grammar does not allow at its place."""
    token, after = tokens[place], "".join(tokens[place + 1 : place + 2])
    before = tokens[place - 1] if place else ""
    if token == "." and after in ("^", "*", "/"):
        return f"; write '{after}' without the dot"
    if token == "." and before in _LIBRARIES:
        return f"; write '{after}' without '{before}.'"
    if token == "'" or (token, after) == (".", "T"):
        return _TRANSPOSE
    if token in ("{", ";"):
        return ROWS
    if token in _SIGNS:
        return _SIGNS[token]
    raised = re.search(r"(\w+) (?:\^|\*\*) (?:\( )?(- )?([0-9]+)(?: \))?$", " ".join(tokens[:place][-6:]))
    if raised and raised[1] not in names:
        function, negative, exponent = raised.groups()
        if function in functions and not negative:
            return f"; the power follows the argument, as in {function}(x)^{exponent}"
        return "; the inverse of tan is atan(x), and its reciprocal is 1/tan(x)" if function == "tan" else ""

    def is_factor(word: str) -> bool:
        return word in names or word[:1].isdigit()

    if before in functions and is_factor(token):
        return f"; write '{before}({token})'"
    if token == "e" and token not in names:
        return _EULER
    if tokens[:place].count("[") > tokens[:place].count("]"):
        return ROWS
    two_numbers = before[:1].isdigit() and token[0].isdigit()  # 1 000 is no product
    if (before == ")" or is_factor(before)) and (token in ("(", *functions) or is_factor(token)) and not two_numbers:
        return f"; write '{before}*{token}'"
    return ""
