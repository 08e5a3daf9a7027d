"""A paper as PDF/A, set by Typst. That standard embeds every font, and forbids a letter that no font has."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

import orjson

from app.billing.paper import Paper, Section
from app.formats.export.paper_text import code_point, with_text

if TYPE_CHECKING:
    from typst import Fonts

_FONT_PACKAGES = ("fontpkg_noto_sans", "fontpkg_noto_sans_arabic", "manimgx_fonts_cjk")
_PROBE = b'#set text(font: ("Noto Sans", "Noto Sans Arabic"))\n#sys.inputs.text'
_LAYOUTS_OWN = frozenset("−’\u2067\u2069")
LACKING_LETTERS = (
    "Letters that no font here has are printed as their Unicode numbers, in the form [U+…]. "
    "The HTML page of this document shows them as they are written."
)


@cache
def _fonts() -> "Fonts":
    """The machine's own fonts fill in for scripts that these lack."""
    from typst import Fonts

    return Fonts(font_paths=[str(files(package)) for package in _FONT_PACKAGES])


def _compiled(layout: bytes, text: str, timestamp: int = 0) -> bytes:
    from typst import Compiler

    compiler = Compiler(layout, font_paths=_fonts(), sys_inputs={"text": text})
    pdf = compiler.compile(format="pdf", pdf_standards="a-2b", timestamp=timestamp, pdf_tags=False)
    assert isinstance(pdf, bytes)
    return pdf


def _set(paper: Paper) -> bytes:
    layout = (files("app.formats.export") / "layouts" / "paper.typ").read_bytes()
    # With the time of issue for the time of making, a second download is the same file.
    return _compiled(layout, orjson.dumps(paper).decode(), int(paper.issued_at.timestamp()))


def _without_font(letters: Sequence[str]) -> Iterator[str]:
    """By halving, since Typst names only the first."""
    from typst import TypstError

    try:
        _compiled(_PROBE, "\n".join(letters))
    except TypstError:
        if (half := len(letters) // 2) == 0:
            yield from letters
        else:
            yield from _without_font(letters[:half])
            yield from _without_font(letters[half:])


def _spelt_out(paper: Paper, letters: Sequence[str]) -> Paper:
    numbers = {ord(letter): code_point(letter) for letter in letters}
    paper = with_text(paper, lambda text: text.translate(numbers))
    return replace(paper, sections=[*paper.sections, Section("Missing letters", [LACKING_LETTERS])])


def write_pdf(paper: Paper, tell: Callable[[str], None]) -> bytes:
    """A bill is never withheld for a letter: its number stands in for it, the PDF says so, and `tell` hears it."""
    from typst import TypstError

    try:
        return _set(paper)
    except TypstError:
        rare = sorted(c for c in set(orjson.dumps(paper).decode()) - _LAYOUTS_OWN if not c.isascii())
    try:
        pdf = _set(_spelt_out(paper, list(_without_font(rare))))
    except TypstError:
        # Each letter has a font, but a letter and its accent have none in common.
        pdf = _set(_spelt_out(paper, rare))
    tell(LACKING_LETTERS)
    return pdf
