"""A paper as PDF/A, set by Typst. That standard embeds every font, and forbids a letter that no font has."""

import re
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

import orjson

from app.billing.paper import Paper
from app.domain.errors import Fault, InputError

if TYPE_CHECKING:
    from typst import Fonts

_FONT_PACKAGES = ("fontpkg_noto_sans", "fontpkg_noto_sans_arabic", "manimgx_fonts_cjk")
_NO_GLYPH = re.compile(r"could not be displayed|disallowed codepoint")


class UnprintableError(InputError):
    """Text that no font can show."""

    code = "unprintable"


@cache
def _fonts() -> "Fonts":
    """The machine's own fonts fill in for scripts that these lack."""
    from typst import Fonts

    return Fonts(font_paths=[str(files(package)) for package in _FONT_PACKAGES])


def write_pdf(paper: Paper) -> bytes:
    from typst import Compiler, TypstError

    layout = (files("app.formats.export") / "layouts" / "paper.typ").read_bytes()
    compiler = Compiler(layout, font_paths=_fonts(), sys_inputs={"paper": orjson.dumps(paper).decode()})
    try:
        # With the time of issue for the time of making, a second download is the same file.
        issued = int(paper.issued_at.timestamp())
        pdf = compiler.compile(format="pdf", pdf_standards="a-2b", timestamp=issued, pdf_tags=False)
    except TypstError as error:
        if not _NO_GLYPH.search(error.message):
            raise
        cure = "Use format=html, or install a font with these letters on the server and restart it"
        problem = error.message.split(", PDF/A")[0]
        raise UnprintableError(Fault(f"the PDF would lack letters ({problem}). {cure}")) from None
    assert isinstance(pdf, bytes)
    return pdf
