import struct
import zipfile

import pytest

from app.domain.errors import InputError, TooLargeError
from app.formats.archive import check_zip, read_zip
from app.formats.imported import ReadLimits
from tests.formats.planning.support import zipped

both = pytest.mark.parametrize("reader", [read_zip, check_zip])


def with_directory_field(data, offset, layout, value):
    changed = bytearray(data)
    struct.pack_into(layout, changed, data.rindex(b"PK\x01\x02") + offset, value)
    return bytes(changed)


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED])
def test_files_are_read_without_folders_and_side_files(method):
    files = {
        "a/": b"",
        "a/b.csv": b"1" * 3_000_000,
        "__MACOSX/a/._b.csv": b"x",
        "a/.DS_Store": b"x",
        "c": b"",
    }
    assert read_zip(zipped(files, method), ReadLimits()) == {"a/b.csv": files["a/b.csv"], "c": b""}


@both
def test_limits(reader):
    data = zipped({"a": b"0" * 600, "b": b"0" * 600})
    reader(data, ReadLimits(expanded_bytes=1200, archive_members=2))
    for limits in (ReadLimits(expanded_bytes=1199), ReadLimits(archive_members=1)):
        with pytest.raises(TooLargeError):
            reader(data, limits)


@both
def test_a_declared_size_that_lies(reader):
    data = with_directory_field(zipped({"a": b"0" * 10_000_000}), 24, "<I", 10)
    with pytest.raises(TooLargeError, match="declares"):
        reader(data, ReadLimits(expanded_bytes=1000))


@both
@pytest.mark.parametrize(
    ("data", "words"),
    [
        (zipped({"a": b"abc"})[:-30], "damaged"),
        (with_directory_field(zipped({"a": b"abc"}), 16, "<I", 1), "damaged"),
        (with_directory_field(zipped({"a": b"abc"}), 8, "<H", 1), "encrypted"),
        (zipped({"a": b"abc"}, zipfile.ZIP_BZIP2), "Deflate"),
        (zipped({"a/b": b"1", "a\\b": b"2"}), "twice"),
    ],
    ids=["cut short", "checksum", "encrypted", "bzip2", "repeated name"],
)
def test_unreadable_archives(reader, data, words):
    with pytest.raises(InputError, match=words):
        reader(data, ReadLimits())
