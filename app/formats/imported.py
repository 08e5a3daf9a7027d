"""What every network reader takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from app.domain.dispatch import Dispatch, Mode
from app.domain.errors import Notice
from app.domain.fields import Model, Text
from app.domain.money import CurrencyCode
from app.domain.network import Network
from app.series.history import History
from app.series.outages import Outage


class ReadOptions(Model):
    """What a file cannot say for itself. Each is a query parameter of an upload and a command-line flag."""

    areas: Literal["area", "zone"] = "area"
    """Which of a planning file's two groupings of buses gives the areas."""
    currency: CurrencyCode | None = None
    """For a file that names none. Absent: USD."""
    name: Text | None = None
    encoding: Text | None = None
    """Of a text file that has no byte-order mark and is not UTF-8, such as cp1252."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where a table leaves it in doubt."""
    interfaces: Literal["drop", "keep"] = "drop"
    """Those of a MATPOWER case, which MATPOWER too holds only when it is asked to."""


@dataclass(frozen=True, slots=True)
class ReadLimits:
    """How far an archive, a compressed matrix or an XML document may expand."""

    expanded_bytes: int = 1_000_000_000
    archive_members: int = 1000
    nesting_depth: int = 64
    parquet_bytes: int = 4 * 2**30
    """The numbers of a wide Parquet file of series, at 8 bytes each. They are kept on disk."""


@dataclass(frozen=True, slots=True)
class Imported:
    format: str
    network: Network
    dispatch: Dispatch | None = None
    """What a run uses when it gives none, as with a workbook of metered flows."""
    method: Mapping[str, Any] | None = None
    """What a run uses when it gives none, as from InfraFair's control workbook."""
    warnings: tuple[Notice, ...] = ()
    history: History | None = None
    """The uploads that `dispatch` is made of. Its series may then have gaps, which a window must leave out."""
    outages: tuple[Outage, ...] = ()
    """They hold for whatever periods a run has, and are no part of `dispatch`."""

    def in_mode(self, mode: Mode) -> "Imported":
        return self.with_settings({"mode": mode})

    def with_settings(self, settings: Mapping[str, Any]) -> "Imported":
        """These are fields of a dispatch, other than its periods and series."""
        if not settings:
            return self
        history = self.history and replace(
            self.history, settings=self.history.settings.model_copy(update=settings)
        )
        return replace(
            self, dispatch=(self.dispatch or Dispatch()).model_copy(update=settings), history=history
        )
