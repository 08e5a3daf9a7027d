"""A request's body, held until its turn. A large file of series waits on disk, and a worker reads it there."""

import os
import re
import shutil
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import gettempdir, mkstemp
from typing import IO, Any, TypeVar

from anyio import to_thread
from starlette.types import Scope

from app.services.errors import StorageError

ResultT = TypeVar("ResultT")

_BYTES_IN_MEMORY = 16 * 2**20
_PIECE_BYTES = 2**20
_SERIES_PATH = re.compile(r"/v1/networks/[^/]+/series")
_FILE_PREFIX = "gridtoll-upload-"
_ABANDONED_SECONDS = 86_400


def is_series_upload(scope: Scope) -> bool:
    return scope["method"] == "POST" and bool(_SERIES_PATH.fullmatch(scope["path"]))


class Spool:
    def __init__(self, *, may_use_disk: bool) -> None:
        self.path: Path | None = None
        """Set if the body is on disk."""
        self._may_use_disk = may_use_disk
        self._pieces: deque[bytes] = deque()
        self._bytes_in_memory = 0
        self._file: IO[bytes] | None = None

    async def add(self, piece: bytes, *, is_last: bool) -> None:
        self._pieces.append(piece)
        self._bytes_in_memory += len(piece)
        if (self._may_use_disk and self._bytes_in_memory > _BYTES_IN_MEMORY) or (is_last and self._file):
            await _on_disk(self._write, is_last)

    async def take(self) -> tuple[bytes, bool]:
        """The next piece of the whole body, and whether there may be more."""
        if self._file is None:
            return self._pieces.popleft(), bool(self._pieces)
        piece = await _on_disk(self._file.read, _PIECE_BYTES)
        return piece, bool(piece)

    async def replace_with(self, part: IO[bytes]) -> None:
        """Of a form on disk, once it is parsed, keep just the file."""
        await _on_disk(self._overwrite, part)

    def close(self) -> None:
        if self._file and self.path:
            # On a full disk, closing tries once more to write.
            with suppress(OSError):
                self._file.close()
            self.path.unlink(missing_ok=True)

    def _write(self, is_last: bool) -> None:
        file = self._opened()
        file.writelines(self._pieces)
        self._pieces.clear()
        self._bytes_in_memory = 0
        if is_last:
            file.flush()
            file.seek(0)

    def _overwrite(self, part: IO[bytes]) -> None:
        file = self._opened()
        file.seek(0)
        shutil.copyfileobj(part, file, _PIECE_BYTES)
        file.truncate()
        file.flush()

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            _remove_abandoned()
            descriptor, name = mkstemp(prefix=_FILE_PREFIX)
            self.path, self._file = Path(name), os.fdopen(descriptor, "w+b")
        return self._file


async def _on_disk(work: Callable[..., ResultT], *arguments: Any) -> ResultT:
    try:
        return await to_thread.run_sync(work, *arguments)
    except OSError as error:
        raise StorageError.of(error) or StorageError("the temporary directory cannot be written") from error


def _remove_abandoned() -> None:
    """What killed processes left."""
    for path in Path(gettempdir()).glob(f"{_FILE_PREFIX}*"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                path.unlink()
