"""Which elements a table's keys name: by id, else by a unique name, else by area or by a branch's two buses."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

from app.domain.errors import listing
from app.domain.network import Area, Branch, Bus, Generator, Load, Network
from app.formats.tabular.cells.text import KnownIds, Raw, plain_text, shown
from app.formats.tabular.sheet import Sheet

MatchBy = Literal["id", "name", "area", "buses"]
UNKNOWN_KEY_CURE = "Mend the key, or set other_ids to ignore"
_BETWEEN_BUSES = re.compile(r"\s*(?:->|=>|→|–|[->_/:|])\s*|\s+(?:to|nach)\s+")


class Match(NamedTuple):
    by: MatchBy
    shares: tuple[tuple[str, float], ...] = ()
    """Each element, and what the key's value is multiplied by for it."""
    problem: str | None = None
    """Why the key cannot be used, though it is known."""

    @classmethod
    def one(cls, by: MatchBy, element: str) -> "Match":
        return cls(by, ((element, 1.0),))


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


class Elements:
    """Those of one kind. `quantity` says how an area's value, or that of a branch named backwards, is taken."""

    def __init__(self, network: Network, kind: str, quantity: str | None = None) -> None:
        listed = {area.id: area for area in network.areas}
        kinds: dict[str, Sequence[Area | Bus | Branch | Generator | Load]] = {
            "generator": network.generators,
            "load": network.loads,
            "generator or load": (*network.generators, *network.loads),
            "branch": network.branches,
            "bus": network.buses,
            "area": [listed.get(area) or Area(id=area) for area in network.area_ids]
            if kind == "area"
            else (),
        }
        self._network, self.kind, self._quantity, self._all = network, kind, quantity, kinds[kind]
        self.ids = KnownIds(kind, (element.id for element in self._all))

    def __contains__(self, cell: Raw) -> bool:
        return bool(self.ways(cell))

    @cached_property
    def _by_name(self) -> dict[str, list[Area | Bus | Branch | Generator | Load]]:
        named: dict[str, list[Area | Bus | Branch | Generator | Load]] = {}
        for element in self._all:
            if element.name and element.name.strip():
                named.setdefault(_folded(element.name), []).append(element)
        return named

    @cached_property
    def _areas(self) -> "Elements":
        return Elements(self._network, "area")

    @cached_property
    def buses(self) -> "Elements":
        return Elements(self._network, "bus")

    @cached_property
    def _by_ends(self) -> dict[frozenset[str], list[Branch]]:
        joined: dict[frozenset[str], list[Branch]] = {}
        for branch in self._network.branches:
            joined.setdefault(frozenset((branch.from_bus, branch.to_bus)), []).append(branch)
        return joined

    def ways(self, cell: Raw, *, any_case: bool = False) -> dict[MatchBy, Match]:
        """Every way in which the cell names elements, in the order of preference. A heading may be in `any_case`."""
        ways: dict[MatchBy, Match] = {}
        text = plain_text(cell)
        if found := self.ids.find(cell) if cell in self.ids else any_case and self.ids.in_other_case(cell):
            ways["id"] = Match.one("id", found)
        if named := self._by_name.get(_folded(text)):
            ids = [e.id for e in [e for e in named if (e.name or "").strip() == text] or named]
            problem = f"{shown(cell)} is the name of {listing(ids)}: use an id"
            ways["name"] = Match("name", problem=problem) if ids[1:] else Match.one("name", ids[0])
        if self._quantity in ("p_mw", "q_mvar", "price") and (area := self._areas.only(cell, any_case)):
            ways["area"] = self._in_area(area)
        if self.kind == "branch" and not ways and len(text) < 500:
            ends = {
                (self.buses.only(text[: mark.start()]), self.buses.only(text[mark.end() :]))
                for mark in _BETWEEN_BUSES.finditer(text)
            }
            if len(pairs := [(a, b) for a, b in ends if a and b and self.between(a, b)]) == 1:
                ways["buses"] = self.one_between(*pairs[0])
        return ways

    def only(self, cell: Raw, any_case: bool = False) -> str | None:
        """The one element that the cell names, if it does."""
        best = next(iter(self.ways(cell, any_case=any_case).values()), None)
        return best.shares[0][0] if best and best.shares else None

    def between(self, one_end: str, other_end: str) -> list[Branch]:
        """In the network's order."""
        return self._by_ends.get(frozenset((one_end, other_end)), [])

    def one_between(self, from_bus: str, to_bus: str) -> Match:
        if len(branches := self.between(from_bus, to_bus)) != 1:
            joining = (
                f"the branches {listing([b.id for b in branches])} all join"
                if branches
                else "no branch joins"
            )
            cure = ": name one by its id" if branches else ""
            return Match("buses", problem=f"{joining} the buses '{from_bus}' and '{to_bus}'{cure}")
        backwards = self._quantity in ("flow_mw", "shift_deg") and branches[0].from_bus != from_bus
        return Match("buses", ((branches[0].id, -1.0 if backwards else 1.0),))

    def _in_area(self, area: str) -> Match:
        buses = dict.fromkeys(bus.id for bus in self._network.buses if bus.area == area)
        if self._quantity == "price":
            shares = tuple((bus, 1.0) for bus in buses)
            return Match("area", shares, None if shares else f"area '{area}' has no bus")
        loads = [load for load in self._network.loads if load.in_service and load.bus in buses]
        if len(loads) == 1:
            return Match.one("area", loads[0].id)
        total_mw = math.fsum(load.p_mw or 0 for load in loads)
        if unsized := [load.id for load in loads if load.p_mw is None]:
            return Match(
                "area", problem=f"area '{area}' is spread by p_mw, which the loads {listing(unsized)} lack"
            )
        if total_mw <= 0:
            return Match("area", problem=f"area '{area}' has no loads in service with a p_mw to spread it by")
        return Match("area", tuple((load.id, (load.p_mw or 0) / total_mw) for load in loads))

    def unknown(self, cell: Raw, by: MatchBy | None = None) -> str:
        """Why a key matches nothing."""
        if by not in (None, "id"):
            return f"no {self.kind} is matched by {shown(cell)}, with match_by {by}"
        try:
            self.ids.find(cell)
        except ValueError as error:
            return str(error)
        return f"there is no {self.kind} {shown(cell)}"


def chosen_matches(
    sheet: Sheet, keys: Sequence[Raw], ways: Sequence[dict[MatchBy, Match]], by: MatchBy | None
) -> list[Match | None]:
    """For the keys of one table. Ids that are also other elements' names must not be taken for granted."""
    if by is not None:
        return _said(sheet, [found.get(by) for found in ways])
    best = [next(iter(found.values()), None) for found in ways]
    other: MatchBy
    for other in ("name", "area"):
        keyed = [(plain_text(k), m, w.get(other)) for k, m, w in zip(keys, best, ways, strict=True) if m]
        as_other = [text for text, match, _ in keyed if match.by == other]
        as_ids = [
            (text, also) for text, m, also in keyed if m.by == "id" and (not also or also.shares != m.shares)
        ]
        in_doubt = [text for text, also in as_ids if also]
        if as_other and (as_ids if other == "name" else in_doubt):
            sheet.fault(
                f"the keys match partly as ids ({listing([text for text, _ in as_ids], 3)}) "
                f"and partly as {other}s ({listing(as_other, 3)})",
                cure=f"Set match_by to id or {other}, or say in columns what each is",
            )
            sheet.reading.refuse()
        if in_doubt and len(in_doubt) == len(as_ids):
            message = (
                f"The keys of {sheet.label} were read as ids. As {other}s they would mean other elements"
            )
            sheet.reading.warn("keys_ambiguous", f"{message}: if so, set match_by to {other}.")
    return _said(sheet, best)


def _said(sheet: Sheet, matches: list[Match | None]) -> list[Match | None]:
    if any(match and match.by == "area" and match.shares for match in matches):
        how = "a load's MW by its p_mw, and a price to every bus"
        sheet.reading.warn("spread_over_area", f"The values of areas in {sheet.label} were spread: {how}.")
    if any(match and match.by == "buses" and match.shares and match.shares[0][1] < 0 for match in matches):
        message = f"Some values of {sheet.label} are named against their branch's direction, so their sign was turned."
        sheet.reading.warn("flow_reversed", message)
    return matches


def warn_left_out(sheet: Sheet, keys: list[str]) -> None:
    if keys:
        sheet.reading.warn("rows_ignored", f"Left out the rows of {listing(keys)} in {sheet.label}.")
