"""Zip and gzip archives, opened in memory and never past the limits."""

import copy
import gzip
import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from app.domain.errors import Fault, InputError, TooLargeError
from app.formats.imported import ReadLimits

_CHUNK_BYTES = 1 << 20
_ENCRYPTED_FLAG = 0x1
_DIRECTORY_ENTRY = b"PK\x01\x02"
# How many directory entries may be listed, for each member allowed, before they are counted exactly.
_ENTRY_HEADROOM = 100
_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, OverflowError, ValueError)


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_gzip(data: bytes) -> bool:
    return data.startswith(b"\x1f\x8b\x08")


def read_gzip(data: bytes, limits: ReadLimits) -> bytes:
    try:
        # Measured first, so that a file past the limit is never held in memory.
        with gzip.open(io.BytesIO(data)) as stream:
            size = stream.seek(max(limits.expanded_bytes, 0) + 1)
            if size > limits.expanded_bytes:
                raise TooLargeError(
                    Fault(f"the file expands past the limit of {limits.expanded_bytes:,} bytes")
                )
            stream.seek(0)
            return stream.read(size)
    except _DAMAGE as error:
        raise InputError(Fault(f"the gzip file is damaged or incomplete: {error}")) from None


def zip_names(data: bytes, limits: ReadLimits) -> list[str]:
    """The names that `read_zip` would give, without expanding anything."""
    with _opened(data, limits) as archive:
        return [_name(member) for member in archive.infolist() if _is_content(member)]


def read_zip(data: bytes, limits: ReadLimits) -> dict[str, bytes]:
    """Each file by its path, without folders and the side files that macOS and Windows add."""
    with _opened(data, limits) as archive:
        members = filter(_is_content, archive.infolist())
        return {_name(member): b"".join(_chunks(archive, member)) for member in members}


def check_zip(data: bytes, limits: ReadLimits) -> None:
    """Prove that an archive is whole and within the limits, before another library opens it."""
    with _opened(data, limits) as archive:
        for member in archive.infolist():
            for _ in _chunks(archive, member):
                pass


@contextmanager
def _opened(data: bytes, limits: ReadLimits) -> Iterator[zipfile.ZipFile]:
    if data.count(_DIRECTORY_ENTRY) > limits.archive_members * _ENTRY_HEADROOM:
        raise _too_many_members(limits)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_directory(archive.infolist(), limits)
            yield archive
    except (*_DAMAGE, NotImplementedError) as error:
        raise InputError(Fault(f"the zip archive is damaged or incomplete: {error}")) from None


def _too_many_members(limits: ReadLimits) -> TooLargeError:
    return TooLargeError(Fault(f"the archive holds more than the limit of {limits.archive_members} files"))


def _check_directory(members: list[zipfile.ZipInfo], limits: ReadLimits) -> None:
    if len(members) > limits.archive_members:
        raise _too_many_members(limits)
    if (size := sum(member.file_size for member in members)) > limits.expanded_bytes:
        raise TooLargeError(
            Fault(f"the archive expands to {size:,} bytes, past the limit of {limits.expanded_bytes:,}")
        )
    seen: set[str] = set()
    for member in members:
        name = _name(member)
        if member.flag_bits & _ENCRYPTED_FLAG:
            raise InputError(Fault(f"'{name}' in the archive is encrypted; save it without a password"))
        # The other methods cannot be expanded a piece at a time.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(Fault(f"'{name}' in the archive is not compressed with Deflate; zip it again"))
        if name in seen and _is_content(member):
            raise InputError(Fault(f"the archive holds '{name}' twice"))
        seen.add(name)


def _chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    # zipfile stops at the declared size, which would hide data that another library goes on to expand.
    unbounded = copy.copy(member)
    unbounded.file_size += 2 * _CHUNK_BYTES
    left = member.file_size
    with archive.open(unbounded) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            left -= len(chunk)
            if left < 0:
                raise TooLargeError(
                    Fault(f"'{_name(member)}' in the archive expands past the size that it declares")
                )
            yield chunk


def _name(member: zipfile.ZipInfo) -> str:
    return member.filename.replace("\\", "/")


def _is_content(member: zipfile.ZipInfo) -> bool:
    *folders, file = _name(member).split("/")
    side_file = file.startswith(("._", "~$")) or file.lower() in (".ds_store", "thumbs.db", "desktop.ini")
    return bool(file) and not side_file and "__MACOSX" not in folders
