"""What is handed to pypowsybl, with what the file says that the library does not pass on."""

from dataclasses import dataclass, field

from app.domain.errors import Notice
from app.formats.planning import Draft
from app.formats.powsybl.links import RawVsc

CGMES_NEEDS = "A model needs its EQ, TP and SSH profiles and its boundary set, together in one zip."


@dataclass(slots=True)
class Source:
    format: str
    files: dict[str, bytes]
    """By name, in UTF-8. The library picks its importer by the names' endings."""
    draft: Draft = field(default_factory=Draft)
    text: str = ""
    """The upload, where it is one file of lines, to find a fault's line in."""
    bus_areas: dict[str, str] = field(default_factory=dict)
    """By PSS/E bus number, like the two sets below."""
    isolated_buses: set[str] = field(default_factory=set)
    buses_without_kv: set[str] = field(default_factory=set)
    blocked_links: set[str] = field(default_factory=set)
    """The names of VSC links that are out of service."""
    lengths_km: dict[str, float] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    vsc_links: dict[str, RawVsc | None] = field(default_factory=dict)
    """By name."""
    emergency_mw: dict[str, float] = field(default_factory=dict)
    """By a branch's id without its spaces."""
