"""A report as a whole: headline figures and sections of blocks, as one HTML document."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import Any, ClassVar, Protocol, get_args

from jinja2 import Environment, PackageLoader, StrictUndefined
from pydantic import BaseModel

from app.domain.errors import Notice
from app.web.wording import figure, setting, words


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


@dataclass(frozen=True, slots=True)
class Section:
    """One whose blocks are all None is left out."""

    title: str
    lead: str
    blocks: Sequence[Block | None]
    anchor: str | None = None


def option_rows(model: type[BaseModel], values: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """The options that have a value, each with what its model says of it."""
    rows = []
    for name, field in model.model_fields.items():
        if name != "name" and (value := values.get(name)) not in (None, [], {}):
            kinds = (field.annotation, *get_args(field.annotation))
            is_choice = isinstance(value, str) and any(value in get_args(kind) for kind in kinds)
            meaning = (field.description or "").split(" Absent:")[0].replace("`", "")
            meaning = "" if meaning.startswith("Absent:") else meaning
            rows.append((words(name), words(value) if is_choice else setting(value), meaning))
    return rows


@cache
def _style() -> str:
    return files("app.web").joinpath("static/report.css").read_text(encoding="utf-8")


def style_source() -> str:
    """How a Content-Security-Policy names the one inline style of a report."""
    return f"'sha256-{b64encode(sha256(_style().encode()).digest()).decode()}'"


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("app.web"),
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
            footer=footer,
            periods=periods,
            style=_style(),
            style_source=style_source(),
        )
    )
