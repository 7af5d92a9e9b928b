"""Files of instances, and of results that hold them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..model.errors import InputError, located
from ..model.instance import Instance
from .arrays import mat_bytes, parse_arrays, sole_variable
from .files import PathLike, decode, read_bytes, write_file
from .json_text import json_lines, parse_documents


def read_records(path: PathLike) -> list[tuple[str, Any]]:
    """The records of a JSON, JSON Lines or .mat file, each with its place in the file."""
    with located(path):
        if Path(path).suffix.lower() == ".mat":
            documents = [(str(path), sole_variable(parse_arrays(read_bytes(path), ".mat")))]
        else:
            lines = parse_documents(decode(read_bytes(path), warn_of_code_page=True))
            documents = [(f"{path}: line {n}" if lines[1:] else str(path), x) for n, x in lines]
        records = []
        for place, value in documents:
            if isinstance(value, list):
                records += [(f"{place}: item {n}", item) for n, item in enumerate(value)]
            else:
                records.append((place, value))
        if not records:
            raise InputError("holds an empty list")
    return records


def read_instances(path: PathLike) -> list[Instance]:
    instances = []
    for place, record in read_records(path):
        if isinstance(record, dict) and isinstance(
            record.get("instance"), dict
        ):  # a result or a test case
            record = ({"name": record["name"]} if "name" in record else {}) | record["instance"]
        with located(place):
            instances.append(Instance.from_dict(record))
    return instances


def load(path: PathLike) -> Any:
    """Read an `Instance` from a JSON or .mat file.

    A ``.jsonl`` file, or any file with several instances, gives a list of them.
    """
    instances = read_instances(path)
    return instances if instances[1:] or Path(path).suffix.lower() == ".jsonl" else instances[0]


def write_instances(path: PathLike, instances: Sequence[Instance]) -> None:
    records = [instance.to_dict() for instance in instances]
    as_mat = Path(path).suffix.lower() == ".mat"
    write_file(path, mat_bytes({"instances": records}) if as_mat else json_lines(records))
