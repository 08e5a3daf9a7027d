"""A PSS/E RAW file cut into sections of records."""

import re
from dataclasses import dataclass

from app.domain.errors import InputError
from app.formats.planning import fault_at

_HEADER = re.compile(
    r"(?:\s*+@![^\n]*+)*+\s*+[01](?:[ \t]*+,|[ \t])[ \t]*+\d++\.?\d*+[ \t]*+(?:[,/\n]|(?<=[ \t])\d)"
)
_FIELD = re.compile(r"""\s*+(?:/.*|('[^']*+'|"[^"]*+"|[^\s,/]++|(?=,))\s*+,?)""")
_SECTIONS_35 = (
    *("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area"),
    *("two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line", "zone"),
    *("inter-area transfer", "owner", "FACTS device", "switched shunt", "GNE device", "induction machine"),
)
_SECTIONS_33 = tuple(name for name in _SECTIONS_35 if name != "switching device")
_SECTIONS = {32: _SECTIONS_33[:-1], 33: _SECTIONS_33, 35: _SECTIONS_35}


@dataclass(slots=True)
class Record:
    line: int
    fields: list[str]

    def text(self, place: int, default: str = "") -> str:
        return (self.fields[place].strip("'\" ") if place < len(self.fields) else "") or default

    def number(self, place: int, default: float = 0.0) -> float:
        try:
            return float(self.text(place) or default)
        except ValueError:
            raise self.error(f"'{self.text(place)[:40]}' is not a number") from None

    def whole(self, place: int, default: int = 0) -> int:
        if not (number := self.number(place, default)).is_integer():
            raise self.error(f"'{self.text(place)[:40]}' is not a whole number")
        return int(number)

    def put(self, place: int, value: object) -> None:
        self.fields += [""] * (place + 1 - len(self.fields))
        self.fields[place] = str(value)

    def error(self, problem: str) -> InputError:
        return InputError(fault_at(self.line, problem))


@dataclass(slots=True)
class RawCase:
    header: Record
    version: int
    sections: dict[str, list[Record]]
    substations: list[Record]

    def records(self, section: str) -> list[Record]:
        return self.sections.get(section, [])

    def written(self) -> str:
        """The case with commas throughout and no comments, so that the library reads what was checked."""
        lines = [",".join(self.header.fields), "", "", *(["0"] if self.version == 35 else [])]
        for records in self.sections.values():
            lines += [*(",".join(record.fields) for record in records), "0"]
        return "\n".join([*lines, *(",".join(record.fields) for record in self.substations), "Q", ""])


def is_raw(text: str) -> bool:
    return _HEADER.match(text) is not None


def read_records(text: str) -> RawCase:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    start = next(place for place, (_, line) in enumerate(lines) if line.strip())
    header = _record(*lines[start])
    if (version := header.whole(2)) not in _SECTIONS:
        stated = f"is of version {version}" if version else "states no version"
        raise header.error(f"this PSS/E RAW file {stated}; versions 32, 33 and 35 are read")
    if header.whole(0):
        raise header.error("IC is 1, so this file holds changes to a case, and not a whole one")
    # Two lines of free text follow the header.
    records = [record for entry in lines[start + 3 :] if (record := _record(*entry)).fields]
    case = RawCase(header, version, {name: [] for name in _SECTIONS[version]}, [])
    pending = list(case.sections)
    in_preamble = version == 35 and bool(records) and not records[0].text(0).lstrip("0").isdigit()
    for record in records:
        if record.fields in (["Q"], ["q"]):
            return case
        if in_preamble:
            in_preamble = record.fields != ["0"]
        elif not pending:
            case.substations += [record] if version == 35 else []
        elif record.fields == ["0"]:
            pending.pop(0)
        else:
            case.sections[pending[0]].append(record)
    if "switched shunt" in pending:
        problem = f"the file ends in the {pending[0]} data, without a closing Q; it may be cut short"
        raise InputError(fault_at(records[-1].line if records else header.line, problem))
    return case


def _record(number: int, line: str) -> Record:
    fields = [
        f"'{text[1:-1]}'" if text.startswith('"') else text
        for text in _FIELD.findall(line.strip("\x1a").strip())
    ]
    while fields and not fields[-1]:
        fields.pop()
    return Record(number, fields)
