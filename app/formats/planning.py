"""What the readers of planning files share: rows that become a network, and warnings gathered by kind."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from app.domain.errors import Notice, listing
from app.domain.fields import UNLIMITED_MW
from app.domain.network import Network
from app.domain.parsing import parse
from app.formats.imported import Imported, ReadOptions

Row: TypeAlias = dict[str, Any]
_NAMES_IN_NOTICE = 8


@dataclass(frozen=True, slots=True)
class Remark:
    """A kind of warning. The elements that it applies to are listed after `text`."""

    code: str
    text: str


HVDC_LOSSES = Remark("hvdc_losses_dropped", "HVDC is lossless here, so the losses of these links are dropped")
HVDC_COSTS = Remark("hvdc_costs_dropped", "The costs of using these HVDC links are dropped")
REACTIVE_COSTS = Remark("reactive_costs_dropped", "The reactive power costs of these generators are dropped")
NOT_MODELLED = Remark("data_dropped", "These parts of the file are not modelled and were left out")


@dataclass(slots=True)
class Draft:
    """A network under construction, in the product's JSON form."""

    base_mva: float = 100.0
    name: str | None = None
    areas: list[Row] = field(default_factory=list)
    buses: list[Row] = field(default_factory=list)
    branches: list[Row] = field(default_factory=list)
    generators: list[Row] = field(default_factory=list)
    loads: list[Row] = field(default_factory=list)
    _remarks: defaultdict[Remark, list[str]] = field(default_factory=lambda: defaultdict(list))

    def remark(self, kind: Remark, names: Iterable[str]) -> None:
        self._remarks[kind].extend(names)

    def finish(self, file_format: str, options: ReadOptions) -> Imported:
        raw = present(
            name=options.name or self.name,
            currency=options.currency,
            base_mva=self.base_mva,
            areas=self.areas,
            buses=self.buses,
            branches=self.branches,
            generators=self.generators,
            loads=self.loads,
        )
        warnings = tuple(
            Notice(kind.code, f"{kind.text}: {listing(list(dict.fromkeys(names)), _NAMES_IN_NOTICE)}.")
            for kind, names in self._remarks.items()
            if names
        )
        return Imported(file_format, parse(Network, raw), warnings=warnings)


def present(**fields: Any) -> Row:
    """A row without the fields that are None."""
    return {name: value for name, value in fields.items() if value is not None}


def finite(value: float | None) -> float | None:
    """A figure that the file gives; NaN and infinity stand for one that it does not."""
    return value if value is not None and math.isfinite(value) else None


def limit(value: float | None) -> float | None:
    """A limit that binds; NaN and huge figures stand for none."""
    return value if value is not None and abs(value) < UNLIMITED_MW else None


def hvdc_range(low_mw: float | None, high_mw: float | None) -> Row:
    """The fields of an HVDC branch whose flow may lie between two limits."""
    low_mw, high_mw = limit(low_mw), limit(high_mw)
    rating_mw = None if low_mw is None or high_mw is None else max(abs(low_mw), abs(high_mw)) or None
    return present(kind="hvdc", flow_min_mw=low_mw, flow_max_mw=high_mw, rating_mw=rating_mw)
