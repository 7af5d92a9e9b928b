"""Tables of positions, and gain matrices."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..model import values
from ..model.errors import InputError, InputWarning, located
from ..model.records import Floats
from ..radio.network import Network, gain_matrix
from . import arrays
from .files import PathLike, decode, read_bytes
from .json_text import parse_document
from .tables import parse_matrix, parse_table

_GEOGRAPHIC, _PLANE = ("latitude", "longitude"), ("x", "y")
_SPELLINGS = {
    "latitude": ("lat", "lat deg", "latitude deg"),
    "longitude": ("lon", "lng", "long", "lon deg", "longitude deg"),
    "x": ("x m", "x metres", "x meters"),
    "y": ("y m", "y metres", "y meters"),
}
_RANGES = {"latitude": 90.0, "longitude": 360.0, "x": 1e9, "y": 1e9}
_NETWORK_KEYS = ("gain", "cell_of_user", "pilot_group_of_cell")


def read_positions(path: PathLike) -> tuple[Floats, bool]:
    """The points, and whether they are latitude and longitude, which win over x and y."""
    with located(path):
        table = parse_table(decode(read_bytes(path)), _SPELLINGS, [_GEOGRAPHIC, _PLANE])
        geographic = set(_GEOGRAPHIC) <= set(table.columns)
        columns = table.numbers(_GEOGRAPHIC if geographic else _PLANE)
        for name, numbers in columns.items():
            for cell, number in zip(table.columns[name], numbers, strict=True):
                if math.isnan(number) or abs(number) > _RANGES[name]:
                    raise cell.error(f"is no valid {name}, which lies within ±{_RANGES[name]:g}")
        return np.column_stack(list(columns.values())), geographic


def _gain_record(path: PathLike) -> Any:
    content, suffix = read_bytes(path), Path(path).suffix.lower()
    if suffix in arrays.SUFFIXES:
        data = arrays.sole_variable(arrays.parse_arrays(content, suffix))
    else:
        data = (parse_document if suffix == ".json" else parse_matrix)(decode(content))
    if not isinstance(data, dict):
        return {"gain": data}
    if len(data) == 1:  # a lone matrix may have any name
        return {"gain": next(iter(data.values()))}
    values.refuse_misspellings(data, _NETWORK_KEYS)
    if "gain" not in data:
        raise InputError("holds several variables, and none is called gain")
    return data


def read_gains(path: PathLike) -> Network:
    with located(path):
        record = _gain_record(path)
        gain, slip = gain_matrix(record["gain"]), ""
        if (gain < 0).all():
            gain, slip = 10 ** (gain / 10), "all gains are negative, so they are read as dB"
        elif (gain > 1).all():
            slip = "all gains are above 1; if they are losses in dB, negate them"
        elif (gain >= 1).any():
            slip = (
                "some gains are 1 or more; is a column of labels or a row of headings among them?"
            )
        if slip:
            warnings.warn(f"{path}: {slip}", InputWarning, stacklevel=2)
        labels = (record.get(key) for key in _NETWORK_KEYS[1:])
        return Network.from_gains(gain, *(None if values.is_absent(x) else x for x in labels))
