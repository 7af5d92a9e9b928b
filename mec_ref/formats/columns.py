"""Batches and their results as flat named arrays, in .npz, .mat and CSV."""

import itertools
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..display.tables import csv_text, unescaped
from ..errors import InputError
from ..files import PathLike, suffix_of, write_file, write_pieces, writing
from ..inputs import values
from ..instances.batch import Instances, as_problems, names_of
from ..instances.fields import SERVER_KEYS, SHARED_KEYS, USER_KEYS
from ..results.batch import FIGURES, PER_USER, PHASES, Results
from .matlab import mat_bytes
from .tables.cells import Cell
from .tables.grid import Sheet, Text
from .tables.headed import find_table

FORMAT = "mec-ref/columns/1"
SUFFIXES = (".npz", ".mat", ".csv")
_SERVER = {f"server_{key}": key for key in SERVER_KEYS}
_USERS = {f"user_{key}": key for key in USER_KEYS}
_REQUIRED = (*SHARED_KEYS, *_SERVER, *_USERS)
_OPTIONAL = ("name", "user_count", "has_split")
_ROWS_PER_PIECE = 4096

Arrays = Iterator[tuple[str, Any]]


def _split_key(names: Any) -> str:
    """Among results, offloaded_bits is the answer."""
    return "given_offloaded_bits" if "status" in names else "offloaded_bits"


def instance_arrays(batch: Instances, split_key: str = "offloaded_bits") -> Arrays:
    """One at a time, so that a large batch is never held twice."""
    if names := names_of(batch):
        yield "name", np.array(names)
    yield "user_count", batch.user_count
    yield from ((key, getattr(batch, key)) for key in SHARED_KEYS)
    yield from ((name, getattr(batch.server, key)) for name, key in _SERVER.items())
    yield from ((name, getattr(batch.users, key)) for name, key in _USERS.items())
    if (split := batch.offloaded_bits) is not None:
        yield "has_split", as_problems(batch).cells["has_split"] > 0
        yield split_key, split


def result_arrays(results: Results, labels: Mapping[str, Any]) -> Arrays:
    yield from instance_arrays(results.instances, _split_key(["status"]))
    yield from labels.items()
    yield from ((name, getattr(results, name)) for name in ("status", *FIGURES, *PER_USER))
    yield "phase_time_s", results.phase_time_s


def _csv_pieces(arrays: dict[str, Any]) -> Iterator[str]:
    """A row a user, in which an instance's own values repeat."""
    counts = arrays.pop("user_count")
    arrays.pop("has_split", None)
    if "phase_time_s" in arrays:
        arrays |= dict(zip(PHASES, arrays.pop("phase_time_s").T, strict=True))
    yield csv_text([["instance", "user", *arrays]])
    owners, users = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
    for first in range(0, len(owners), _ROWS_PER_PIECE):
        at = owners[first:][:_ROWS_PER_PIECE], users[first:][:_ROWS_PER_PIECE]
        columns = [
            np.broadcast_to(np.asarray(x)[at[: np.ndim(x)]], len(at[0])) for x in arrays.values()
        ]
        cells = ([None if x != x else x for x in column.tolist()] for column in (*at, *columns))
        yield csv_text(zip(*cells, strict=True))


def write_arrays(path: PathLike, arrays: Arrays) -> None:
    if suffix_of(path) == ".csv":
        write_pieces(path, _csv_pieces(dict(arrays)))
        return
    arrays = itertools.chain([("format", FORMAT)], arrays)
    if suffix_of(path) == ".mat":
        write_file(path, mat_bytes(dict(arrays)))
        return
    with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(array), allow_pickle=False)


def has_columns(record: object) -> bool:
    return isinstance(record, Mapping) and any(name in record for name in _USERS)


def instances_of(record: Mapping[str, Any]) -> Instances:
    """Arrays that describe no instance, such as results, are left unread."""
    values.require_format(record.get("format", FORMAT), FORMAT)
    split_key = _split_key(record)
    values.refuse_misspellings(record, [*_REQUIRED, *[split_key] * ("status" not in record)])
    if missing := [name for name in _REQUIRED if name not in record]:
        raise InputError(f"missing {', '.join(missing)}")
    data = {key: record[key] for key in (*SHARED_KEYS, *_OPTIONAL) if key in record}
    data["server"] = {key: record[name] for name, key in _SERVER.items()}
    data["users"] = {key: record[name] for name, key in _USERS.items()}
    return Instances.from_dict(data | {"offloaded_bits": record.get(split_key)})


def _once_each(cells: list[Cell], column: Any, starts: Any, counts: Any) -> Any:
    for n in np.flatnonzero(column != np.repeat(column[starts], counts))[:1]:
        raise cells[n].error(
            "differs from the instance's first row; all its users share this value"
        )
    return column[starts]


def instances_of_table(source: Text | Sheet) -> Instances:
    """The rows of an instance stand together. Without the column ``instance``, all are one."""
    known = (*_REQUIRED, "instance", "name", "status", "offloaded_bits", "given_offloaded_bits")
    table = find_table(source, dict.fromkeys(known, ()), [_REQUIRED])
    columns, height = table.columns, len(table.columns["deadline_s"])
    owners = np.array(
        [cell.text for cell in columns["instance"]] if "instance" in columns else [""] * height
    )
    starts = np.flatnonzero(np.append(True, owners[1:] != owners[:-1]))
    seen: set[str] = set()
    for n in starts.tolist():
        if owners[n] in seen:
            raise columns["instance"][n].error("comes again; keep the rows of an instance together")
        seen.add(owners[n])
    counts = np.diff(np.append(starts, height))
    present = np.arange(counts.max()) < counts[:, None]
    record: dict[str, Any] = dict.fromkeys(columns) | {"user_count": counts}
    per_user, split_key = [*_USERS], _split_key(columns)
    if split_key in columns:
        is_given = np.array([bool(cell.text) for cell in columns[split_key]])
        record["has_split"] = np.logical_or.reduceat(is_given, starts)
        needed = np.repeat(record["has_split"], counts)
        columns[split_key] = [
            c if used else c._replace(text="0")
            for c, used in zip(columns[split_key], needed, strict=True)
        ]
        per_user.append(split_key)
    for name in ("server_max_power_w", "user_max_power_w"):
        columns[name] = [cell if cell.text else cell._replace(text="inf") for cell in columns[name]]
    for name, numbers in table.numbers([*SHARED_KEYS, *_SERVER, *per_user]).items():
        if name in per_user:
            record[name] = np.ones(present.shape)
            record[name][present] = numbers
        else:
            record[name] = _once_each(columns[name], np.array(numbers), starts, counts)
    record["name"] = (
        [unescaped(columns["name"][n].text) for n in starts.tolist()] if "name" in columns else None
    )
    record.pop("format", None)
    return instances_of(record)
