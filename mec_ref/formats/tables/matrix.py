"""A block of numbers, perhaps between titles and footers, under headings and beside labels.

A row or a column is dropped only on evidence that it holds no data. All others must be numbers.
"""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError, InputWarning
from ...model.records import Floats
from .cells import Cell, counts_up, is_label, is_number, key_of, parse_numbers
from .grid import WORKBOOK, Grid, Row, lines_text
from .headed import TOTALS

SITE_WORDS = ("site", "ap", "bs", "cell", "basestation", "accesspoint", "gnb", "enb", "mast")
USER_WORDS = ("user", "ue", "u", "device", "terminal", "mobile")
_LABEL_HEADING = re.compile(
    rf"(?:{'|'.join(SITE_WORDS + USER_WORDS)}){{0,2}}s?(?:id|no|name|index|number)?"
    r"|row|label|notes?|comments?|unnamed\d+"
)
_UNIT = re.compile(r"[(\[]?(?:-|db|ratio|linear|lin|units?)?[)\]]?", re.I)
_DECIMAL_COMMA = re.compile(r"(?:-\d+|\d),\d+(?:e[+-]?\d+)?", re.I)


class Matrix(NamedTuple):
    numbers: Floats
    lines: list[int]  # of each row
    columns: list[int]  # counted from 1
    headings: list[str]  # of each column; empty if there are none
    labels: list[str]  # of each row, likewise
    corner: str  # the heading of the labels
    units: list[str]
    skipped: list[str]


def stem(label: str) -> str:
    """ "user" of "User 12"."""
    return key_of(label).rstrip("0123456789")


def _are_names(texts: Sequence[str]) -> bool:
    return all(map(is_label, texts)) and len(set(texts)) == len(texts)


def _are_ids(texts: Sequence[str], others: Sequence[str]) -> bool:
    """Distinct whole numbers, where none of the other numbers is one."""
    if not texts or not all(map(str.isdecimal, texts)) or len(set(texts)) < len(texts):
        return False
    numbers = [text for text in others if is_number(text)]
    return bool(numbers) and not any(text.isdecimal() and text != "0" for text in numbers)


def _is_prose(row: Row, delimiter: str) -> bool:
    """Words, with a number at most among several of them."""
    filled = [cell for cell in row.cells if cell]
    words, numbers = sum(map(is_label, filled)), sum(map(is_number, filled))
    if delimiter == " " and words > max(numbers, 1):
        return True
    return words > 0 and words >= len(filled) - words and not numbers and words > len(filled) // 2


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def _is_numbered_heading(row: Row, below: list[Row], delimiter: str) -> bool:
    """As pandas's ",0,1", or "site,101,102"."""
    cells = _trimmed(row.cells)
    corner = next((n for n, cell in enumerate(cells) if is_number(cell)), len(cells))
    width = max((len(_trimmed(other.cells)) for other in below), default=0)
    lead = corner + max(width - len(cells), 0)
    others = [cell for other in below for cell in other.cells[lead:]]
    if corner and all(_LABEL_HEADING.fullmatch(key_of(cell)) for cell in cells[:corner]):
        firsts = [other.cells[corner - 1] for other in below if any(other.cells)]
        if counts_up(cells[corner:]) and (counts_up(firsts) or _are_names(firsts)):
            return True
        return _are_ids(cells[corner:], others)
    if (
        lead == 0
        and len(cells) > 1
        and counts_up(cells)
        and counts_up([r.cells[0] for r in below if r.cells])
    ):
        return False  # a table of numbers alone, with no corner, is left to be refused
    return (
        _are_ids(cells[corner:], others)
        and counts_up(cells[corner:])
        and (len(cells) > 1 or lead > 0)
    )


class _Parts(NamedTuple):
    titles: list[Row]
    heading: list[str]
    units: list[str]
    body: list[Row]
    footers: list[Row]


def _is_heading(row: Row, width: int, delimiter: str) -> bool:
    """Not a title, which has one cell, or where spaces part the cells any number of words."""
    cells = _trimmed(row.cells)
    if delimiter != " ":
        return (
            sum(map(bool, cells)) > 1 or len(cells) == width or (len(cells) > 1 and cells[0] == "")
        )
    is_series = len(cells) > 1 and len(set(map(stem, cells[len(cells) > 2 :]))) == 1
    return is_series or (len(cells) == width and not any(map(is_number, cells)))


def _parts(grid: Grid) -> _Parts:
    rows, delimiter = grid.rows, grid.delimiter
    data = [n for n, row in enumerate(rows) if any(row.cells) and not _is_prose(row, delimiter)]
    units = [
        n
        for n in data[:1]
        if n and all(map(_UNIT.fullmatch, rows[n].cells)) and not rows[n].cells[0]
    ]
    units += [
        n
        for n in range(data[0] if data else 0)
        if any(rows[n].cells) and all(map(_UNIT.fullmatch, rows[n].cells))
    ]
    if not (data := [n for n in data if n not in units]):
        first = next(
            (Cell(r.line, str(n + 1), c) for r in rows[::-1] for n, c in enumerate(r.cells) if c),
            None,
        )
        raise (
            first.error("is not a number, and no row holds any")
            if first
            else InputError("is empty")
        )
    first, end = data[0], data[-1] + 1
    width = max(len(_trimmed(row.cells)) for row in rows[first:end])
    at = None
    if len(data) > 1 and _is_numbered_heading(rows[first], rows[first + 1 : end], delimiter):
        at = first
    else:
        above = (n for n in reversed(range(first)) if any(rows[n].cells) and n not in units)
        at = next((n for n in above if _is_heading(rows[n], width, delimiter)), None)
    start = first if at is None else at + 1
    body = [row for n, row in enumerate(rows[start:end], start) if row.cells and n not in units]
    heading = [] if at is None else _trimmed(rows[at].cells)
    unit_cells = [cell for n in units for cell in rows[n].cells if cell]
    return _Parts(rows[: start - (at is not None)], heading, unit_cells, body, rows[end:])


def _holds_labels(
    texts: list[str], heading: str | None, others: list[str], rest: list[str]
) -> bool:
    """``others`` are the cells beside this outer column, and ``rest`` the headings over them."""
    if heading and _LABEL_HEADING.fullmatch(key_of(heading)) and heading not in rest:
        return True
    is_one_of_the_series = bool(heading) and any(
        stem(heading or "") == stem(other) and other != stem(other) for other in rest
    )
    if is_one_of_the_series or (heading and heading.isdecimal()):
        return False
    if heading == "" and all(map(str.isdecimal, texts)) and counts_up(texts):
        return True
    is_index = _are_ids(texts, others) and (heading == "" or (len(texts) > 1 and counts_up(texts)))
    return is_index or _are_names(texts)


def _refuse_lost_rows(parts: _Parts, labels: list[str], delimiter: str) -> None:
    """A row whose values are all missing can look like a title, a footer or a gap."""
    for row in (row for row in parts.body if not any(row.cells) and not labels):
        if parts.body[0].line < row.line or not parts.heading:
            raise InputError(
                f"line {row.line}: is empty, where numbers are needed; remove it if it is a gap"
            )
    edges = [*(parts.body[:1] if parts.heading else parts.titles[-1:]), *parts.footers[:1]]
    for row in (row for row in edges if row.cells):
        words = _trimmed(row.cells)
        if not words and not labels and not (delimiter == WORKBOOK and row in parts.titles):
            _warn(
                f"line {row.line} is empty, and is left out; if it stands for missing values, fill them in"
            )
        if len(words) == 1 and any(_is_like(words[0], label) for label in labels[:5]):
            raise Cell(row.line, "2", "").error(f"is empty, where {words[0]!r} needs a number")


def _is_like(text: str, label: str) -> bool:
    same_form = text.count(" ") == label.count(" ") and len(text) <= len(label) + 2
    return stem(text) == stem(label) != "" or (same_form and is_label(label))


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def read_matrix(grid: Grid) -> Matrix:
    parts = _parts(grid)
    rows, heading = [row for row in parts.body if any(row.cells)], parts.heading
    if (
        not heading
        and all(_DECIMAL_COMMA.fullmatch(",".join(row.cells)) for row in rows)
        and grid.delimiter == ","
    ):
        cell = Cell(rows[0].line, "1", ",".join(rows[0].cells))
        raise cell.error("is ambiguous: one number or two? Use decimal points, or semicolons")
    filled = max(len(_trimmed(row.cells)) for row in rows)
    if len(heading) == filled - 1 and heading and heading[0]:  # R and pandas leave out the corner
        heading = ["", *heading]
    width = max(filled, len(heading))
    table = [(row.cells + [""] * width)[:width] for row in rows]
    skipped = (
        lines_text("a title", parts.titles)
        + ["headings"] * bool(heading)
        + ["units"] * bool(parts.units)
    )
    skipped += lines_text("a footer", parts.footers) + lines_text("comments", grid.comments)
    if not heading and grid.delimiter != WORKBOOK and all(len(row.cells) > width for row in rows):
        _warn(
            f"column {width + 1} is empty, and is left out; if it stands for missing values, fill them in"
        )

    columns, labels, corner = list(range(width)), [], ""
    for side in (0, -1):
        while len(columns) > 1:
            n, beside = columns[side], columns[1:] if side == 0 else columns[:-1]
            texts, over = [row[n] for row in table], heading[n] if n < len(heading) else None
            if not any(texts) and not over:
                if not heading:
                    _warn(
                        f"column {n + 1} is empty, and is left out; if it stands for missing values, fill them in"
                    )
            elif _holds_labels(
                texts,
                over,
                [row[j] for row in table[:200] for j in beside],
                [heading[j] for j in beside if j < len(heading)],
            ) and (side == 0 or over or _are_names(texts)):
                labels, corner = labels or texts, corner or over or ""
                skipped.append(f"labels (column {n + 1})")
            else:
                break
            columns = beside
    _refuse_lost_rows(parts, labels, grid.delimiter)
    headings = [heading[n] if n < len(heading) else "" for n in columns] if heading else []
    places = [f"line {row.line}" for row in rows][: len(labels)] + [
        f"column {n + 1}" for n in columns
    ]
    for place, name in zip(places, labels + headings, strict=False):
        if key_of(name) in TOTALS:
            raise InputError(f"{place}: is a {key_of(name)}, not data; remove it")
    cells = [
        Cell(row.line, str(n + 1), texts[n])
        for row, texts in zip(rows, table, strict=True)
        for n in columns
    ]
    numbers = np.reshape(parse_numbers(cells, grid.delimiter), (len(rows), len(columns)))
    lines = [row.line for row in rows]
    return Matrix(
        numbers, lines, [n + 1 for n in columns], headings, labels, corner, parts.units, skipped
    )
