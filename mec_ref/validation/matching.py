"""A file of answers, matched to the cases of a suite."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, brief
from ..formats.answers import KEYS, PER_USER_KEYS
from ..formats.columns import FORMAT as COLUMNS
from ..inputs import values
from ..instances.single import Instance
from ..runners.reply import Reply


def _from_arrays(arrays: Mapping[str, Any], cases: Sequence[Instance]) -> list[dict[str, Any]]:
    """A row a case, padded to the largest K."""
    answers: list[dict[str, Any]] = [{} for _ in cases]
    for key in arrays:
        if (
            key not in KEYS
            or (key == "format" and arrays[key] == COLUMNS)
            or values.is_absent(arrays[key])
        ):
            continue
        is_table = key in PER_USER_KEYS
        has_rows = is_table and isinstance(arrays[key], list | np.ndarray)
        rows = list(arrays[key]) if has_rows else values.as_list(key, arrays[key])
        if len(rows) != len(cases) and (is_table or len(rows) != 1):
            raise InputError(f"{key}: has {len(rows)} rows for {len(cases)} cases")
        for n, answer in enumerate(answers):
            entry = rows[n % len(rows)]
            if is_table:
                entries = values.as_list(key, entry)
                beyond = entries[len(cases[n].users) :]
                is_padding = all(x is None or x != x or x == 0 for x in beyond)
                entry = entries[: len(cases[n].users)] if is_padding else entries
            answer[key] = entry
    return answers


def _name_in(answer: Any) -> Any:
    first = answer[0] if isinstance(answer, list) and answer else answer
    if not isinstance(first, Mapping):
        return None
    held = first.get("instance")
    name = first.get("name") or (held.get("name") if isinstance(held, Mapping) else held)
    return name if isinstance(name, str) else None


def _from_rows(rows: list[Mapping[str, Any]]) -> list[Any] | None:
    """A row a user, with its case in the column ``instance`` or ``name``; None if not so."""
    key = "instance" if isinstance(rows[0].get("instance"), str | int | float) else "name"
    is_flat = all(
        isinstance(row.get(key), str | int | float)
        and not any(isinstance(x, list | dict | np.ndarray) for x in row.values())
        for row in rows
    )
    if not is_flat:
        return None
    groups: dict[Any, list[Any]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    if key == "instance" and all(str(label).isdecimal() for label in groups):
        return [groups[label] for label in sorted(groups, key=int)]
    return list(groups.values())


def _each_answer(found: list[Any], cases: Sequence[Instance]) -> list[Any]:
    if len(found) == 1 and isinstance(found[0], Mapping):
        return _from_arrays(found[0], cases)
    if len(found) == 1 and isinstance(found[0], np.ndarray):
        splits = _from_arrays({"offloaded_bits": found[0]}, cases)
        return [answer["offloaded_bits"] for answer in splits]
    answers = found[0] if len(found) == 1 and isinstance(found[0], list) else found
    if answers and all(isinstance(answer, Mapping) for answer in answers):
        return _from_rows(answers) or answers
    return list(answers)


def replies_for(cases: Sequence[Instance], found: list[Any]) -> list[Reply]:
    """By name if every answer has that of a case, and else by order."""
    are_columns = isinstance(found[0], Mapping) and str(found[0].get("format")) == COLUMNS
    if len(cases) == 1 and not are_columns:
        return [Reply(found if found[1:] else found[0])]
    answers = _each_answer(found, cases)
    names, known = list(map(_name_in, answers)), {case.name for case in cases}
    if len(known) == len(cases) and known & set(names):
        for n, name in enumerate(names):
            if name not in known or name in names[:n]:
                raise InputError(
                    f"answer {n}: {brief(name)} is "
                    f"{'repeated' if name in known else 'the name of no case'}"
                )
        by_name = dict(zip(names, answers, strict=True))
        absent = Reply(trouble="failed", reason="the file has no answer of this name")
        return [Reply(by_name[case.name]) if case.name in by_name else absent for case in cases]
    if len(answers) != len(cases):
        raise InputError(
            f"has {len(answers)} answers for {len(cases)} cases; give each its case's name"
        )
    return [Reply(answer) for answer in answers]
