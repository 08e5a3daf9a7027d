"""Lists, a page at a time."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, TypeVar

from pydantic import Field
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

from app.domain.errors import Fault, InputError
from app.domain.fields import Model
from app.domain.table import Table

Item = TypeVar("Item")
Query = TypeVar("Query", bound="PageQuery")

EXAMPLE_ID = "example"
"""The id of the built-in network, run and study that the documentation's examples use. No list shows them."""


# Each `Page[...]` would search for its source in vain, at every start. So its subclasses need `description` too.
class Page(Model, Generic[Item], use_attribute_docstrings=False):
    rows: list[Item]
    next: str | None = Field(description="The `cursor` of the next page, or null on the last.")


_TablePage = Page[dict[str, Any]]


class PageQuery(Model):
    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    cursor: str | None = None
    """The `next` of the page before."""


def newest_first(
    session: Session,
    rows: Select[Any],
    row_id: InstrumentedAttribute[str],
    query: PageQuery,
    view: Callable[[Any], Item],
) -> Page[Item]:
    """A page of rows whose ids come from `new_id`."""
    if query.cursor:
        if len(query.cursor) != 32 or query.cursor.strip("0123456789abcdef"):
            raise bad_cursor()
        rows = rows.where(row_id < query.cursor)
    found = session.scalars(
        rows.where(~row_id.startswith(EXAMPLE_ID)).order_by(row_id.desc()).limit(query.limit + 1)
    ).all()
    last = getattr(found[query.limit - 1], row_id.key) if len(found) > query.limit else None
    return Page(rows=[view(row) for row in found[: query.limit]], next=last)


def every_row(page_of: Callable[[Query], Page[Item]], query: Query) -> list[Item]:
    rows = list((page := page_of(query)).rows)
    while page.next:
        rows += (page := page_of(query.model_copy(update={"cursor": page.next}))).rows
    return rows


def bad_cursor() -> InputError:
    return InputError(Fault("cursor: this is not the `next` of a page of this list", "/cursor"))


def cursor_numbers(cursor: str | None, count: int) -> list[int]:
    """The numbers of a cursor such as 3-120. Without a cursor they are 0."""
    parts = cursor.split("-") if cursor else ["0"] * count
    if len(parts) != count or not all(part.isascii() and part.isdigit() and len(part) < 16 for part in parts):
        raise bad_cursor()
    return [int(part) for part in parts]


def table_page(
    table: Table, limit: int, cursor: str | None, time_is_up: Callable[[], bool] = lambda: False
) -> _TablePage:
    """The cursor is a batch and a row in it, so no page works out the batches before it."""
    first_batch, first_row = cursor_numbers(cursor, 2)
    rows: list[dict[str, Any]] = []
    for number in range(first_batch, table.batch_count):
        if number > first_batch and time_is_up():
            return Page.model_construct(rows=rows, next=f"{number}-0")
        batch = table.batch(number)
        stop = first_row + limit - len(rows)
        rows += (dict(zip(table.columns, row, strict=True)) for row in batch[first_row:stop])
        if stop < len(batch):
            return Page.model_construct(rows=rows, next=f"{number}-{stop}")
        first_row = 0
    return Page.model_construct(rows=rows, next=None)
