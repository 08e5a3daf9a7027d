"""Bytes as text, however an editor or a spreadsheet saved them."""

import codecs
import re

from app.domain.errors import Fault, InputError, Notice

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WESTERN = "cp1252"
_OTHER_ALPHABETS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp936", "cp949", "cp950")
# Python has codecs that are no character sets, such as unicode_escape and punycode.
_CHARACTER_SET = re.compile(r"utf-|cp\d|iso8859|iso2022|ascii|mac-|koi8|gb|big5|euc_|shift_jis|tis-")
_WORD_OF_HIGH_BYTES = re.compile(rb"[\x80-\xff]{4,}")
_SAMPLE_BYTES = 4096
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode(_WESTERN, "replace") for byte in range(0x80, 0x100)}


def decode_text(data: bytes, encoding: str | None = None) -> tuple[str, list[Notice]]:
    """The text without its byte-order mark, and a warning if a code page had to be assumed.

    What the bytes themselves show (a mark, UTF-16, UTF-8) outranks `encoding`.
    """
    named = _character_set(encoding) if encoding else None
    if marked := unicode_encoding(data):
        return decode_as(data, marked), []
    try:
        return data.decode(), []
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if named:
        return decode_as(data, named), []
    text, assumed = _guessed(data)
    message = (
        f"The file is not UTF-8 (see line {line}), so it was read as {assumed}. "
        "If names look wrong, give its code page as `encoding`, such as cp1250."
    )
    return text, [Notice("encoding_assumed", message)]


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 8 > len(sample) and min(even, odd) * 8 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode_as(data: bytes, encoding: str) -> str:
    """Decode strictly, naming the line of a byte that does not fit."""
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        name = encoding.removesuffix("-sig")
        raise InputError(Fault(f"line {line} is not valid {name} text: {error.reason}", line=line)) from None


def _character_set(name: str) -> str:
    try:
        known = codecs.lookup(name.strip()).name
    except (LookupError, ValueError):
        known = ""
    if not _CHARACTER_SET.match(known):
        raise InputError(Fault(f"encoding: '{name}' is not a known character set, such as cp1252 or utf-8"))
    return known


def _guessed(data: bytes) -> tuple[str, str]:
    """The text, and what it was read as."""
    sound = data.decode(errors="ignore")
    stray_bytes = len(data) - len(sound.encode())
    if len(sound) - len(sound.encode("ascii", "ignore")) >= stray_bytes:
        escaped = data.decode(errors="surrogateescape")
        return escaped.translate(_STRAY_BYTES), f"UTF-8 with stray bytes in {_WESTERN}"
    code_page = _likely_code_page(data)
    try:
        return data.decode(code_page), code_page
    except UnicodeDecodeError:
        return data.decode("latin-1"), "latin-1"


def _likely_code_page(data: bytes) -> str:
    # A few accents cannot tell Latin code pages apart, but whole words of high bytes are another alphabet.
    word = _WORD_OF_HIGH_BYTES.search(data)
    if word is None:
        return _WESTERN
    from charset_normalizer import from_bytes

    start = data.rfind(b"\n", 0, word.start()) + 1
    lines = data[start : start + 16 * _SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    best = from_bytes(sample, cp_isolation=[_WESTERN, *_OTHER_ALPHABETS], preemptive_behaviour=False).best()
    return best.encoding if best else _WESTERN
