"""Text files, and the TOML of a problem, as editors really save them."""

import codecs
import re
import tomllib
from os import PathLike
from typing import Any

from certify.problem import advice, limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.syntax import composed, plain

# A string or a comment. An unclosed one matches too, or the search would start over at each quote.
_QUOTED = (
    r'"{3}(?:\\.|[^\\"]++|"(?!""))*"{0,5}'
    r"|'{3}(?:[^']++|'(?!''))*'{0,5}"
    r'|"(?:\\.|[^"\\\n]++)*"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*"
)
_PASTED_PIECE = re.compile(
    rf"(?P<kept>{_QUOTED})"
    r"""|[“„”‘‚’](?P<curly>[^"'“„”‘‚’\n]*+)["'“”‘’]"""
    r"|(?<!\w)(?P<key>\w++)(?=[^\S\n]*+=)"
    r"|(?P<other>[^\x00-\x7f])",
    re.DOTALL,
)
_MANY_DOTS = re.compile(r"(?:\.[ \t]*+[\w-]++[ \t]*+){10}")


class Number(str):
    """A bare TOML decimal, kept as its text so that it never passes through a float."""


def read_text(path: str | PathLike[str], most_bytes: int) -> str:
    """The text of a file in UTF-8, in UTF-16 with a byte order mark, or else in Windows-1252."""
    try:
        with open(path, "rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > most_bytes:
        raise TooLarge(f"{path}: the file is larger than the limit of {most_bytes:,} bytes")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if wide else ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError(f"{path}: this is not a text file; save it as UTF-8")


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, which may also have keys like θ, curly quotes and pasted minus signs."""
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if beyond_ascii + sum(map(text.count, ",[{\\=\n")) > limits.PROBLEM_MARKS:
        raise TooLarge(
            f"the problem has more values, lines and special signs than the limit of {limits.PROBLEM_MARKS:,}"
        )
    try:
        return _standard_toml(text)  # first, so that a valid file never depends on the repairs
    except InputError:
        if text.isascii():
            raise
    return _standard_toml(_PASTED_PIECE.sub(_as_toml, composed(text)))


def _standard_toml(text: str) -> dict[str, Any]:
    if _MANY_DOTS.search(re.sub(_QUOTED, "_", text, flags=re.DOTALL)):  # tomllib is quadratic in a key's parts
        raise TooLarge("a dotted key is nested too deeply")
    try:
        return tomllib.loads(text + "\n", parse_float=lambda written: Number(written.replace("_", "")))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_failing_line(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise TooLarge("a TOML value is nested too deeply, or is too long a number") from None


def _as_toml(piece: re.Match[str]) -> str:
    if piece["curly"] is not None:
        return f'"{piece["curly"]}"'
    if piece["key"]:
        return piece[0] if piece[0].isascii() else f'"{piece["key"]}"'
    if piece["other"]:
        return " " if piece[0].isspace() else plain(piece[0])
    return piece[0]


def _failing_line(text: str, message: str) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)$", message)
    if not place:
        return ""
    lines = text.split("\n")[: int(place[1])]
    line, bare = lines[-1].strip(), re.sub(_QUOTED, "_", "\n".join(lines), flags=re.DOTALL).rstrip()
    if line.startswith("```"):
        return f": {line[:80]!r}; remove the lines of backticks, which belong to Markdown"
    if "overwrite" in message or "=" not in bare:
        return f": {line[:80]!r}"
    value = re.split(r"\n\s*\[[^\W\d]", bare.rpartition("=")[2])  # the last one, which may span lines
    listed = not value[1:] and (re.search(r"[\[{]", value[0]) or not value[0])
    unquoted = (listed or "=" in line) and not set("\"'") & set(line)
    hint = '; expressions go in quotes, like "-pi/4", and decimals are written like 0.5 or 1.0' if unquoted else ""
    return (
        f": {line[:80]!r}{'; a line ends with no semicolon' * bare.endswith(';')}{hint}{advice.ROWS if listed else ''}"
    )
