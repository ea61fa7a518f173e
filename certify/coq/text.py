"""Writing Coq. A user's names and text pass through `identifier` and `comment`, and nowhere else."""

import re
import textwrap
from collections.abc import Sequence

from certify.problem.errors import InputError

_KEYWORDS = """_ Axiom CoFixpoint Definition Eval Fixpoint Hypothesis IF Parameter Prop SProp Set Theorem Type Variable
    as at by cofix discriminated else end exists exists2 fix for forall fun if in lazymatch let match mod multimatch
    return then using where with"""
# Every word that a formula can hold besides the user's. A name that hid one of these would change its meaning.
_OURS = """state disturbance held length nat True PI Rabs Rle_dec Rlt_dec Rmax Rmin Rpower atan clip cos exp interp ln
    sin sqrt tan tanh Formula Given diagonal entry inner map minus plus times"""
RESERVED = frozenset(f"{_KEYWORDS} {_OURS}".split())
_LETTERS = "A-Za-z_À-ÖØ-öø-ÿΑ-ΡΣ-Ωα-ωА-я"  # those that every Coq takes for letters
_CHUNK = 100  # Coq reads a long list in quadratic time


class BeyondReach(InputError):
    """A certificate that uses something for which the checker in Coq has no rule."""

    def __init__(self, what: str) -> None:
        super().__init__(f"Coq cannot replay {what}")


def identifier(name: str, place: Sequence[int] = ()) -> str:
    """A name, or an entry of it, as Coq may bind it. No name has a prime, so all these stay distinct."""
    entry = "".join(f"'{position}" for position in place)
    if re.fullmatch(f"[{_LETTERS}][{_LETTERS}0-9]*", name):
        return name + "'" * (name in RESERVED) + entry
    return "u'" + re.sub(f"[^{_LETTERS}0-9]", lambda odd: f"'u{ord(odd[0]):x}'", name) + entry


def comment(text: str) -> str:
    """A user's text, without any character that could end the comment, open a string or reorder the line."""
    return f"(* {re.sub(f'[^{_LETTERS}0-9 .,:+-]', '?', text[:80])} *)"


def wrapped(line: str, indent: str = "  ") -> str:
    return textwrap.fill(
        line,
        120,
        initial_indent=indent,
        subsequent_indent=f"{indent}    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def listed(entries: Sequence[str]) -> str:
    return f"[{'; '.join(entries)}]"


def long_list(name: str, kind: str, entries: Sequence[str], separator: str = ";\n  ") -> str:
    """The definition of a list of any length, in parts."""
    parts = [separator.join(entries[start : start + _CHUNK]) for start in range(0, len(entries), _CHUNK)] or [""]
    if len(parts) == 1:
        return f"Definition {name} : list {kind} := [\n  {parts[0]}]."
    lines = [f"Definition {name}_{number} : list {kind} := [\n  {part}]." for number, part in enumerate(parts)]
    names = listed([f"{name}_{number}" for number in range(len(parts))])
    return "\n".join([*lines, f"Definition {name} : list {kind} := concat", wrapped(f"{names}.")])
