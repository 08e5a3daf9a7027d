import codecs

import pytest

from app.domain.errors import InputError
from app.formats.text import decode_text

TEXT = "id;name\r\n1;Zürich – Genève\r\n"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    ],
)
@pytest.mark.parametrize("encoding", [None, "cp1250"])
def test_unicode_needs_no_guess(data, encoding):
    assert decode_text(data, encoding) == (TEXT, [])


@pytest.mark.parametrize(
    ("text", "code_page"),
    [(TEXT, "cp1252"), ("id;name\n1;Подстанция Северная\n2;Центральная станция\n", "cp1251")],
)
def test_an_assumed_code_page_is_named(text, code_page):
    decoded, (notice,) = decode_text(text.encode(code_page))
    assert decoded == text
    assert code_page in notice.message
    assert "line 2" in notice.message


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_file():
    decoded, (notice,) = decode_text("Genève\n".encode() + b"Z\xfcrich")
    assert decoded == "Genève\nZürich"
    assert "line 2" in notice.message


def test_a_given_code_page_is_used_without_a_warning():
    assert decode_text("Łódź".encode("cp1250"), "windows-1250") == ("Łódź", [])


@pytest.mark.parametrize("name", ["klingon", "unicode_escape", "zlib", "a\0b"])
def test_only_character_sets_are_encodings(name):
    with pytest.raises(InputError, match="not a known character set"):
        decode_text(b"abc", name)


def test_a_byte_that_belies_the_mark_is_refused_by_line():
    with pytest.raises(InputError) as caught:
        decode_text(codecs.BOM_UTF8 + b"a\nb\n\xfc")
    assert caught.value.faults[0].line == 3
