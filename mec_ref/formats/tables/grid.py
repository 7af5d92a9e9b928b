"""From text or a workbook to rows of cells, with comments and fences set aside."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import InputError, brief
from ...files import decode, require_small
from ..variables import parsing
from .cells import EXCEL_ERROR, is_number, is_spoilt

# Where lines split equally well in two ways, the comma is likelier to be a decimal mark.
DELIMITERS = "\t;|, "
WORKBOOK = "workbook"
_SAMPLED_LINES = 200
_MOST_CELLS = 30_000_000
_FENCE = re.compile(r"(?:```|~~~).*|[|+:\s]*[-=]{3}[-=|+:\s]*|\"?sep=.\"?|\|(?:\s*:?-+:?\s*\|)+")
_COMMENT = re.compile(r"(?:[#%]+|//)")
_NUMBER_IN_LABEL = re.compile(r"(?<=[^\W\d]) \d+(?=\t)")  # as in "Site 1", before a tab
_NUMBERED_LABEL = re.compile(r"#\w+[,;\t][-+\"]?\.?\d")


class Row(NamedTuple):
    """A blank line has no cells; a line of delimiters alone has empty ones."""

    line: int
    cells: list[str]
    is_quoted: bool = False


class Grid(NamedTuple):
    delimiter: str
    rows: list[Row]
    comments: list[Row]


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not (
        EXCEL_ERROR.match(line) or _NUMBERED_LABEL.match(line)
    )


def _prepared(line: str, delimiter: str) -> str:
    if delimiter == " ":  # runs of white space part the cells, and a unit stays with its heading
        return re.sub(
            r" (?=[(\[][^\W\d]+[)\]])", "", " ".join(re.sub(r"\s[#%] .*", "", line).split())
        )
    if delimiter == "|" and len(inner := line.strip()) > 1 and inner[0] == inner[-1] == "|":
        return inner[1:-1]
    return re.sub(rf'(?<=\d) +[#%] [^"{re.escape(delimiter)}]*$', "", line)


def _split(lines: list[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    texts = [_prepared(line, delimiter) for _, line in lines]
    reader = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    first = 0
    try:
        for cells in reader:
            number, text = lines[first][0], texts[first]
            # A quoted name may have a line break in it, but not the rows that follow.
            for swallowed in texts[first + 1 : reader.line_num]:
                if (
                    any(is_number(cell.strip()) for cell in swallowed.split(delimiter))
                    and delimiter in swallowed
                ):
                    raise InputError(
                        f"line {number}: a quote is not closed, and takes in the rows below"
                    )
            is_blank = not text.strip(" ")
            yield Row(
                number, [] if is_blank else [cell.strip() for cell in cells], text.startswith('"')
            )
            first = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {lines[first][0]}: {error}; is a quote not closed?") from None


class Text:
    def __init__(self, text: str) -> None:
        self._data: list[tuple[int, str]] = []
        self._comments: list[tuple[int, str]] = []
        for number, line in enumerate(text.rstrip("\n").split("\n"), 1):
            if _is_comment(stripped := line.strip(" ")):
                self._comments.append(
                    (number, _COMMENT.sub("", stripped, count=1).replace('"', ""))
                )
            elif not _FENCE.fullmatch(stripped):
                self._data.append((number, line))
        self._refuse_other_octave_data()

    def _refuse_other_octave_data(self) -> None:
        """Octave's own text format describes each variable in comments."""
        marks = [line.strip() for _, line in self._comments if re.match(r" (type|ndims): ", line)]
        if "Created by Octave" in "".join(line for _, line in self._comments[:1]) and marks not in (
            ["type: matrix"],
            ["type: scalar"],
            ["type: float matrix"],
        ):
            raise InputError(
                "holds more than one plain matrix of Octave's; write it with save('-v7', ...)"
            )

    def split(self, delimiter: str) -> Grid:
        comments = [row for line in self._comments for row in _split([line], delimiter)]
        return Grid(delimiter, list(_split(self._data, delimiter)), comments)

    def delimiters(self) -> list[str]:
        """The likeliest first: that which parts the most lines into numbers."""
        sample = [_NUMBER_IN_LABEL.sub("", line) for _, line in self._data[:_SAMPLED_LINES]]

        def evidence(delimiter: str) -> tuple[int, int, int]:
            lines = digits = spoilt = 0
            for line in sample:
                cells = [cell.strip(' "') for cell in _prepared(line, delimiter).split(delimiter)]
                # With commas between cells, a space within one groups no thousands.
                numbers = [c for c in cells if is_number(c) and not (delimiter == "," and " " in c)]
                lines += len(cells) > 1 and bool(numbers)
                digits += sum(map(str.isdigit, "".join(numbers))) * (len(cells) > 1)
                spoilt += sum(map(is_spoilt, cells)) * (len(cells) > 1)
            return lines, digits, spoilt

        return sorted(DELIMITERS, key=evidence, reverse=True)


class Sheet:
    """A workbook's sheet, which needs no delimiter."""

    def __init__(self, content: bytes, name: str | None, likely: str) -> None:
        import openpyxl

        with parsing(".xlsx"), warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                require_small(sum(member.file_size for member in archive.infolist()))
            book, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=is_data)
                for is_data in (True, False)
            )
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in (*book.worksheets, *formulas.worksheets):
                sheet.reset_dimensions()  # some writers state them wrongly
            used = [
                key
                for key in sheets
                if any(any(v is not None for v in row) for row in sheets[key].values)
            ]
            named = [key for key in used if key.casefold() == (name or likely).casefold()]
            if not named and (name or len(used) != 1):
                held = ", ".join(map(brief, used)) or "none with data"
                raise InputError(f"has the sheets {held}; name the one to read, as --help tells")
            self._rows: list[Row] = []
            size = 0
            both = (one[(named or used)[0]].values for one in (book, formulas))
            for number, (row, typed) in enumerate(zip(*both, strict=True), 1):
                if (size := size + len(row) + 1) > _MOST_CELLS:
                    raise InputError(f"has more than the limit of {_MOST_CELLS:,} cells; split it")
                self._rows.append(Row(number, list(map(_cell_text, row, typed)) or [""]))

    def split(self, delimiter: str) -> Grid:
        return Grid(delimiter, self._rows, [])

    def delimiters(self) -> list[str]:
        return [WORKBOOK]


def _cell_text(value: object, typed: object) -> str:
    """A formula that was never calculated has no value, but is not an empty cell."""
    shown = typed if value is None else value
    return "" if shown is None else str(shown).strip()


def open_table(content: bytes, sheet: str | None = None, likely_sheet: str = "") -> Text | Sheet:
    if content.startswith(b"PK\x03\x04"):
        return Sheet(content, sheet, likely_sheet)
    return Text(decode(content))


def words_of(*groups: list[Row]) -> str:
    return "\n".join(" ".join(row.cells).strip() for rows in groups for row in rows)


def lines_text(what: str, rows: list[Row]) -> list[str]:
    """Words for the lines that were skipped, if any were."""
    numbers = [str(row.line) for row in rows if any(row.cells)]
    listed = ", ".join(numbers[:6]) + ", ..." * bool(numbers[6:])
    return [f"{what} (line{'s' * bool(numbers[1:])} {listed})"] * bool(numbers)
