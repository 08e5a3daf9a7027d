"""A database of the process's own for the examples, so that trying them leaves nothing in the user's."""

import os
import shutil
import sqlite3
import threading
from contextlib import suppress
from pathlib import Path
from tempfile import gettempdir, mkdtemp

from sqlalchemy import URL

from app.db.migrate import migrate
from app.services.errors import UnavailableError
from app.services.service import Service
from app.services.store import Store

_FOLDER_PREFIX = "gridtoll-examples-"
_DATABASE, _LOCK = "examples.db", "in-use"


class _ScratchService(Service):
    """The service's own workers and limits, on another database."""

    def __init__(self, service: Service) -> None:
        self.folder = Path(mkdtemp(prefix=_FOLDER_PREFIX))
        self._in_use = _locked(self.folder, "rwc")
        url = URL.create("sqlite", database=str(self.folder / _DATABASE)).render_as_string()
        vars(self).update(vars(service))
        Store.__init__(self, service.settings.model_copy(update={"database_url": url, "broker_url": None}))

    def close(self) -> None:
        Store.close(self)
        self._in_use.close()
        shutil.rmtree(self.folder, ignore_errors=True)


class Scratch:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._made: _ScratchService | None = None
        self._making = threading.Lock()

    @property
    def in_use(self) -> bool:
        return self._made is not None

    def service(self) -> Service:
        """Made on first use, and again if the system has cleared its temporary directory."""
        with self._making:
            if self._made is None or not (self._made.folder / _DATABASE).exists():
                self.close()
                self._made = self._make()
            return self._made

    def _make(self) -> _ScratchService:
        try:
            made = _ScratchService(self._service)
        except (OSError, sqlite3.Error) as error:
            raise UnavailableError(
                f"the examples need a temporary directory that can be written (TMPDIR): {error}"
            ) from None
        try:
            migrate(made.db)
        except BaseException:
            made.close()
            raise
        return made

    def close(self) -> None:
        made, self._made = self._made, None
        if made is not None:
            made.close()


def _locked(folder: Path, mode: str) -> sqlite3.Connection:
    """SQLite's file lock is the same on every system, and ends with its process however that ends."""
    uri = f"{(folder / _LOCK).absolute().as_uri()}?mode={mode}"
    connection = sqlite3.connect(uri, uri=True, timeout=0, isolation_level=None, check_same_thread=False)
    try:
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def remove_abandoned() -> None:
    """What killed processes of this user left. A folder gets its database only after it is locked."""
    with suppress(OSError):
        for folder in Path(gettempdir()).glob(f"{_FOLDER_PREFIX}*"):
            with suppress(OSError, sqlite3.Error):
                own = not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
                if own and (folder / _DATABASE).exists():
                    _locked(folder, "rw").close()
                    shutil.rmtree(folder)
