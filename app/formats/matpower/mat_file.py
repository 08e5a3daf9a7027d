"""The fields of a case saved as a MATLAB level 5 file (`save -v6` or `-v7`).

scipy.io.loadmat trusts the types and sizes that a file declares, and one damaged byte can crash the process.
So the four kinds of array that a case uses are read here, each size checked against the bytes at hand.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.domain.errors import Fault, InputError, TooLargeError, listing
from app.formats.imported import ReadLimits
from app.formats.matpower.values import Matrix, Unreadable, Value

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_HDF5_VERSIONS = (b"\x00\x02IM", b"\x02\x00MI")
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED, _UTF8, _UTF16 = 14, 15, 16, 17
_CELL, _STRUCT, _CHARACTERS, _NUMERIC_CLASSES = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800
_FLOAT_BYTES = 8
_MOST_FIELDS = 10_000


@dataclass(frozen=True, slots=True)
class _Element:
    kind: int
    data: memoryview


@dataclass(frozen=True, slots=True)
class _Array:
    name: str
    array_class: int
    shape: tuple[int, ...]
    parts: Iterator[_Element]


def is_mat_file(data: bytes) -> bool:
    return data[_HEADER_BYTES - 4 : _HEADER_BYTES] in (*_BYTE_ORDERS, *_HDF5_VERSIONS)


def read_mat_fields(data: bytes, limits: ReadLimits) -> Mapping[str, Value]:
    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise InputError(Fault("this is a MATLAB v7.3 (HDF5) file; save the case again with `save -v7`"))
    try:
        return _Reader(order, limits).case(memoryview(data)[_HEADER_BYTES:])
    except (ValueError, LookupError, StopIteration, struct.error, zlib.error):
        raise InputError(Fault("the .mat file is damaged or incomplete")) from None


class _Reader:
    def __init__(self, order: str, limits: ReadLimits) -> None:
        self._order = order
        self._limit = self._bytes_left = limits.expanded_bytes

    def case(self, data: memoryview) -> dict[str, Value]:
        """The one struct that holds a case, or else the variables themselves, as in version 1."""
        variables: dict[str, Value] = {}
        cases: dict[str, dict[str, Value]] = {}
        for element in islice(self._elements(data), _MOST_FIELDS):
            array = self._array(self._inflated(element) if element.kind == _COMPRESSED else element)
            if array.array_class != _STRUCT or array.shape != (1, 1):
                variables[array.name] = self._value(array, array.name)
            elif "bus" in (fields := self._fields(array)):
                cases[array.name] = fields
        if len(cases) > 1 and "mpc" not in cases:
            raise InputError(
                Fault(f"the .mat file holds several cases, {listing(list(cases))}; save just one")
            )
        return cases.get("mpc") or next(iter(cases.values()), variables)

    def _spend(self, size: int) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise TooLargeError(Fault(f"the .mat file expands past the limit of {self._limit:,} bytes"))

    def _inflated(self, element: _Element) -> _Element:
        inflater = zlib.decompressobj()
        kind, size = struct.unpack(self._order + "II", inflater.decompress(element.data, 8))
        self._spend(size)
        data = inflater.decompress(inflater.unconsumed_tail, size + 1)
        if len(data) != size or not inflater.eof:
            raise ValueError("not the declared size")
        return _Element(kind, memoryview(data))

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        while data:
            kind, size = struct.unpack_from(self._order + "II", data)
            start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:  # Four bytes or fewer are packed into the tag.
                kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
            if start + size > min(end, len(data)):
                raise ValueError("cut short")
            yield _Element(kind, data[start : start + size])
            data = data[end:]

    def _numbers(self, element: _Element) -> NDArray[Any]:
        return np.frombuffer(element.data, self._order + _NUMBER_TYPES[element.kind])

    def _array(self, element: _Element) -> _Array:
        if element.kind != _ARRAY:
            raise ValueError("not an array")
        parts = self._elements(element.data)
        if not element.data:
            return _Array("", _CELL, (0, 0), parts)
        (flags,) = struct.unpack_from(self._order + "I", next(parts).data)
        array_class = flags & (0xFF | _COMPLEX_FLAG)
        if array_class not in (_CELL, _STRUCT, _CHARACTERS, *_NUMERIC_CLASSES):
            return _Array("", array_class, (), parts)
        dimensions, name = next(parts).data, bytes(next(parts).data).decode("latin-1")
        shape = struct.unpack(self._order + "II", dimensions) if len(dimensions) == 8 else ()
        return _Array(name, array_class, shape, parts)

    def _fields(self, array: _Array, prefix: str = "") -> dict[str, Value]:
        (width,) = struct.unpack(self._order + "I", next(array.parts).data)
        names = bytes(next(array.parts).data)
        fields: dict[str, Value] = {}
        for start in range(0, len(names), width or 1)[:_MOST_FIELDS]:
            name = prefix + names[start : start + width].partition(b"\0")[0].decode("latin-1")
            inner = self._array(next(array.parts))
            if (name, inner.array_class, inner.shape) == ("if", _STRUCT, (1, 1)):
                fields |= self._fields(inner, "if.")
            else:
                fields[name] = self._value(inner, f"mpc.{name}")
        return fields

    def _value(self, array: _Array, name: str) -> Value:
        if array.shape and math.prod(array.shape) == 0:
            return ""
        if array.shape and array.array_class in _NUMERIC_CLASSES:
            numbers = self._numbers(next(array.parts))
            self._spend(numbers.size * (_FLOAT_BYTES - numbers.itemsize))
            with np.errstate(invalid="ignore"):
                return Matrix(numbers.astype(np.float64, copy=False).reshape(array.shape, order="F"))
        if array.shape and array.array_class == _CHARACTERS:
            return self._text(array)
        if name in ("mpc.bus_name", "mpc.gen_name") and array.array_class == _CELL:
            # Cells are stored by column, and the first of several has the names.
            texts = [self._text(self._array(part)) for part in array.parts]
            return texts[: array.shape[0]] if array.shape and array.shape[0] > 1 else texts
        return Unreadable((Fault(f"{name} is not a full matrix of real numbers"),))

    def _text(self, array: _Array) -> str:
        if array.array_class != _CHARACTERS or (element := next(array.parts, None)) is None:
            return ""
        utf16 = "utf-16-le" if self._order == "<" else "utf-16-be"
        encoding = {_UTF8: "utf-8", _UTF16: utf16, 4: utf16}.get(element.kind, "latin-1")
        return bytes(element.data).decode(encoding, "replace").replace("\0", "")
