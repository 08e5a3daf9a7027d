"""The stored form of a block of periods. docs/storage.md specifies it; it may never change.

The row of a block's first period holds the block, and each other period's row a pointer to that one.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
import zstandard
from numpy.typing import NDArray

from app.db import matrix_coding
from app.db.packing import BLOCK_MARK, HEADER_LENGTH, POINTER_MARK, pack, unpack
from app.domain.fields import FloatArray

Figures = dict[str, Any]
"""A period's arrays and single floats, by name."""

# Most bytes are the noise of mantissas, which this level passes over without counting them.
_LEVEL = -1


def pack_block(first: int, periods: Sequence[Figures]) -> list[bytes]:
    """What the row of each period holds, bit for bit."""
    alike: defaultdict[tuple[str, tuple[int, ...]], list[int]] = defaultdict(list)
    for place, figures in enumerate(periods):
        for name, value in figures.items():
            alike[name, getattr(value, "shape", ())].append(place)
    groups = []
    columns: list[NDArray[Any]] = []
    for (name, shape), places in alike.items():
        matrix = np.array([periods[place][name] for place in places], np.float64).reshape(len(places), -1)
        parts = {
            key: np.ascontiguousarray(part, part.dtype.newbyteorder("<"))
            for key, part in matrix_coding.encode(matrix).items()
        }
        forms = {key: [part.dtype.str, part.shape] for key, part in parts.items()}
        groups.append({"name": name, "shape": shape, "places": places, "parts": forms})
        columns += parts.values()
    header = orjson.dumps({"first": first, "periods": len(periods), "groups": groups})
    pieces = [
        memoryview(HEADER_LENGTH.pack(len(header)) + header),
        *(part.ravel().data for part in columns if part.size),
    ]
    size = sum(piece.nbytes for piece in pieces)
    frame = zstandard.ZstdCompressor(level=_LEVEL, write_checksum=True).compressobj(size)
    block = b"".join([BLOCK_MARK, *map(frame.compress, pieces), frame.flush()])
    return [block, *[pointer_to(first)] * (len(periods) - 1)]


def pointer_to(first: int) -> bytes:
    return POINTER_MARK + pack(b"%d" % first)


def pointed_at(packed: bytes) -> int | None:
    """The first period of the block, if this is a pointer."""
    return int(unpack(packed[len(POINTER_MARK) :])) if packed.startswith(POINTER_MARK) else None


class Block:
    """Unpacked. Damage raises `ValueError` or `ZstdError`."""

    def __init__(self, packed: bytes) -> None:
        if not packed.startswith(BLOCK_MARK):
            raise ValueError("it is not a block of periods")
        try:
            data = zstandard.decompress(memoryview(packed)[len(BLOCK_MARK) :])
        except MemoryError:
            raise ValueError("its size is damaged") from None
        offset = HEADER_LENGTH.size + HEADER_LENGTH.unpack_from(data)[0]
        header = orjson.loads(data[HEADER_LENGTH.size : offset])
        self.periods = range(header["first"], header["first"] + header["periods"])
        self._rows: list[dict[str, FloatArray]] = [{} for _ in self.periods]
        for group in header["groups"]:
            parts = {}
            for key, (kind, shape) in group["parts"].items():
                parts[key] = np.frombuffer(data, kind, int(np.prod(shape)), offset).reshape(shape)
                offset += parts[key].nbytes
            distinct, rows = matrix_coding.decode(parts)
            shaped = distinct.reshape(len(distinct), *group["shape"])
            for place, row in zip(group["places"], rows.tolist(), strict=True):
                self._rows[place][group["name"]] = shaped[row]

    def figures(self, period: int) -> Figures:
        """Copies, so that a period that is kept does not keep its block in memory."""
        rows = self._rows[self.periods.index(period)]
        return {name: row.astype(np.float64) if row.ndim else float(row) for name, row in rows.items()}
