"""The layout of a points file: its separator and header, and the cells of its rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import NamedTuple

from certify.frontends.labels import are_counts, places_of
from certify.frontends.lines import Lines
from certify.problem.errors import InputError
from certify.problem.syntax import plain

TITLE_LINES = 200
SPACES = " "  # as a separator, any run of white space
FENCE = "```"  # ends a table that was copied out of Markdown
SEPARATORS = (";", "\t", "|", ",", SPACES)  # the comma comes late, since it may be a decimal mark

_NUMERIC = re.compile(r"[+-]?[.,]?[0-9]++(?:[.,/][0-9]++)*\.?(?:[eE][+-]?[0-9]++)?")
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
    header: Sequence[str] = ()  # the label of every column, if the table has any


class Cells(NamedTuple):
    """Some rows: the line on which each starts, and one list of cells for each state."""

    lines: Sequence[int]
    columns: list[list[str]]


def find_layout(lines: Lines, names: Sequence[str], rows: Sequence[str] = ()) -> Layout:
    """Take the titles and the header from `lines`, and leave the rows. Each may start with a label of `rows`."""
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
        if spaced and any(is_numeric(word) for column, word in enumerate(words) if column in spaced.columns):
            break
        if header := _as_header(text, separators, names, lines.taken):
            if header.separator != SPACES:
                return _with_row_labels(header, lines)
            if spaced and header[:3] == spaced[:3]:
                break
            if not (spaced and text.startswith("#") and header.width > spaced.width):  # else a comment below it
                spaced, since_spaced = header, []
        elif rows and text == ",0":  # what pandas writes above a series, and no decimal comma
            pass
        elif (row := _as_numbers(_END_COMMENT.sub("", text), separators)) and row.width == len(names):
            if not all(_is_title(title, row, names) for _, title in titles):
                break
            lines.put_back([line])
            return row
        elif not spaced and (row := _as_labelled_row(text, separators, len(names), rows)):
            above = [(title, _split(title, row.separator)) for _, title in titles]
            if not all(
                (title.startswith("#") and _is_title(title, row, names)) or _only_counts(cells)
                for title, cells in above
            ):
                break
            lines.put_back([line])
            return row
        titles.append((lines.taken, text))
        if len(titles) > TITLE_LINES:
            break
    if spaced is None:
        raise NoHeader(_why_no_header(titles, separators, names))
    lines.put_back(since_spaced)
    return _with_row_labels(spaced, lines)


def _with_row_labels(layout: Layout, lines: Lines) -> Layout:
    """R's tables, and printed frames, have no cell in the header above the labels of their rows."""
    lines.put_back(block := lines.block())
    rows = [(line, _split(line, layout.separator)) for line in block[:20] if line.strip() and "#" not in line]
    if rows and all(
        len(cells) == layout.width + 1
        and (cells[0][:1].isalpha() or (line.startswith('"') and line.count('"') == 2))
        and all(is_numeric(cells[column + 1]) for column in layout.columns)
        and not _NO_VALUE.fullmatch(cells[0])
        for line, cells in rows
    ):
        return Layout(layout.separator, layout.width + 1, [each + 1 for each in layout.columns], ["", *layout.header])
    return layout


def _only_counts(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and not cells[0] and are_counts(cells[1:])


def _as_labelled_row(text: str, separators: Sequence[str], width: int, rows: Sequence[str]) -> Layout | None:
    for separator in separators if rows else ():
        cells = _split(text, separator)
        if len(cells) == width + 1 and all(map(is_numeric, cells[1:])) and any(places_of(cells[:1], rows)):
            return Layout(separator, width + 1, list(range(1, width + 1)), [""] * (width + 1))
    return None


def read_cells(lines: Lines, layout: Layout, others: Sequence[int] = ()) -> Iterator[Cells]:
    """The states' cells in every row that is not empty, a comment, or a first row of units; then the `others`."""
    started = False
    while block := lines.block():
        first = lines.taken - len(block) + 1
        if columns := _regular_columns(block, layout, others):
            cells = Cells(range(first, first + len(block)), columns)
        else:
            cells = _irregular_cells(block, first, lines, layout, others)
        if cells.lines and not started:
            started = True
            if _are_units([_repaired(column[0]) for column in cells.columns[: len(layout.columns)]]):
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
    return not any(is_numeric(cells[column]) for column in layout.columns)


def _without_comment(line: str, layout: Layout) -> str:
    if line.strip() == FENCE:
        return ""
    if "#" not in line:
        return line
    if _is_comment(line, layout):
        return ""
    before = _END_COMMENT.sub("", line)
    return before if '"' not in before and len(_split(before, layout.separator)) == layout.width else line


def _regular_columns(block: list[str], layout: Layout, others: Sequence[int]) -> list[list[str]] | None:
    """The quick way, for rows of equal width without quotes, comments or empty cells."""
    text = layout.separator.join(block)
    if '"' in text or "#" in text or FENCE in text:
        return None
    if layout.separator == SPACES:
        regular, cells = set(map(len, map(str.split, block))) == {layout.width}, text.split()
    else:
        regular = set(map(str.count, block, repeat(layout.separator))) == {layout.width - 1}
        cells = text.split(layout.separator)
    columns = [cells[column :: layout.width] for column in (*layout.columns, *others)]
    return columns if regular and all(map(str.strip, columns[0])) else None


def _irregular_cells(block: list[str], first: int, more: Lines, layout: Layout, others: Sequence[int]) -> Cells:
    separator, width, columns, _ = layout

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
    return Cells(numbers, [[row[column] for row in rows] for column in (*columns, *others)])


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


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(plain(cell).strip()))


def _as_numbers(text: str, separators: Sequence[str]) -> Layout | None:
    """The layout of a line of numbers, taking the separator that gives the most of them."""
    rows = [(separator, _split(text, separator)) for separator in separators]
    layouts = [Layout(each, len(row), list(range(len(row)))) for each, row in rows if all(map(is_numeric, row))]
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
    if 2 * sum(map(is_numeric, cells)) >= len(cells):
        return False
    return len(cells) != row.width or (row.width == 1 and len(words) > 1 and text[:1].isalpha() and "." not in text)


def _matches(text: str, separator: str, names: Sequence[str]) -> list[list[int]]:
    """For each state, the columns that name it."""
    return places_of(_labels(text, separator), names)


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
        labels = _labels(text, separator)
        return Layout(separator, len(labels), [columns[0] for columns in matches], labels)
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
