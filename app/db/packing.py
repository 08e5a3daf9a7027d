"""The stored forms of documents and of arrays. docs/storage.md specifies both; neither may ever change."""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
import zstandard

from app.domain.fields import FloatArray

_ARRAYS_MARK, BLOCK_MARK, POINTER_MARK = _MARKS = b"GTA1", b"GTB1", b"GTP1"
HEADER_LENGTH = struct.Struct("<I")
_CHECKED_AT_ONCE = 16_384


def pack(document: bytes, level: int = 1) -> bytes:
    return zstandard.ZstdCompressor(level=level, write_checksum=True).compress(document)


def unpack(packed: bytes) -> bytes:
    return zstandard.decompress(packed)


def pack_arrays(arrays: Mapping[str, FloatArray], values: Mapping[str, Any], level: int = 1) -> bytes:
    """Named arrays, bit for bit, and any plain values that go with them."""
    shapes = {name: array.shape for name, array in arrays.items()}
    header = orjson.dumps({"shapes": shapes, "values": values}, option=orjson.OPT_SERIALIZE_NUMPY)
    columns = (array.astype("<f8", copy=False).tobytes() for array in arrays.values())
    return _ARRAYS_MARK + pack(b"".join([HEADER_LENGTH.pack(len(header)), header, *columns]), level)


def unpack_arrays(packed: bytes) -> tuple[dict[str, FloatArray], dict[str, Any]]:
    if packed.startswith((BLOCK_MARK, POINTER_MARK)):
        raise ValueError("these arrays are stored in a block of periods, and are read with it")
    if not packed.startswith(_ARRAYS_MARK):
        raise ValueError(f"arrays of the form {packed[:4]!r} were written by a later release")
    data = unpack(packed[len(_ARRAYS_MARK) :])
    offset = HEADER_LENGTH.size + HEADER_LENGTH.unpack_from(data)[0]
    header = orjson.loads(data[HEADER_LENGTH.size : offset])
    arrays: dict[str, FloatArray] = {}
    for name, shape in header["shapes"].items():
        column = np.frombuffer(data, "<f8", int(np.prod(shape)), offset)
        arrays[name] = column.reshape(shape).astype(np.float64)
        offset += column.nbytes
    return arrays, header["values"]


def check_packed(packed: bytes) -> None:
    """Raise `ValueError` unless a document or arrays are one whole frame whose checksum holds."""
    frame = memoryview(packed)[len(_ARRAYS_MARK) if packed.startswith(_MARKS) else 0 :]
    reader = zstandard.ZstdDecompressor().decompressobj()
    try:
        if not zstandard.get_frame_parameters(frame).has_checksum:
            raise ValueError("it has no checksum")
        for start in range(0, len(frame), _CHECKED_AT_ONCE):
            reader.decompress(frame[start : start + _CHECKED_AT_ONCE])
    except zstandard.ZstdError as error:
        raise ValueError(str(error)) from None
    if not reader.eof or reader.unused_data:
        raise ValueError("it is cut short, or runs on")
