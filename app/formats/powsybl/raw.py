"""Prepares a PSS/E RAW file. pypowsybl skips some records in silence: those are mended or refused here."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from app.domain.errors import Fault, InputError, refuse
from app.formats.imported import ReadOptions
from app.formats.planning import NOT_MODELLED, Remark, fault_at, positive, present
from app.formats.powsybl.links import RawVsc
from app.formats.powsybl.raw_records import RawCase, Record, read_records
from app.formats.powsybl.source import Source

_ISOLATED = 4
# Section: the fields that name a bus, and the most fields in a record before version 35 and from it.
_LAYOUTS = {
    "bus": (1, 13, 13),
    "load": (1, 14, 18),
    "fixed shunt": (1, 5, 5),
    "generator": (1, 28, 30),
    "branch": (2, 24, 34),
    "transformer": (3, 21, 22),
}
_ISOLATED_BUSES = Remark(
    "isolated_buses", "These buses are of type 4, so all that is on them is out of service"
)
_AT_NOMINAL = Remark(
    "constant_power_assumed",
    "The constant-current and constant-admittance loads at these buses are taken at 1 pu",
)
_NETTED = Remark("generation_netted", "Distributed generation is netted against the loads at these buses")
_LENGTHS = Remark("lengths_dropped", "The file gives no unit for lengths, so they were left out for branches")


def raw_source(text: str, options: ReadOptions) -> Source:
    case = read_records(text)
    source = Source("psse", {}, text=text)
    source.draft.base_mva = case.header.number(1)
    if not 0 < source.draft.base_mva < 1e9:
        raise case.header.error("the base MVA must be above 0")
    _switching_devices_as_branches(case)
    _read_groupings(case, source, options)
    refuse(chain(_identity_faults(case, set(source.bus_areas)), _unsupported_faults(case)))
    _fold_loads(case, source)
    source.emergency_mw = {name.replace(" ", ""): mw for name, mw in _emergency_ratings(case) if mw}
    vsc = case.records("VSC DC")
    for link, first, second in zip(vsc[::3], vsc[1::3], vsc[2::3], strict=False):
        source.vsc_links[link.text(0)] = RawVsc.of(first, second)
        if link.whole(1, 1) == 0:
            source.blocked_links.add(link.text(0))
    length = 25 if case.version == 35 else 15
    with_length = (branch for branch in case.records("branch") if branch.number(length))
    source.draft.remark(_LENGTHS, (f"L-{b.text(0)}-{b.text(1)}-{b.text(2, '1')}" for b in with_length))
    dropped = ("impedance correction", "owner", "inter-area transfer")
    source.draft.remark(NOT_MODELLED, (f"{section} data" for section in dropped if case.records(section)))
    source.files["case.raw"] = case.written().encode()
    return source


def _switching_devices_as_branches(case: RawCase) -> None:
    for device in case.records("switching device"):
        branch = Record(device.line, [*device.fields[:3]])
        # R, X, B, the name and RATE1; then the status.
        for place, value in enumerate((0, device.number(3, 0.0001), 0, "''", device.number(4)), 3):
            branch.put(place, value)
        branch.put(23, int(device.whole(16, 1) != 0))
        case.sections["branch"].append(branch)
    case.records("switching device").clear()


def _read_groupings(case: RawCase, source: Source, options: ReadOptions) -> None:
    by_zone = options.areas == "zone"
    for bus in case.records("bus"):
        number = str(bus.whole(0))
        source.bus_areas[number] = str(bus.whole(5 if by_zone else 4, 1))
        if bus.whole(3, 1) == _ISOLATED:
            source.isolated_buses.add(number)
            source.draft.remark(_ISOLATED_BUSES, [number])
        if bus.number(2) == 0:
            source.buses_without_kv.add(number)
    names = {str(row.whole(0)): row.text(1 if by_zone else 4) for row in case.records(options.areas)}
    used = dict.fromkeys(source.bus_areas.values())
    source.draft.areas = [present(id=area, name=names.get(area) or None) for area in used]


def _first_lines(case: RawCase, section: str) -> Iterator[Record]:
    records, place = case.records(section), 0
    while place < len(records):
        first = records[place]
        place += 1 if section != "transformer" else 5 if first.whole(2) else 4
        if place > len(records):
            raise first.error("this transformer lacks some of its lines")
        yield first


def _emergency_ratings(case: RawCase) -> Iterator[tuple[str, float | None]]:
    """The third rating, or else the second, of each branch and winding. The library reads only the first."""

    def of(record: Record, first_rating: int) -> float | None:
        for place in (first_rating + 2, first_rating + 1):
            with suppress(InputError):
                if rating_mw := positive(record.number(place)):
                    return rating_mw
        return None

    for line in case.records("branch"):
        yield f"L-{line.text(0)}-{line.text(1)}-{line.text(2, '1')}", of(line, 7 if case.version == 35 else 6)
    records = case.records("transformer")
    places = {record.line: place for place, record in enumerate(records)}
    for first in _first_lines(case, "transformer"):
        buses = [first.text(end) for end in range(3 if first.whole(2) else 2)]
        name, windings = "-".join(["T", *buses, first.text(3, "1")]), places[first.line] + 2
        for leg, ending in enumerate(("_1", "_2", "_3") if first.whole(2) else ("",)):
            yield name + ending, of(records[windings + leg], 3)


def _identity_faults(case: RawCase, buses: set[str]) -> Iterator[Fault]:
    for section, (ends, most_before_35, most_in_35) in _LAYOUTS.items():
        most = most_in_35 if case.version == 35 else most_before_35
        seen: dict[tuple[str, ...], int] = {}
        for record in _first_lines(case, section):
            # A minus sign marks the metered end.
            numbers = [str(abs(record.whole(place))) for place in range(ends)]
            record.fields[:ends] = numbers
            named = numbers[:2] if numbers[2:] == ["0"] else numbers
            key = (*sorted(named), "" if section == "bus" else record.text(ends, "1"))
            if len(record.fields) > most:
                problem = f"has {len(record.fields)} fields, and version {case.version} has {most} at most"
            elif unknown := [bus for bus in named if bus not in buses]:
                problem = f"is at bus {unknown[0]}, which does not exist"
            elif seen.setdefault(key, record.line) != record.line:
                problem = f"repeats that of line {seen[key]}"
            else:
                continue
            yield fault_at(record.line, f"this {section} record {problem}")


def _unsupported_faults(case: RawCase) -> Iterator[Fault]:
    """Equipment that moves active power, which the library would leave out."""
    in_service = {
        "multi-terminal DC line": [
            row for row in case.records("multi-terminal DC") if row.fields[0].startswith("'") and row.whole(4)
        ],
        "series FACTS device": [
            row for row in case.records("FACTS device") if row.whole(2) and row.whole(3, 1)
        ],
        "GNE device": case.records("GNE device")[:1],
        "induction machine": [row for row in case.records("induction machine") if row.whole(2, 1)],
    }
    for kind, records in in_service.items():
        for record in records:
            yield fault_at(
                record.line, f"the {kind} '{record.text(0)}' is not modelled; replace or remove it"
            )


def _fold_loads(case: RawCase, source: Source) -> None:
    for load in case.records("load"):
        p_mw, q_mvar, current_mw, current_mvar, admittance_mw, admittance_mvar = map(
            load.number, range(5, 11)
        )
        if current_mw or current_mvar or admittance_mw or admittance_mvar:
            source.draft.remark(_AT_NOMINAL, [load.text(0)])
            # YQ is negative for an inductive load.
            p_mw, q_mvar = p_mw + current_mw + admittance_mw, q_mvar + current_mvar - admittance_mvar
        if load.whole(16) and (load.number(14) or load.number(15)):
            source.draft.remark(_NETTED, [load.text(0)])
            p_mw, q_mvar = p_mw - load.number(14), q_mvar - load.number(15)
            load.put(16, 0)
        for place, value in enumerate((p_mw, q_mvar, 0, 0, 0, 0), 5):
            load.put(place, value)
