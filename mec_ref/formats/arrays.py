"""MATLAB's .mat and NumPy's .npz and .npy, read as plain Python data. Nothing is unpickled."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.errors import InputError, describe
from .files import MAX_FILE_BYTES, MAX_NESTING, require_small

SUFFIXES = (".mat", ".npz", ".npy")

# Element types and array classes of the MAT-file format, level 5.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800
_DAMAGED = "is damaged, or holds sparse, complex or object data; save only the plain fields"


def _elements(content: memoryview, order: str) -> list[tuple[int, memoryview]]:
    found, at = [], 0
    while at < len(content):
        kind, size = struct.unpack_from(order + "II", content, at)
        start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # a small element keeps its size and data in the tag
            kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
        # Octave overstates the size of a matrix that ends in a short text.
        if start + size > min(at, len(content) + 4 * (kind == _MATRIX)):
            raise InputError(_DAMAGED)
        found.append((kind, content[start : start + size]))
    return found


def _inspect_matrix(kind: int, body: memoryview, order: str, depth: int) -> None:
    """SciPy trusts a file's types and sizes, and can crash or exhaust memory on wrong ones."""
    if depth > MAX_NESTING:
        raise InputError(f"is nested deeper than the limit of {MAX_NESTING} levels; flatten it")
    if kind != _MATRIX:
        raise InputError(_DAMAGED)
    if not body:
        return
    parts = _elements(body, order)
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    shape = np.frombuffer(parts[1][1], order + "u4").tolist()
    count, family = math.prod(shape), flags & 0xFF
    plain, nested = {_CELL: 3, _STRUCT: 5}.get(family, 4), 0
    if family == _CELL:
        nested = count
    elif family == _STRUCT:
        nested = count * (len(parts[4][1]) // struct.unpack(order + "I", parts[3][1])[0])
    if (
        family not in (_CELL, _STRUCT, _CHAR, *_NUMERIC)
        or flags & _COMPLEX_FLAG
        or (len(parts[0][1]), len(parts)) != (8, plain + nested)
        or len(shape) < 2
        or (count > len(body) or max(shape) > 10**7)
        or any(kind not in _PLAIN_TYPES for kind, _ in parts[:plain])
    ):
        raise InputError(_DAMAGED)
    for part in parts[plain:]:
        _inspect_matrix(*part, order, depth + 1)


def _read_mat(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(content[124:128])
    if order is None:
        raise InputError("is not a version 6 or 7 MAT-file; write it with save('-v7', ...)")
    unpacked = 0
    for element in _elements(memoryview(content)[128:], order):
        inner = [element]
        if element[0] == _COMPRESSED:
            data = zlib.decompressobj().decompress(element[1], MAX_FILE_BYTES + 1 - unpacked)
            require_small(unpacked := unpacked + len(data))
            inner = _elements(memoryview(data), order)
        for kind, body in inner:
            _inspect_matrix(kind, body, order, 1)
    variables = loadmat(io.BytesIO(content), simplify_cells=True)
    for name, shape, kind in whosmat(io.BytesIO(content)):
        if kind in ("double", "single"):  # one site's gains are a row, and one user's a column
            variables[name] = np.reshape(variables[name], shape)
    return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray) and value.dtype != object:
        return (
            value.item()
            if value.ndim == 0
            else ""
            if value.dtype.kind == "U" and not value.size
            else value
        )
    return [_plain(entry) for entry in value] if isinstance(value, list | np.ndarray) else value


def _read_numpy(content: bytes) -> Any:
    if content.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(content), allow_pickle=False)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_small(sum(member.file_size for member in archive.infolist()))
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return _plain(dict(arrays))


def parse_arrays(content: bytes, suffix: str) -> Any:
    """A file's variables by name, or the one array of an .npy file."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Duplicate variable name")
            return _read_mat(content) if suffix == ".mat" else _read_numpy(content)
    except InputError:
        raise
    except Exception as error:  # these parsers raise a dozen types on damaged files
        raise InputError(f"is not a readable {suffix} file ({describe(error)})") from None


def sole_variable(variables: Any) -> Any:
    """``save(file, 'x')`` wraps x in its name, and ``save(file, '-struct', 'x')`` does not."""
    if isinstance(variables, dict) and len(variables) == 1:
        [inner] = variables.values()
        if isinstance(inner, dict | list):
            return inner
    return variables


def _for_matlab(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_matlab(entry) for key, entry in value.items()}
    if isinstance(value, list) and isinstance(value[0], dict):  # a struct array
        keys = list(dict.fromkeys(key for record in value for key in record))
        table = np.empty((len(value), 1), [(key, object) for key in keys])
        for n, record in enumerate(value):
            for key in keys:
                table[key][n, 0] = _for_matlab(record.get(key, ""))
        return table
    return math.inf if value is None else value


def mat_bytes(variables: dict[str, Any]) -> bytes:
    """Lists of records become struct arrays, and a missing limit becomes Inf."""
    from scipy.io import savemat

    savemat(buffer := io.BytesIO(), _for_matlab(variables), oned_as="column")
    return buffer.getvalue()
