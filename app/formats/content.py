"""An uploaded file: its bytes, or the path of one that may be too large to hold."""

from hashlib import file_digest, sha256
from pathlib import Path

Content = bytes | Path

PARQUET_MARK = b"PAR1"
_HEAD_BYTES = 65_536


def is_parquet(content: Content) -> bool:
    if isinstance(content, Path):
        with content.open("rb") as file:
            content = file.read(_HEAD_BYTES)
    return content.startswith(PARQUET_MARK) and b"\0" in content


def bytes_of(content: Content) -> bytes:
    return content.read_bytes() if isinstance(content, Path) else content


def size_of(content: Content) -> int:
    return content.stat().st_size if isinstance(content, Path) else len(content)


def sha256_of(content: Content) -> bytes:
    if isinstance(content, Path):
        with content.open("rb") as file:
            return file_digest(file, sha256).digest()
    return sha256(content).digest()
