"""Tells a database or a disk that takes no writes from other errors. Such a fault is never the work's own."""

import errno
import sqlite3

DATABASE_FULL = "the database's disk is full"
DATABASE_READ_ONLY = "the database is read-only"
_BY_SQLSTATE = {"53100": DATABASE_FULL, "25006": DATABASE_READ_ONLY}
_BY_SQLITE_MESSAGE = {
    "database or disk is full": DATABASE_FULL,
    "attempt to write a readonly database": DATABASE_READ_ONLY,
    "disk I/O error": "the database's disk is full or faulty (disk I/O error)",
}
_BY_ERRNO = {
    errno.ENOSPC: "is full",
    errno.EDQUOT: "is full: its quota is used up",
    errno.EFBIG: "is full: a file has reached the limit on its size",
    errno.EROFS: "is read-only",
}


def storage_fault(error: BaseException, disk: str = "the disk of the temporary directory") -> str | None:
    """The cause, in words that anyone may be told. `disk` names where plain files were being written."""
    error = getattr(error, "orig", None) or error
    if isinstance(error, sqlite3.OperationalError):
        return _BY_SQLITE_MESSAGE.get(str(error))
    if isinstance(error, OSError):
        if "No usable temporary directory" in str(error):
            return f"{disk} is full or read-only"
        return f"{disk} {_BY_ERRNO[error.errno]}" if error.errno in _BY_ERRNO else None
    return _BY_SQLSTATE.get(getattr(error, "sqlstate", ""))
