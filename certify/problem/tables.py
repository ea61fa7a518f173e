"""The shape of a problem file: which tables it has, and what kind of value stands under each key."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from certify.problem import limits
from certify.problem.advice import suggestion
from certify.problem.errors import InputError, TooLarge
from certify.problem.numbers import is_number
from certify.problem.syntax import NAME, composed, plain

Tables = dict[str, dict[str, Any]]

TABLES = (
    "parameters",
    "states",
    "disturbances",
    "definitions",
    "dynamics",
    "discretize",
    "constraints",
    "hints",
    "inputs",
    "target",
    "cost",
    "noise",
    "initial",
)


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place before the message of any input error, and keep that to one printable line."""
    try:
        yield
    except InputError as error:
        cause = str(error)
        if len(cause) > 500:
            cause = f"{cause[:250]} … {cause[-200:]}"
        raise type(error)(printable(f"{place}: {cause}")) from None


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def split_tables(document: dict[str, Any]) -> Tables:
    """Every table of the format, empty where the file has none."""
    for key, value in document.items():
        if key == "name":
            if not isinstance(value, str):
                raise InputError("name: expected text in quotes")
        elif key not in TABLES:
            what = f"table [{key}]" if isinstance(value, dict) else f"key {key!r} outside any table"
            raise InputError(f"unknown {what}{suggestion(key, [*TABLES, 'name'])}")
        elif not isinstance(value, dict):
            raise InputError(f"{key}: expected a table that starts with the line [{key}]")
    if document.get("discretize") == {}:  # ignoring it would take derivatives for next values
        raise InputError("[discretize]: the table is empty; give a method and a step, or remove it")
    if document.get("cost") == {}:
        raise InputError("[cost]: the table is empty; give Q and R, or remove it")
    if document.get("initial") == {}:
        raise InputError("[initial]: the table is empty; give the starts, as in x = [0.9, 1.1], or remove it")
    for table in ("target", "cost", "noise"):
        if table in document and not document.get("inputs"):
            raise InputError(f"[{table}]: only a plant has this table, and the problem has no [inputs]")
    tables = {}
    for table in TABLES:
        written = document.get(table, {})
        tables[table] = {composed(key): value for key, value in written.items()}
        if len(tables[table]) < len(written):
            raise InputError(f"[{table}]: two keys are the same name in different encodings")
    return tables


def require_small(tables: Tables) -> int:
    """Refuse too much before any of it is parsed. Returns the number of entries in vectors and matrices."""
    weights = [each for value in tables["parameters"].values() if isinstance(value, list) for each in leaves(value)]
    if len(weights) > limits.WEIGHTS:
        raise TooLarge(f"[parameters]: more entries in vectors and matrices than the limit of {limits.WEIGHTS:,}")
    names = sum(len(key) for table in tables.values() for key in table)
    texts = sum(len(each) for each in leaves(tables) if isinstance(each, str))
    numbers = sum(len(each) for each in weights if isinstance(each, str) and is_number(each))
    if names + texts - numbers > limits.EXPRESSION_CHARACTERS:
        raise TooLarge(
            f"the expressions are longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters; "
            "many numbers belong in a matrix under [parameters]"
        )
    return len(weights)


def leaves(value: Any) -> Iterator[Any]:
    """What is neither a list nor a table, within a TOML value."""
    waiting = [value]
    while waiting:
        part = waiting.pop()
        if isinstance(part, dict | list):
            waiting += part.values() if isinstance(part, dict) else part
        else:
            yield part


def require_keys(table: Collection[str], known: Collection[str], what: str = "key") -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown {what} {key!r}{suggestion(key, known)}")


def require_name(name: str) -> None:
    if not NAME.fullmatch(name) or plain(name) != name:
        raise InputError("a name is made of letters, digits and _, and does not start with a digit")
    if name in ("pi", "inf"):
        raise InputError(f"'{name}' is built in; remove it or choose another name")


def expression_text(value: Any) -> str:
    """The text of a value that is a number or an expression."""
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError("expected a number, or an expression in quotes")
    try:
        return str(value)
    except ValueError:
        raise InputError("the number is too long") from None
