"""A report as a whole: headline figures and sections of blocks, as one HTML document."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import ClassVar, Protocol

from jinja2 import Environment, PackageLoader, StrictUndefined

from app.domain.errors import Notice
from app.web.reports.wording import figure


class Block(Protocol):
    macro: ClassVar[str]
    """The macro in blocks.html that draws it."""


@dataclass(frozen=True, slots=True)
class Headline:
    label: str
    value: str
    unit: str = ""
    note: str = ""


def headline(label: str, value: float | Decimal | None, unit: str, note: str = "") -> Headline | None:
    return None if value is None else Headline(label, figure(value), unit, note)


@dataclass(frozen=True, slots=True)
class Facts:
    macro: ClassVar[str] = "facts"
    rows: Sequence[tuple[str, str, str]]
    """Label, value and explanation."""


@dataclass(frozen=True, slots=True)
class Caution:
    macro: ClassVar[str] = "caution"
    text: str
    is_estimate: bool = False
    """Not shown. It is for programs written against release 0.1.0."""


@dataclass(frozen=True, slots=True)
class Section:
    """One whose blocks are all None is left out."""

    title: str
    lead: str
    blocks: Sequence[Block | None]
    anchor: str | None = None


@cache
def _style() -> str:
    return files("app.web.pages").joinpath("static/report.css").read_text(encoding="utf-8")


def style_source() -> str:
    """How a Content-Security-Policy names the one inline style of a report."""
    return f"'sha256-{b64encode(sha256(_style().encode()).digest()).decode()}'"


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("app.web.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


def render_page(
    *,
    kicker: str,
    title: str,
    lead: str,
    headlines: Iterable[Headline | None],
    sections: Iterable[Section],
    warnings: Sequence[Notice] = (),
    assumptions: Sequence[Notice] = (),
    footer: str = "",
    periods: int | None = None,
) -> str:
    return (
        _templates()
        .get_template("report.html")
        .render(
            kicker=kicker,
            title=title,
            lead=lead,
            headlines=[shown for shown in headlines if shown],
            sections=[section for section in sections if any(section.blocks)],
            warnings=warnings,
            assumptions=assumptions,
            footer=footer,
            periods=periods,
            style=_style(),
            style_source=style_source(),
        )
    )
