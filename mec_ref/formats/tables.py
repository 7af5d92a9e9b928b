"""Tables of numbers as spreadsheets and editors save them."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..model.errors import InputError, brief, likely_name

# Where a line splits equally well in two ways, the comma is likelier to be a decimal mark.
_DELIMITERS = "\t;|, "
_HEADER_SEARCH_ROWS = 100
_LABEL_HEADINGS = ("", "site", "siteid", "ap", "bs", "cell", "id", "index")
_NUMBER = re.compile(r"[+-]?(?:(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)", re.I)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (",.", ".,")
}
_DIGIT_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Cell(NamedTuple):
    line: int
    column: str
    text: str

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line}, column {self.column}: {brief(self.text)} {cause}")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither empty nor comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if delimiter == " " and cells[:1] in (["#"], ["%"]):  # a heading written as a comment
                cells = cells[1:]
            if any(cells) and (any(cells[1:]) or not cells[0].startswith(("#", "%"))):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _tidy(text: str) -> str:
    return _DIGIT_SPACE.sub("", text.replace("−", "-").lstrip("'"))


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(text)))


def parse_numbers(cells: Sequence[Cell], delimiter: str) -> list[float]:
    """A lone 1,234 is ambiguous, so the decimal mark is settled by the table as a whole."""
    texts = [_tidy(cell.text) for cell in cells]
    # A mark that cannot be grouping thousands is a decimal mark.
    decimal_marks = {
        mark for mark in ",." if any(mark in t and not _GROUPED[mark].fullmatch(t) for t in texts)
    }
    if not decimal_marks and delimiter == ";" and any("," in text for text in texts):
        decimal_marks = {","}
    point, grouping = ",." if decimal_marks == {","} else ".,"
    numbers = []
    for cell, text in zip(cells, texts, strict=True):
        if not _NUMBER.fullmatch(text):
            raise cell.error("is not a number" if text else "is empty, where a number is needed")
        if grouping in text:
            sure = point in text or text.count(grouping) > 1 or decimal_marks == {"."}
            if not (sure and _GROUPED[grouping].fullmatch(text)):
                raise cell.error("is ambiguous; use one decimal mark, and no thousands separator")
        try:
            numbers.append(float(text.replace(grouping, "").replace(point, ".")))
        except ValueError:
            raise cell.error("is not a number") from None
    return numbers


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading).casefold()


class Table(NamedTuple):
    columns: dict[str, list[Cell]]
    delimiter: str

    def numbers(self, names: Sequence[str]) -> dict[str, list[float]]:
        cells = [cell for name in names for cell in self.columns[name]]
        flat, height = parse_numbers(cells, self.delimiter), len(cells) // len(names)
        return {name: flat[n * height : (n + 1) * height] for n, name in enumerate(names)}


def parse_table(
    text: str, spellings: Mapping[str, Sequence[str]], needs: Sequence[Sequence[str]]
) -> Table:
    """The known columns under the first header row that has one of the ``needs`` in full."""
    names = {_key(word): name for name, words in spellings.items() for word in (name, *words)}
    nearest: list[str] = []
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        for _, header in zip(range(_HEADER_SEARCH_ROWS), rows, strict=False):
            found = [names.get(_key(cell)) for cell in header.cells]
            if any(set(need) <= set(found) for need in needs) and _is_header(header, delimiter):
                return Table(_columns(header, found, list(rows)), delimiter)
            if sum(map(bool, found)) > sum(_key(cell) in names for cell in nearest):
                nearest = header.cells
    wanted = " or ".join(", ".join(need) for need in needs)
    strange = (
        (cell, likely_name(_key(cell), names)) for cell in nearest if _key(cell) not in names
    )
    hint = next((f"; is {brief(cell)} meant as {names[key]}?" for cell, key in strange if key), "")
    raise InputError(f"has no header row with the columns {wanted}{hint}")


def _is_header(row: Row, delimiter: str) -> bool:
    """Split at spaces, a title that names the columns could pass for the header."""
    return delimiter != " " or not any(mark in cell for cell in row.cells for mark in ",;\t")


def _columns(header: Row, found: list[str | None], rows: list[Row]) -> dict[str, list[Cell]]:
    # Files that were joined repeat their header.
    rows = [row for row in rows if row.cells != header.cells]
    if not rows:
        raise InputError(f"line {header.line}: the header has no rows under it")
    _refuse_totals(rows)
    for row in rows:
        if any(row.cells[len(found) :]):
            raise InputError(
                f"line {row.line}: has {len(row.cells)} cells under {len(found)} headings"
            )
    columns: dict[str, list[Cell]] = {}
    for n, name in enumerate(found):
        if name in columns:
            raise InputError(f"line {header.line}: the column {name} is repeated")
        if name:
            texts = ((row.line, row.cells[n] if n < len(row.cells) else "") for row in rows)
            columns[name] = [Cell(line, header.cells[n], text) for line, text in texts]
    return columns


def parse_matrix(text: str) -> list[list[float]]:
    """A block of numbers, perhaps under a title and headings, and beside columns of labels."""
    last_line = text.rstrip("\n\t;, ").rpartition("\n")[2]
    delimiter = next((mark for mark in _DELIMITERS if mark in last_line.strip()), ",")
    rows = list(_rows(text.replace("\t", " ") if delimiter == " " else text, delimiter))
    for row in rows:
        while not row.cells[-1]:
            row.cells.pop()
    heading: list[str] = []
    while rows and _is_heading(rows[0].cells, len(rows[-1].cells), len(rows)):
        heading = rows.pop(0).cells
    if not rows:
        raise InputError("holds no rows of numbers")
    width = max(len(heading), *(len(row.cells) for row in rows))
    _refuse_totals(rows)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))

    def is_labels(n: int) -> bool:
        named = n < len(heading) and _key(heading[n]) in _LABEL_HEADINGS and len(heading) == width
        texts = [row.cells[n] for row in rows]
        is_text = any(texts) and not any(map(_is_number, texts)) and n in (0, width - 1)
        is_index = n == 0 and (not any(texts) or (len(texts) > 1 and _counts_up(texts)))
        return width > 1 and (named or is_text or is_index)

    columns = [n for n in range(width) if not is_labels(n)]
    cells = [Cell(row.line, str(n + 1), row.cells[n]) for row in rows for n in columns]
    flat = parse_numbers(cells, delimiter)
    return [flat[n * len(columns) : (n + 1) * len(columns)] for n in range(len(rows))]


def _refuse_totals(rows: list[Row]) -> None:
    """A spreadsheet's last row of sums would pass for one more site or user."""
    if (label := _key(rows[-1].cells[0])) in ("total", "sum", "mean", "average"):
        raise InputError(f"line {rows[-1].line}: is a {label}, not data; remove it")


def _is_heading(cells: list[str], width: int, rows_left: int) -> bool:
    if not any(map(_is_number, cells)) or (len(cells) != width and not _is_number(cells[0])):
        return True
    return rows_left > 1 and len(cells) > 1 and _counts_up(cells[not _is_number(cells[0]) :])


def _counts_up(texts: list[str]) -> bool:
    return any(texts == [str(first + n) for n in range(len(texts))] for first in (0, 1))
