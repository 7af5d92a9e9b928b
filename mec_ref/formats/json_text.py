"""JSON and JSON Lines."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..model.errors import InputError, brief, located
from .files import MAX_NESTING

_SPACE = re.compile(r"\s*")
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_NOT_A_BRACKET = bytes(set(range(256)) - set(b"[]{}"))
# Octave and MATLAB can write these for numbers that JSON lacks.
_STRING_OR_INF = re.compile(_STRING.pattern + r"|\b(Inf)\b")


def require_shallow(text: str) -> None:
    brackets = _STRING.sub("", text).encode(errors="ignore").translate(None, _NOT_A_BRACKET)
    opens = np.isin(np.frombuffer(brackets, np.uint8), list(b"[{")).view(np.int8)
    if (2 * opens - 1).cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(f"is nested deeper than the limit of {MAX_NESTING} levels; flatten it")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {brief(key)} is repeated")
    return record


def parse_documents(text: str) -> list[tuple[int, Any]]:
    """Each JSON value in the text, with the line on which it starts."""
    require_shallow(text)
    if "Inf" in text:
        text = _STRING_OR_INF.sub(lambda match: "Infinity" if match[1] else match[0], text)
    decoder = json.JSONDecoder(object_pairs_hook=_object)
    documents: list[tuple[int, Any]] = []
    line, start, end = 1, 0, 0
    while (gap := _SPACE.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        try:
            with located(f"line {line}"):
                value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, column {error.colno}"
            raise InputError(f"{place}: is not valid JSON: {error.msg}") from None
        except InputError:
            raise
        except ValueError:
            raise InputError(f"line {line}: holds an integer with too many digits") from None
        documents.append((line, value))
    if not documents:
        raise InputError("is empty")
    return documents


def parse_document(text: str) -> Any:
    (_, value), *others = parse_documents(text)
    if others:
        raise InputError(f"holds {len(others) + 1} JSON values, where one is expected")
    return value


def json_lines(records: Iterable[object]) -> str:
    return "".join(json.dumps(record, allow_nan=False) + "\n" for record in records)


def json_page(record: object) -> str:
    return json.dumps(record, allow_nan=False, indent=2) + "\n"
