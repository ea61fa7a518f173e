"""The layout of a points file: its encoding, separator and header, and the cells of its rows."""

import codecs
import csv
import io
import re
import unicodedata
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import BinaryIO, NamedTuple

from certify.problem.errors import InputError, TooLarge
from certify.problem.syntax import plain

BLOCK_CHARACTERS = 1 << 20
LINE_CHARACTERS = 1 << 20
TITLE_LINES = 200
SPACES = " "  # as a separator, any run of white space
FENCE = "```"  # ends a table that was copied out of Markdown
SEPARATORS = (";", "\t", "|", ",", SPACES)  # the comma comes late, since it may be a decimal mark

_NUMERIC = re.compile(r"[+-]?[.,]?[0-9]++(?:[.,/][0-9]++)*\.?(?:[eE][+-]?[0-9]++)?")
_UNIT = re.compile(r"[(\[][^(\[]*[)\]]$")
_UNIT_CELL = re.compile(
    r"-|[(\[](?![-+.,\d]{2}|[02-9].$).*[)\]]|(?:1/)?(?:[^\W\d]|[°%])(?:[\w/*^·⋅°%()⁻-]|[ .](?!\d))*"
)
_NO_VALUE = re.compile(r"(?i:nan|inf|infinity|n/a|null|none|missing|true|false)|NA|na")
_FAILED_FORMULA = re.compile(r"#(?:N/\w|NV|[^\sa-z]+[!?]|#+)")  # as spreadsheets write it: #N/A, #DIV/0!, ####
_END_COMMENT = re.compile(r"\s#\s.*")


class NoHeader(InputError):
    """The columns of a table are not the ones asked for."""


class Layout(NamedTuple):
    separator: str
    width: int
    columns: list[int]  # of each state


class Cells(NamedTuple):
    """Some rows: the line on which each starts, and one list of cells for each state."""

    lines: Sequence[int]
    columns: list[list[str]]


class Lines:
    """The lines of a stream, without their ends. `taken` is the number of the latest."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        head = stream.read(2)
        encoding = "utf-16" if head in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        # Only a header can suffer from another encoding, so its bytes are kept for `_repaired`.
        decoder = codecs.getincrementaldecoder(encoding)("replace" if encoding == "utf-16" else "surrogateescape")
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        self._partial = self._decoder.decode(head)
        self._ready: deque[str] = deque()
        self._ended = False
        self.taken = 0

    def _fill(self) -> bool:
        while not self._ready and not self._ended:
            data = self._stream.read(BLOCK_CHARACTERS)
            self._ended = not data
            text = self._partial + self._decoder.decode(data, final=self._ended)
            if "\0" in text:
                raise InputError("this is not a text file; save it as CSV in UTF-8")
            lines = text.split("\n")
            self._partial = "" if self._ended else lines.pop()
            if len(self._partial) > LINE_CHARACTERS:
                raise TooLarge(f"line {self.taken + 1}: longer than the limit of {LINE_CHARACTERS:,} characters")
            self._ready.extend(lines)
        return bool(self._ready)

    def __iter__(self) -> Iterator[str]:
        while self._fill():
            self.taken += 1
            yield self._ready.popleft()

    def block(self) -> list[str]:
        """The next lines, or none at the end."""
        self._fill()
        lines = list(self._ready)
        self._ready.clear()
        self.taken += len(lines)
        return lines

    def put_back(self, lines: Sequence[str]) -> None:
        self._ready.extendleft(reversed(lines))
        self.taken -= len(lines)


def find_layout(lines: Lines, names: Sequence[str]) -> Layout:
    """Take the titles and the header from `lines`, and leave the rows."""
    separators: Sequence[str] = SEPARATORS
    titles: list[tuple[int, str]] = []
    spaced: Layout | None = None  # "Samples of x and y" looks like a header, until a better one follows
    since_spaced: list[str] = []
    for line in lines:
        since_spaced.append(line)
        text = _repaired(line)
        if not titles and (declared := re.fullmatch(r'"?sep=([^"\w])"?[,; \t]*', text, re.IGNORECASE)):
            separators = [declared[1]]
            continue
        if not text.strip(' \t,;|"'):
            if spaced is None:
                since_spaced.clear()
            continue
        words = _split(text, SPACES)
        if spaced and any(_is_numeric(word) for column, word in enumerate(words) if column in spaced.columns):
            break
        if header := _as_header(text, separators, names, lines.taken):
            if header.separator != SPACES:
                return header
            if header == spaced:
                break
            if not (spaced and text.startswith("#") and header.width > spaced.width):  # else a comment below it
                spaced, since_spaced = header, []
        elif (row := _as_numbers(_END_COMMENT.sub("", text), separators)) and row.width == len(names):
            if not all(_is_title(title, row, names) for _, title in titles):
                break
            lines.put_back([line])
            return row
        titles.append((lines.taken, text))
        if len(titles) > TITLE_LINES:
            break
    if spaced is None:
        raise NoHeader(_why_no_header(titles, separators, names))
    lines.put_back(since_spaced)
    return spaced


def read_cells(lines: Lines, layout: Layout) -> Iterator[Cells]:
    """The states' cells in every row that is not empty, a comment, or a first row of units."""
    started = False
    while block := lines.block():
        first = lines.taken - len(block) + 1
        if columns := _regular_columns(block, layout):
            cells = Cells(range(first, first + len(block)), columns)
        else:
            cells = _irregular_cells(block, first, lines, layout)
        if cells.lines and not started:
            started = True
            if _are_units([_repaired(column[0]) for column in cells.columns]):
                cells = Cells(cells.lines[1:], [column[1:] for column in cells.columns])
        if cells.lines:
            yield cells


def _are_units(cells: Sequence[str]) -> bool:
    """A damaged point must not pass for units, or the answers would belong to other rows."""
    filled = [text for cell in cells if (text := plain(cell).strip())]
    return bool(filled) and all(len(c) < 40 and _UNIT_CELL.fullmatch(c) and not _NO_VALUE.fullmatch(c) for c in filled)


def _is_comment(line: str, layout: Layout) -> bool:
    """A row may start with # too: with a spreadsheet's error, or with a label in a column that is not a state's."""
    if not line.lstrip().startswith("#"):
        return False
    cells = _split(line, layout.separator)
    if len(cells) <= max(layout.columns):
        return True
    if 0 in layout.columns:
        return not _FAILED_FORMULA.fullmatch(cells[0])
    if layout.separator == SPACES and len(cells) != layout.width:
        return True
    return not any(_is_numeric(cells[column]) for column in layout.columns)


def _without_comment(line: str, layout: Layout) -> str:
    if line.strip() == FENCE:
        return ""
    if "#" not in line:
        return line
    if _is_comment(line, layout):
        return ""
    before = _END_COMMENT.sub("", line)
    return before if '"' not in before and len(_split(before, layout.separator)) == layout.width else line


def _regular_columns(block: list[str], layout: Layout) -> list[list[str]] | None:
    """The quick way, for rows of equal width without quotes, comments or empty cells."""
    text = layout.separator.join(block)
    if '"' in text or "#" in text or FENCE in text:
        return None
    if layout.separator == SPACES:
        regular, cells = set(map(len, map(str.split, block))) == {layout.width}, text.split()
    else:
        regular = set(map(str.count, block, repeat(layout.separator))) == {layout.width - 1}
        cells = text.split(layout.separator)
    columns = [cells[column :: layout.width] for column in layout.columns]
    return columns if regular and all(map(str.strip, columns[0])) else None


def _irregular_cells(block: list[str], first: int, more: Lines, layout: Layout) -> Cells:
    separator, width, columns = layout

    def texts() -> Iterator[str]:
        for line in chain(block, more):  # a quoted cell may span lines, and so run past the block
            if first + reader.line_num == number:  # a row starts here
                line = _without_comment(line, layout)
            yield f"{' '.join(line.split()) if separator == SPACES else line}\n"

    reader = csv.reader(texts(), delimiter=separator, skipinitialspace=True, strict=True)
    numbers, rows = [], []
    while reader.line_num < len(block):
        number = first + reader.line_num
        try:
            row = next(reader)
        except csv.Error as error:
            raise InputError(f"line {number}: check the quotes: {error}") from None
        if not "".join(row).strip():
            continue
        if len(row) != width:
            # Between spaces, nothing shows which cell of a short row is the missing one.
            if separator == SPACES or "".join(row[width:]).strip():
                hint = "; with decimal commas, separate the columns by semicolons" * (separator == ",")
                raise InputError(f"line {number}: expected {width} column(s), but found {len(row)}{hint}")
            row += [""] * (width - len(row))
        numbers.append(number)
        rows.append(row)
    return Cells(numbers, [[row[column] for row in rows] for column in columns])


def _repaired(line: str) -> str:
    """A line that is not UTF-8, read as Windows-1252."""
    if re.search("[\udc80-\udcff]", line):
        return line.encode(errors="surrogateescape").decode("cp1252", "replace")
    return line


def _split(text: str, separator: str) -> list[str]:
    if separator == SPACES:
        text = " ".join(text.split())
    try:
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(plain(cell).strip()))


def _as_numbers(text: str, separators: Sequence[str]) -> Layout | None:
    """The layout of a line of numbers, taking the separator that gives the most of them."""
    rows = [(separator, _split(text, separator)) for separator in separators]
    layouts = [Layout(each, len(row), list(range(len(row)))) for each, row in rows if all(map(_is_numeric, row))]
    return max(layouts, key=lambda layout: layout.width, default=None)


def _is_title(text: str, row: Layout, names: Sequence[str]) -> bool:
    """Whether a line above rows with no header is surely neither a damaged row nor a header for other columns."""
    cells = _labels(text, row.separator)
    words = re.findall(r"[^\W_]+", text.casefold())
    order = [name.casefold() for name in names]
    named = list(dict.fromkeys(word for word in words if word in order))
    if named != [name for name in order if name in named]:
        return False
    if _is_comment(text, row):
        return len(cells) != row.width or len(named) in (0, len(names))
    if 2 * sum(map(_is_numeric, cells)) >= len(cells):
        return False
    return len(cells) != row.width or (row.width == 1 and len(words) > 1 and text[:1].isalpha() and "." not in text)


def _matches(text: str, separator: str, names: Sequence[str]) -> list[list[int]]:
    """For each state, the columns that name it: exactly or, failing that, in another case or with a unit."""

    def loose(label: str) -> str:
        return unicodedata.normalize("NFKC", _UNIT.sub("", label[:200]).strip(" '\u200b\ufeff")).casefold()

    cells = _labels(text, separator)
    places: dict[tuple[bool, str], list[int]] = {}
    for column, cell in enumerate(cells):
        places.setdefault((True, cell) if cell in names else (False, loose(cell)), []).append(column)
    return [places.get((True, name)) or places.get((False, loose(name)), []) for name in names]


def _labels(text: str, separator: str) -> list[str]:
    return _split(text.removeprefix("#").removeprefix("%"), separator)  # numpy and MATLAB write a header as a comment


def _as_header(text: str, separators: Sequence[str], names: Sequence[str], number: int) -> Layout | None:
    for separator in separators:
        matches = _matches(text, separator, names)
        if not all(matches):
            continue
        for name, columns in zip(names, matches, strict=True):
            if len(columns) > 1:
                raise InputError(f"line {number}: columns {columns[0] + 1} and {columns[1] + 1} both name '{name}'")
            if matches.count(columns) > 1:
                raise InputError(f"line {number}: column {columns[0] + 1} could be '{name}' or another state")
        return Layout(separator, len(_labels(text, separator)), [columns[0] for columns in matches])
    return None


def _why_no_header(titles: list[tuple[int, str]], separators: Sequence[str], names: Sequence[str]) -> str:
    wanted = f"a header that names the states, as in {','.join(names)}"
    if not titles:
        return f"the file is empty; it needs {wanted}"
    readings = [(number, _matches(text, separator, names)) for number, text in titles for separator in separators]
    number, matches = max(readings, key=lambda reading: sum(map(bool, reading[1])))
    if any(matches):
        missing = ", ".join(repr(name) for name, columns in zip(names, matches, strict=True) if not columns)
        return f"line {number}: the header has no column for {missing}"
    number, text = next((title for title in titles if not title[1].startswith("# ")), titles[0])
    if row := _as_numbers(text, separators):
        return f"line {number}: {row.width} column(s) for {len(names)} state(s); add {wanted}"
    return f"line {number}: {text[:80]!r} is neither a row of numbers nor {wanted}; start a title with #"
