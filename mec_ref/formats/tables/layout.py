"""Which rows around a block of numbers are its titles, headings, units and footers."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError
from .cells import Cell, counts_up, is_label, is_number, key_of
from .grid import Grid, Row

SITE_WORDS = ("site", "ap", "bs", "cell", "basestation", "accesspoint", "gnb", "enb", "mast")
USER_WORDS = ("user", "ue", "u", "device", "terminal", "mobile")
_LABEL_HEADING = re.compile(
    rf"(?:{'|'.join(SITE_WORDS + USER_WORDS)}){{0,2}}s?(?:id|no|name|index|number)?"
    r"|row|label|notes?|comments?|unnamed\d+"
)
_UNIT = re.compile(r"[(\[]?(?:-|db|ratio|linear|lin|units?)?[)\]]?", re.I)


class Layout(NamedTuple):
    titles: list[Row]
    heading: list[str]
    units: list[str]
    body: list[Row]
    footers: list[Row]


def stem(label: str) -> str:
    """A label without its number."""
    return key_of(label).rstrip("0123456789")


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def heads_labels(heading: str) -> bool:
    return bool(_LABEL_HEADING.fullmatch(key_of(heading)))


def are_names(texts: Sequence[str]) -> bool:
    return all(map(is_label, texts)) and len(set(texts)) == len(texts)


def are_ids(texts: Sequence[str], others: Sequence[str]) -> bool:
    """Distinct whole numbers, where none of the other numbers is one."""
    if not texts or not all(map(str.isdecimal, texts)) or len(set(texts)) < len(texts):
        return False
    numbers = [text for text in others if is_number(text)]
    return bool(numbers) and not any(text.isdecimal() and text != "0" for text in numbers)


def _is_prose(row: Row, delimiter: str) -> bool:
    """Mostly words, and no number; or where spaces part the cells, more words than numbers."""
    filled = [cell for cell in row.cells if cell]
    words, numbers = sum(map(is_label, filled)), sum(map(is_number, filled))
    if delimiter == " " and (words > max(numbers, 1) or filled[1:] == ["="]):  # MATLAB's "G ="
        return True
    return not numbers and 2 * words > len(filled)


def _is_heading(row: Row, width: int, delimiter: str) -> bool:
    """Not a title, which has one cell, or where spaces part the cells any number of words."""
    cells = trimmed(row.cells)
    if delimiter != " ":
        return len(cells) > 1 or width == 1
    if cells[-1] == "=":
        return False
    is_series = len(cells) > 1 and len(set(map(stem, cells[len(cells) > 2 :]))) == 1
    return is_series or (len(cells) == width and not any(map(is_number, cells)))


def _is_numbered_heading(row: Row, below: list[Row]) -> bool:
    """As pandas's ",0,1" and "0,1", or "site,101,102"."""
    cells, below = trimmed(row.cells), [other for other in below if any(other.cells)]
    corner = next((n for n, cell in enumerate(cells) if is_number(cell)), len(cells))
    lead = corner + max(max(len(trimmed(other.cells)) for other in below) - len(cells), 0)
    numbers, others = cells[corner:], [cell for other in below for cell in other.cells[lead:]]
    if corner and all(map(heads_labels, cells[:corner])):
        firsts = [other.cells[0] for other in below]
        is_indexed = counts_up(numbers) and (counts_up(firsts) or are_names(firsts))
        return bool(numbers) and (is_indexed or are_ids(numbers, others))
    return counts_up(numbers) and are_ids(numbers, others) and (len(cells) > 1 or lead > 0)


def _is_units(row: Row, earlier: list[Row]) -> bool:
    """Dashes may be missing values too, so they count only where the row lacks a label."""
    has_words = any(map(is_label, row.cells))
    is_in_place = has_words or (not row.cells[0] and any(trimmed(r.cells)[1:] for r in earlier))
    return is_in_place and all(map(_UNIT.fullmatch, row.cells))


def _with_one_corner(rows: list[Row]) -> list[Row]:
    """pandas writes a pivot's "user,1,2" above a row with only "site"."""
    for n, (row, below) in enumerate(itertools.pairwise(rows[:5])):
        names = trimmed(below.cells)
        if (
            len(names) == 1
            and row.cells[1:]
            and row.cells[0]
            and all(map(heads_labels, (row.cells[0], *names)))
        ):
            return [*rows[:n], row._replace(cells=names + row.cells[1:]), *rows[n + 2 :]]
    return list(rows)


def layout_of(grid: Grid) -> Layout:
    rows, delimiter = _with_one_corner(grid.rows), grid.delimiter
    units: list[str] = []
    for n, row in enumerate(given := list(rows)):
        if any(map(is_number, row.cells)):
            break
        if any(row.cells) and _is_units(row, given[:n]):
            units += filter(None, row.cells)
            rows.remove(row)
    data = [n for n, row in enumerate(rows) if any(row.cells) and not _is_prose(row, delimiter)]
    if not data:
        for row in (row for row in reversed(rows) if any(row.cells)):
            column = next(n for n, cell in enumerate(row.cells) if cell)
            raise Cell(row.line, str(column + 1), row.cells[column]).error(
                "is not a number, and no row holds any"
            )
        raise InputError("is empty")
    first, end = data[0], data[-1] + 1
    at: int | None = first
    if not (data[1:] and _is_numbered_heading(rows[first], rows[first + 1 : end])):
        width = max(len(trimmed(row.cells)) for row in rows[first:end])
        above = (n for n in reversed(range(first)) if any(rows[n].cells))
        at = next((n for n in above if _is_heading(rows[n], width, delimiter)), None)
    titles, heading = (rows[:first], []) if at is None else (rows[:at], trimmed(rows[at].cells))
    body = [row for row in rows[first if at is None else at + 1 : end] if row.cells]
    return Layout(titles, heading, units, body, rows[end:])
