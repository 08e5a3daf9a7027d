"""The stored forms of documents and of arrays. docs/storage.md specifies both; neither may ever change."""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
import zstandard

from app.domain.fields import FloatArray

_ARRAYS_MARK = b"GTA1"
_HEADER_LENGTH = struct.Struct("<I")


def pack(document: bytes) -> bytes:
    return zstandard.ZstdCompressor(level=1, write_checksum=True).compress(document)


def unpack(packed: bytes) -> bytes:
    return zstandard.decompress(packed)


def pack_arrays(arrays: Mapping[str, FloatArray], values: Mapping[str, Any]) -> bytes:
    """Named arrays, bit for bit, and any plain values that go with them."""
    shapes = {name: array.shape for name, array in arrays.items()}
    header = orjson.dumps({"shapes": shapes, "values": values}, option=orjson.OPT_SERIALIZE_NUMPY)
    columns = (array.astype("<f8", copy=False).tobytes() for array in arrays.values())
    return _ARRAYS_MARK + pack(b"".join([_HEADER_LENGTH.pack(len(header)), header, *columns]))


def unpack_arrays(packed: bytes) -> tuple[dict[str, FloatArray], dict[str, Any]]:
    if not packed.startswith(_ARRAYS_MARK):
        raise ValueError(f"arrays of the form {packed[:4]!r} were written by a later release")
    data = unpack(packed[len(_ARRAYS_MARK) :])
    offset = _HEADER_LENGTH.size + _HEADER_LENGTH.unpack_from(data)[0]
    header = orjson.loads(data[_HEADER_LENGTH.size : offset])
    arrays: dict[str, FloatArray] = {}
    for name, shape in header["shapes"].items():
        column = np.frombuffer(data, "<f8", int(np.prod(shape)), offset)
        arrays[name] = column.reshape(shape).astype(np.float64)
        offset += column.nbytes
    return arrays, header["values"]
