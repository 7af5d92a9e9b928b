"""Gain matrices: which variable, which way round, and in what unit."""

import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, InputWarning, brief, located
from ..files import PathLike, read_bytes, suffix_of
from ..inputs import values
from ..model.records import Floats
from ..radio.network import Network, gain_array, require_small_network
from . import arrays
from .json_text import parse_document
from .tables.cells import Cell, is_hole, key_of
from .tables.grid import Sheet, Text, open_table
from .tables.headed import find_table
from .tables.layout import SITE_WORDS, USER_WORDS, stem
from .tables.matrix import Matrix, read_matrix
from .variables import chosen, listing, unwrapped

_UNITS = {"ratio": "as power ratios", "db": "in dB", "loss-db": "as losses in dB"}
_KEYS = ("gain", "cell_of_user", "pilot_group_of_cell")
_LONG_FORM = {
    name: [f"{word}{end}" for word in words for end in ("", "id", "index", "no")]
    for name, words in (("site", SITE_WORDS), ("user", USER_WORDS))
}
_SAYS_DB = re.compile(r"(?<![a-z])db(?![a-z])|(?<=[a-z])(?-i:dB)$", re.I)

_SAYS_NAME = re.compile(r"^(?:name|units?) ?[:=] ?(\S+)$", re.I | re.M)
_SAYS_ROWS = re.compile(
    r"\brows?(?: ?[:=]| are| is| per) ?(?:an? )?([a-z]+)"
    r"|\b([a-z]+) (?:x|×|by) (?:\d+ )?(?:site|user|ue|bs|ap)s?\b",
    re.I,
)
_NOT_GAINS = re.compile(r"[xyz]m?|lat(itude)?|lo?ng?|longitude|(noise|dist|height|power|freq).*")


class _Found(NamedTuple):
    numbers: Floats
    place: Callable[[int | None, int | None], str]  # of an entry, a row or a column
    skipped: list[str]
    rows: str | None = None  # what the file itself says
    unit: str | None = None
    assignment: tuple[Any, ...] = ()


def _named_unit(*names: str) -> str | None:
    if not (in_db := [name for name in names if _SAYS_DB.search(name)]):
        return None
    return "loss-db" if any(re.search("loss|^pl", name, re.I) for name in in_db) else "db"


def _side(names: list[str]) -> str | None:
    """Do these labels name sites or users?"""
    stems = {re.sub("s?(id|no|name|index)?$", "", stem(name)) for name in names}
    for side, words in (("sites", ("b", *SITE_WORDS)), ("users", USER_WORDS)):
        if stems and stems <= set(words):
            return side
    return None


def _from_matrix(matrix: Matrix, rows: str | None) -> _Found:
    def place(row: int | None, column: int | None) -> str:
        words = [] if row is None else [f"line {matrix.lines[row]}"]
        if column is not None:
            number, heading, _ = matrix.columns[column]
            words.append(f"column {number}" + f" ({heading})" * bool(heading))
        return ", ".join(words)

    headings = [column.heading or "" for column in matrix.columns]
    for n, heading in enumerate(headings):
        if _NOT_GAINS.fullmatch(key_of(heading)) and max(map(len, headings)) > 1:
            raise InputError(f"{place(None, n)}: by its heading holds no gains; remove it")
    corners = [column.heading or "" for column in matrix.labels]
    said = {{"sites": "users", "users": "sites", None: None}[_side(headings)]}
    for corner, column in zip(corners, matrix.labels, strict=True):
        said |= {_side(re.split(r"[\\/]", corner)[:1]), _side(column.texts)}
    said |= {_side(["".join(words)]) for words in _SAYS_ROWS.findall(matrix.notes)}
    sides = [side for side in said if side]
    if sides[1:] and not rows:
        raise InputError("the labels disagree on whether rows are sites or users; give --gain-rows")
    unit = _named_unit(*matrix.units, *headings, *corners, *_SAYS_NAME.findall(matrix.notes))
    return _Found(matrix.numbers, place, matrix.skipped, min(sides, default=None), unit)


def _numbered(cells: list[Cell]) -> tuple[list[str], list[int]]:
    """The names, by their numbers or else as they first come, and each cell's index."""
    for cell in (cell for cell in cells if is_hole(cell.text) and not cell.text.isalpha()):
        raise cell.error("is no name")
    names = list(dict.fromkeys(cell.text for cell in cells))
    if all(map(str.isdecimal, names)):
        names.sort(key=lambda name: (len(name.lstrip("0")), name.lstrip("0")))
    index = {name: n for n, name in enumerate(names)}
    return names, [index[cell.text] for cell in cells]


def _from_long_form(source: Text | Sheet, variable: str | None) -> _Found | None:
    """A row for each link: site, user, gain. None if the table has no such headings."""
    try:
        table = find_table(source, _LONG_FORM, [tuple(_LONG_FORM)])
    except InputError:
        return None
    others = [name for name in table.columns if key_of(name) and name not in _LONG_FORM]
    named = [
        name
        for name in others
        if (name == variable if variable in others else "gain" in key_of(name))
    ]
    has_repeats = len({cell.text for cell in table.columns["site"]}) < len(table.columns["site"])
    if not others and has_repeats:
        raise InputError("has the columns site and user, but none of gains")
    is_matrix = not (named or has_repeats) and others[1:] and table.columns["site"][1:]
    if not others or is_matrix:
        return None
    if len(named or others) > 1:
        raise InputError(
            f"has the columns {', '.join(others)}; name the gains with --gain-variable"
        )
    [name] = named or others
    for cells in (table.columns[key] for key in _LONG_FORM if isinstance(source, Sheet)):
        for n in range(1, len(cells)):  # merged cells have their text in the first only
            cells[n] = cells[n] if cells[n].text else cells[n - 1]
    (sites, site_of), (users, user_of) = (_numbered(table.columns[key]) for key in _LONG_FORM)
    require_small_network(len(sites), len(users))
    gain, lines = np.zeros((len(sites), len(users))), np.zeros((len(sites), len(users)), int)
    for *link, cell, number in zip(
        site_of, user_of, table.columns[name], table.numbers([name])[name], strict=True
    ):
        if lines[*link]:
            raise cell.error(f"is for the same site and user as line {lines[*link]}")
        gain[*link], lines[*link] = number, cell.line
    for site, user in np.argwhere(lines == 0)[:1]:
        raise InputError(f"has no row for site {brief(sites[site])} and user {brief(users[user])}")

    def place(site: int | None, user: int | None) -> str:
        return f"line {lines[site or 0, user or 0]}"

    skipped = table.skipped + [f"the column {other}" for other in others if other != name]
    return _Found(gain, place, skipped, "links", _named_unit(name))


def _from_record(record: Any, variable: str | None) -> _Found:
    """A matrix, or a file or a struct that holds one."""
    name, skipped = variable or "gain", []
    assignment: tuple[Any, ...] = ()
    if isinstance(record, Mapping):
        if not variable:
            record = unwrapped(record, _KEYS)
        if isinstance(record, Mapping):
            if not variable and len(record) == 1:  # a lone matrix may have any name
                [name] = record
            elif not variable:
                values.refuse_misspellings(record, _KEYS)
                if name not in record:
                    raise InputError(
                        f"holds {listing(record)}, and none is called gain; choose with "
                        "--gain-variable"
                    )
            assignment = tuple(record.get(key) if key != name else None for key in _KEYS[1:])
            skipped = [
                f"the variable {key}"
                for key in record
                if key not in (name.partition(".")[0], *_KEYS[1:])
            ]
            record = chosen(record, name)
    elif variable:
        chosen(record, variable)

    def place(row: int | None, column: int | None) -> str:
        return name + "".join(f"[{':' if n is None else n}]" for n in (row, column))

    try:
        numbers = gain_array(record)
    except InputError as error:
        raise InputError(name + str(error).removeprefix("gain")) from None
    return _Found(numbers, place, skipped[:8], None, _named_unit(name), assignment)


def _refuse_strays(found: _Found) -> None:
    """A row or a column of whole numbers among small ratios is no gains, but what is it?"""
    gain = found.numbers
    is_whole = gain == np.round(gain)
    for axis in (0, 1):
        stray = is_whole.all(axis) & (gain >= 1).any(axis)
        rest = np.compress(~stray, gain, 1 - axis)
        if stray.any() and rest.any() and ((rest < 1) & (rest >= 0)).all():
            n = int(stray.argmax())
            raise InputError(
                f"{found.place(*((n, None) if axis else (None, n)))}: has whole numbers among "
                "ratios below 1; remove them if they are labels, or give --gain-unit ratio if "
                "they are gains"
            )


def _likely_unit(found: _Found) -> tuple[str, str]:
    """The unit, and any doubt of it."""
    gain = found.numbers
    if found.unit == "db" and (gain > 0).any():
        return "db", (
            "the file's names say dB, and some values are above 0; they are read as gains in dB. "
            "If they are dB over noise, set site_noise_w and user_noise_w to match"
        )
    if found.unit == "db" or (found.unit and (gain > 0).all()):
        return found.unit, ""
    if (gain < 0).all():
        return "db", "all gains are negative, so they are read as dB; --gain-unit db says so"
    for row, column in np.argwhere(gain < 0)[:1]:
        is_db = (gain < 0).all(axis=0)
        odd = f", but {found.place(None, int(is_db.argmin()))} does not" if is_db.any() else ""
        raise InputError(
            f"{found.place(row, column)}: {gain[row, column]:g} is negative, so the values look "
            f"like dB{odd}; give --gain-unit db if all are gains in dB"
        )
    _refuse_strays(found)
    if (gain > 1).all():
        return "ratio", (
            "all gains are above 1, and are read as ratios; they may be dB over noise "
            "(--gain-unit db) or losses in dB (--gain-unit loss-db)"
        )
    return "ratio", "some gains are 1 or more; is a row or a column not gains?" * bool(
        (gain >= 1).any()
    )


def _find(path: PathLike, variable: str | None, rows: str | None, stack: ExitStack) -> _Found:
    if suffix_of(path) in arrays.SUFFIXES:
        return _from_record(stack.enter_context(arrays.open_arrays(path)), variable)
    if suffix_of(path) == ".json":
        return _from_record(parse_document(read_bytes(path)), variable)
    source = open_table(read_bytes(path), variable, "gain")
    if found := _from_long_form(source, variable):
        return found
    if variable and isinstance(source, Text):
        raise InputError("is one matrix, so --gain-variable has nothing to choose")
    return _from_matrix(read_matrix(source.split(source.delimiters()[0])), rows)


def read_gains(
    path: PathLike, unit: str | None = None, rows: str | None = None, variable: str | None = None
) -> tuple[Network, str]:
    """The network, and in words what was read. The three options overrule the file."""
    with located(path), ExitStack() as stack:
        found = _find(path, variable, rows, stack)
        gain = found.numbers
        for row, column in np.argwhere(np.isnan(gain) | (gain == np.inf))[:1]:
            values.finite(found.place(row, column), gain[row, column])
        unit, doubt = (unit, "") if unit else _likely_unit(found)
        if doubt:
            warnings.warn(f"{path}: {doubt}", InputWarning, stacklevel=2)
        if unit != "ratio":
            gain = 10 ** ((gain if unit == "db" else -gain).clip(max=3000) / 10)
        for row, column in np.argwhere(gain < 0)[:1]:
            values.non_negative(found.place(row, column), gain[row, column])
        rows = found.rows if found.rows == "links" else rows or found.rows or "sites"
        assignment = (None if values.is_absent(x) else x for x in found.assignment)
        network = Network.from_gains(gain.T if rows == "users" else gain, *assignment)
    sites, users = network.gain.shape
    said = f"{path}: read {sites} site{'s' * (sites > 1)} and {users} user{'s' * (users > 1)}, "
    said += f"a row a {rows[:-1]}, {_UNITS[unit]}"
    return network, f"{said}; skipped {', '.join(found.skipped) or 'nothing'}"
