"""MATLAB's .mat files. SciPy reads a variable, after its bytes have been found safe for it."""

import functools
import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import MAX_FILE_BYTES, MAX_NESTING, require_small
from .variables import COMPLEX, Variable, shape_text

# Element types and array classes of the MAT-file format, level 5.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE, _NUMERIC = 1, 2, 4, 5, 17, range(6, 16)
_CLASSES = {1: "cell", 2: "struct", 4: "char", 5: "sparse", 6: "double", 7: "single"}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_HEADER_BYTES, _PEEK_BYTES = 128, 1024
_DAMAGED = "is damaged"

Element = tuple[int, memoryview]


def _elements(content: memoryview, order: str) -> Iterator[Element]:
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(order + "II", content, at)
        start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # a small element keeps its size and data in the tag
            kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
        # Octave overstates the size of a matrix that ends in a short text.
        if start + size > min(at, len(content) + 4 * (kind == _MATRIX)):
            raise InputError(_DAMAGED)
        yield kind, content[start : start + size]


def _text(part: memoryview) -> str:
    return bytes(part).partition(b"\0")[0].decode("latin-1")


def _head(body: memoryview, order: str) -> tuple[int, str, list[int], str]:
    """A matrix's flags, name, shape and type."""
    parts = _elements(body, order)
    (flags,) = struct.unpack_from(order + "I", next(parts)[1])
    if flags & 0xFF == _OPAQUE:  # its name, the object system and its class stand for the shape
        name, _, kind = (_text(next(parts)[1]) for _ in range(3))
        return flags, name, [], kind
    shape = np.frombuffer(next(parts)[1], order + "u4").tolist()
    kind = _CLASSES.get(flags & 0xFF, "integer" if flags & 0xFF in _NUMERIC else "object")
    kind = "logical" if flags & _LOGICAL_FLAG else "complex " * bool(flags & _COMPLEX_FLAG) + kind
    return flags, _text(next(parts)[1]), shape, kind


def _inspect(element: Element, order: str, place: str, depth: int) -> None:
    """SciPy trusts a file's types and sizes, and can crash or exhaust memory on wrong ones."""
    if depth > MAX_NESTING:
        raise InputError(f"is nested deeper than the limit of {MAX_NESTING} levels; flatten it")
    if element[0] != _MATRIX:
        raise InputError(_DAMAGED)
    if not (body := element[1]):
        return
    flags, _, shape, kind = _head(body, order)
    count, family = math.prod(shape), flags & 0xFF
    if flags & _COMPLEX_FLAG:
        raise InputError(f"{place}: {COMPLEX}")
    if kind == "string":
        raise InputError(f"{place}: is a MATLAB string; use char(), or single quotes")
    if family not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        way = "use full()" if family == _SPARSE else "save plain arrays or a struct"
        raise InputError(f"{place}: is a MATLAB {kind}{' matrix' * (family == _SPARSE)}; {way}")
    parts, plain = list(_elements(body, order)), {_CELL: 3, _STRUCT: 5}.get(family, 4)
    fields = [""] * (family == _CELL)
    if family == _STRUCT:
        (width,), names = struct.unpack(order + "I", parts[3][1]), parts[4][1]
        fields = [
            f".{_text(names[at * width : (at + 1) * width])}" for at in range(len(names) // width)
        ]
    if (
        (len(parts[0][1]), len(parts)) != (8, plain + count * len(fields))
        or len(shape) < 2
        or (count > len(body) or max(shape) > 10**8)
        or any(kind not in _PLAIN_TYPES for kind, _ in parts[:plain])
    ):
        raise InputError(_DAMAGED)
    for n, part in enumerate(parts[plain:]):
        _inspect(part, order, place + fields[n % len(fields)], depth + 1)


def _plain(array: Any) -> Any:
    """Structs become dictionaries, and cells lists. Several numbers keep their shape."""
    if array.dtype.names:
        records = [{key: _plain(one[key]) for key in array.dtype.names} for one in array.ravel("F")]
        return records[0] if len(records) == 1 else records
    if array.dtype == object:
        cells = [None if entry is None else _plain(entry) for entry in array.ravel("F")]
        return cells[0] if len(cells) == 1 else cells
    if array.dtype.kind == "U":
        return array.tolist() if array.size > 1 else "".join(array.ravel())
    return array.item() if array.size == 1 else array


def variables_of(content: bytes) -> Iterator[Variable]:
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(content[124:_HEADER_BYTES])
    if order is None:
        raise InputError("is not a version 6 or 7 MAT-file; write it with save('-v7', ...)")
    unpacked = 0

    def read(name: str, kind: int, body: memoryview) -> Any:
        nonlocal unpacked
        from scipy.io import loadmat

        data = struct.pack(order + "II", kind, len(body)) + body
        if kind == _COMPRESSED:
            data = zlib.decompressobj().decompress(body, max(MAX_FILE_BYTES + 1 - unpacked, 1))
            require_small(unpacked := unpacked + len(data))
        for element in _elements(memoryview(data), order):
            _inspect(element, order, name, 1)
        return _plain(loadmat(io.BytesIO(content[:_HEADER_BYTES] + data), mat_dtype=True)[name])

    for kind, body in _elements(memoryview(content)[_HEADER_BYTES:], order):
        start = (
            zlib.decompressobj().decompress(body, _PEEK_BYTES)[8:] if kind == _COMPRESSED else body
        )
        _, name, shape, what = _head(memoryview(start), order)
        if name and not name.startswith("__"):  # MATLAB keeps its objects' data in a nameless one
            yield Variable(
                name,
                f"{shape_text(shape)} {what}".strip(),
                functools.partial(read, name, kind, body),
            )


def _for_matlab(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_matlab(entry) for key, entry in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):  # a struct array
        keys = list(dict.fromkeys(key for record in value for key in record))
        table = np.empty((len(value), 1), [(key, object) for key in keys])
        for n, record in enumerate(value):
            for key in keys:
                table[key][n, 0] = _for_matlab(record.get(key, ""))
        return table
    if isinstance(value, str):  # a lone surrogate has no encoding
        return value.encode(errors="backslashreplace").decode()
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":  # a cell array, not padded rows
        return np.array([_for_matlab(text) for text in value.tolist()], object)
    return math.inf if value is None else value


def mat_bytes(variables: dict[str, Any]) -> bytes:
    """Lists of records become struct arrays, and a missing limit becomes Inf."""
    from scipy.io import savemat

    savemat(buffer := io.BytesIO(), _for_matlab(variables), oned_as="column")
    return buffer.getvalue()
