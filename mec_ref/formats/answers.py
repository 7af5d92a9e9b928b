"""Other people's answers, as a dictionary. Whether they make sense is for the verdict to say."""

from pathlib import Path
from typing import Any

from ..model.errors import InputError, located
from ..model.records import CHOICE
from . import arrays
from .files import PathLike, decode, read_bytes
from .json_text import parse_document
from .tables import parse_numbers, parse_table

_FIELDS = CHOICE.names or ()


def _from_table(text: str) -> dict[str, Any]:
    spellings = dict.fromkeys((*_FIELDS, "status", "energy_j"), ())
    try:
        table = parse_table(text, spellings, [_FIELDS[1:]])  # P2 need not repeat its split
    except InputError:
        if text.lower().replace('"', "").split() == ["status", "infeasible"]:
            return {"status": "infeasible"}
        raise
    answer: dict[str, Any] = {}
    for name in ("status", "energy_j"):
        cells = [cell for cell in table.columns.get(name, ()) if cell.text]
        for cell in cells:
            if cell.text != cells[0].text:
                raise cell.error(
                    "differs from the first; this column holds one value for all users"
                )
        if cells:
            answer[name] = (
                cells[0].text if name == "status" else parse_numbers(cells, table.delimiter)[0]
            )
    names = [name for name in _FIELDS if name in table.columns]
    if any(cell.text for name in names for cell in table.columns[name]):
        answer |= table.numbers(names)
    return answer


def read_answer(path: PathLike) -> Any:
    suffix = Path(path).suffix.lower()
    with located(path):
        content = read_bytes(path)
        if suffix in arrays.SUFFIXES:
            return arrays.sole_variable(arrays.parse_arrays(content, suffix))
        text = decode(content)
        is_json = suffix in (".json", ".jsonl") or text.lstrip().startswith("{")
        return parse_document(text) if is_json else _from_table(text)
