"""The headings that operators give to the columns of a series."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from app.formats.tabular.cells.text import Raw, is_blank, key
from app.formats.tabular.cells.time_parts import is_dated, range_parts
from app.formats.tabular.cells.zones import ZONE_WORDS, NamedZone, named_zone, split_zone
from app.formats.tabular.layout.schema import QUANTITIES
from app.formats.tabular.records import by_key
from app.formats.tabular.sheet import is_units_row
from app.formats.tabular.sources.header import HeaderFinder

Marks = Literal["start", "end"]

_STARTS = "start starts starting begin beginning from von ab anfang beginn debut début inicio hb"
_ENDS = "end ends ending ended to bis ende until through fin he"
# In the order in which they decide what a heading of several such words is.
_KINDS = {
    "period": "period periode période periodo sp isp ptu mtu viertelstunde quarterhour quarter halfhour",
    "interval": "interval intervall",
    "hour": "hour hours hr hrs he hb stunde stunden heure heures hora ora",
    "time": "time timestamp datetime stamp zeit uhrzeit zeitstempel zeitpunkt zeitraum horodate",
    "date": "date dt datum fecha data day tag jour",
}
_FILLERS = (
    "of at the and und local lokal orts prevailing delivery liefer oper operating opr trading trade market mkt "
    "settlement sett valid number num no nr id index reading read meter ablese dk"
)
_ZONE_KEYS = {key(word): word for word in ZONE_WORDS}
_WORDS = sorted(
    {*f"{_STARTS} {_ENDS} {_FILLERS} {' '.join(_KINDS.values())}".split(), *_ZONE_KEYS}, key=len, reverse=True
)
_WHOLE_HEADINGS = {
    **dict.fromkeys(("year", "yr", "jahr"), "year"),
    **dict.fromkeys(("month", "mo", "monat"), "month"),
    **dict.fromkeys(("minute", "min"), "minute"),
    **dict.fromkeys(("timezone", "tz", "zeitzone", "zeitzonevon"), "time_zone"),
    "zeitzonebis": "end_time_zone",
    **dict.fromkeys(
        ("dstflag", "dst", "isdst", "repeatedhourflag", "repeatedhour", "repeathourflag", "sommerzeit"),
        "repeated_hour",
    ),
}
_FORMAT_IN_BRACKETS = re.compile(r"[(\[][^()\[\]]*(?:yy|dd|hh|jj|\d)[^()\[\]]*[)\]]", re.IGNORECASE)
_LONGEST_HEADING = 60

OWN_ID_HEADINGS = ("id", "element", "participant", "generator", "load", "branch", "bus", "area")
_OTHER_IDS = """
    name meter meterid meterpoint mpan nmi zählpunkt zaehlpunkt marktlokation messlokation node nodeid pnode
    pnodeid pnodename ptid settlementpoint settlementpointname settlementlocation location locationid
    locationname zone zonename loadzone loadarea pricearea tacareaname areaname mapcode region regionid duid
    bmunit bmunitid resource resourcename unitid unitname busid busname loadid generatorid branchid line
    customer site
"""
_POWERS = """
    load demand totalload totaldemand actualload actualtotalload integratedload operationaldemand scadavalue
    generation actualgeneration output consumption energy power netzlast last lastgang verbrauch erzeugung
    leistung wirkleistung energie energiemenge
"""
_PRICES = "lmp lbmp rrp spp settlementpointprice totallmpda totallmprt dayahead dayaheadprice spotprice preis"
ID_HEADINGS = frozenset([*OWN_ID_HEADINGS, *_OTHER_IDS.split()])
QUANTITY_HEADINGS = by_key(QUANTITIES)
VALUE_HEADINGS = {
    **dict.fromkeys(_POWERS.split(), "p_mw"),
    **dict.fromkeys(_PRICES.split(), "price"),
    **dict.fromkeys(("flow", "physicalflow"), "flow_mw"),
}
PLAIN_VALUE_HEADINGS = frozenset(["value", "wert", "messwert", "menge", "reading", "volume"])
# What exports say beside their values. Each is left out with a warning.
_DESCRIPTIVE = """
    periodtype settlementpointtype nercregion mktregion isverified voltage equipment type rowiscurrent
    versionnbr systemenergypriceda systemenergypricert congestionpriceda congestionpricert marginallosspriceda
    marginallosspricert marginalcostlosses marginalcostcongestion mlc mcc mec baa nodeidxml marketrunid lmptype
    xmldataitem pnoderesmrid grptype pos group label loadtype executiontype sequence dataset resolution
    resolutioncode currency forecastactualindicator
"""
DESCRIPTIVE_HEADINGS = frozenset(_DESCRIPTIVE.split())


class TimeHeading(NamedTuple):
    kind: str
    """One of `_KINDS` or of the values of `_WHOLE_HEADINGS`."""
    marks: Marks | None = None
    zone: NamedZone | None = None


@lru_cache(maxsize=4096)
def _words(heading_key: str) -> tuple[str, ...] | None:
    """The heading as words of time, if it has no others."""
    if not heading_key:
        return ()
    for word in _WORDS if len(heading_key) <= _LONGEST_HEADING else ():
        if heading_key.startswith(word) and (rest := _words(heading_key[len(word) :])) is not None:
            return word, *rest
    return None


def _marks(words: Sequence[str]) -> Marks | None:
    starts, ends = (not set(words).isdisjoint(known.split()) for known in (_STARTS, _ENDS))
    return None if starts == ends else "start" if starts else "end"


def time_heading(title: Raw) -> TimeHeading | None:
    """'Hour Ending', 'interval_end_utc', 'Datum von', 'MTU (CET/CEST)'."""
    if not isinstance(title, str):
        return None
    text, zone = split_zone(title)
    if whole := _WHOLE_HEADINGS.get(heading_key := key(_FORMAT_IN_BRACKETS.sub("", text))):
        return TimeHeading(whole)
    words = _words(heading_key) or ()
    zone = zone or next((named_zone(_ZONE_KEYS[word]) for word in words if word in _ZONE_KEYS), None)
    kind = next((kind for kind, known in _KINDS.items() if not set(words).isdisjoint(known.split())), None)
    if kind is None and _marks(words) is None and not (zone and not heading_key):
        return None
    return TimeHeading(kind or "time", _marks(words), zone)


def loose_time_heading(title: Raw) -> TimeHeading:
    """What an unknown heading over timestamps says: 'Meter read end (UTC)'."""
    text, zone = split_zone(title if isinstance(title, str) else "")
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    return TimeHeading("time", _marks([word for word in words if word not in ("to", "he", "ab")]), zone)


class SeriesVocabulary(HeaderFinder):
    """The header is the row over the first times and numbers, whatever a title says."""

    def __init__(self, more: frozenset[str] = frozenset()) -> None:
        self._known = more | ID_HEADINGS | PLAIN_VALUE_HEADINGS | {"quantity", *QUANTITY_HEADINGS}

    def __contains__(self, heading_key: object) -> bool:
        return isinstance(heading_key, str) and (heading_key in self._known or heading_key in TIME_HEADINGS)

    def header_among(self, rows: Sequence[Sequence[Raw]]) -> int | None:
        for first in range(len(rows)):
            if (column := dated_column(rows[first])) is None:
                continue
            header = first - 1
            while header > 0 and _is_blank_reading(rows[header], column):
                header -= 1
            if header > 0 and _stands_under(rows[header], rows[header - 1]):
                header -= 1
            headed = header >= 0 and column < len(rows[header]) and time_heading(rows[header][column])
            if headed or first + 1 == len(rows) or dated_column(rows[first + 1]) is not None:
                return max(header, 0)
        return None


class _TimeHeadings:
    def __contains__(self, heading_key: object) -> bool:
        return isinstance(heading_key, str) and time_heading(heading_key) is not None


TIME_HEADINGS = _TimeHeadings()
_FIGURE = re.compile(r"\(?[-+−]?[\d.,' ]*\d[\d.,]*(?:e[-+]?\d+)?\)?[-%]?", re.IGNORECASE)


def is_figure(cell: Raw) -> bool:
    return isinstance(cell, float) or (
        isinstance(cell, str) and _FIGURE.fullmatch(cell.strip()[:40]) is not None
    )


def _has_date(cell: Raw) -> bool:
    return is_dated(parts[0] if (parts := range_parts(cell)) else cell)


def dated_column(cells: Sequence[Raw]) -> int | None:
    """Where a row has its date, if it has a number as well."""
    column = next((column for column, cell in enumerate(cells[:20]) if _has_date(cell)), None)
    others = (cell for place, cell in enumerate(cells) if place != column)
    return column if column is not None and any(map(is_figure, others)) else None


def _is_blank_reading(cells: Sequence[Raw], column: int) -> bool:
    return column < len(cells) and _has_date(cells[column])


def _stands_under(units: Sequence[Raw], header: Sequence[Raw]) -> bool:
    headed = len(header) >= len(units) and not any(
        is_blank(title) and not is_blank(unit) for title, unit in zip(header[1:], units[1:], strict=False)
    )
    return headed and is_units_row(units, header, TIME_HEADINGS)
