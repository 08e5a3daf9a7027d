"""Where a reading keeps its arrays: in memory while they are few, and then in a temporary file."""

import threading
import weakref
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_BYTES_IN_MEMORY = 64 * 2**20
_ALL = slice(None)


@dataclass(frozen=True, slots=True)
class _InMemory:
    values: NDArray[Any]

    def read(self, window: slice = _ALL) -> NDArray[Any]:
        return self.values[window]


@dataclass(frozen=True, slots=True)
class _InFile:
    shelf: "Shelf"
    offset: int
    count: int
    dtype: np.dtype[Any]

    def read(self, window: slice = _ALL) -> NDArray[Any]:
        return self.shelf.read(self, window)


Shelved = _InMemory | _InFile
"""An array of one dimension. What `read` gives must not be changed."""


class Shelf:
    """The file has no name, so it ends with the shelf, or with the process."""

    def __init__(self) -> None:
        self._room = _BYTES_IN_MEMORY
        self._file: IO[bytes] | None = None
        self._size = 0
        self._last_read: tuple[int, bytes] | None = None
        self._lock = threading.Lock()

    def put(self, values: NDArray[Any]) -> Shelved:
        if values.nbytes <= self._room or not len(values):
            self._room -= values.nbytes
            return _InMemory(values)
        data = values.tobytes()
        # Most steps of a reading leave a column as it was, and it is then written only once.
        if (last := self._last_read) and last[1] == data:
            return _InFile(self, last[0], len(values), values.dtype)
        with self._lock:
            file, offset = self._opened(), self._size
            file.seek(offset)
            file.write(data)
            self._size += len(data)
        return _InFile(self, offset, len(values), values.dtype)

    def read(self, array: _InFile, window: slice) -> NDArray[Any]:
        first, stop, _ = window.indices(array.count)
        offset, count = array.offset + first * array.dtype.itemsize, max(stop - first, 0)
        with self._lock:
            file = self._opened()
            file.seek(offset)
            data = file.read(count * array.dtype.itemsize)
        self._last_read = offset, data
        return np.frombuffer(data, array.dtype, count)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            self._file = TemporaryFile()  # noqa: SIM115 (it lasts as long as the arrays)
            weakref.finalize(self, self._file.close)
        return self._file
