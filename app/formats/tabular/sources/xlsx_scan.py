"""What the workbook library does not tell: how far a sheet would expand, and which blanks hide something."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from app.formats.tabular.cells.text import Unreadable

_SAMPLE_BYTES = 100_000
_MOST_BOXES = 20
_PREFIXED_CELL = re.compile(rb":c[\s>/]")
_ATTRIBUTES = rb'(?: (?:s|t|cm|vm|ph)="\w*")*'
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,7})"' + _ATTRIBUTES + rb">")
_REFERENCE_AND_NOTHING = rb'[A-Z]{1,3}[0-9]{1,7}"' + _ATTRIBUTES + rb" ?/>"
_ERROR_OR_BARE_FORMULA = (
    re.compile(rb' t="e"'),
    re.compile(rb"</f>(?!<v>[^<])"),
    re.compile(rb"<f\b[^>]*/>(?!<v>[^<])"),
)
_REFERENCE = re.compile(r"([A-Za-z]{1,3})([0-9]{1,7})")
NO_RESULT = "the cell holds a formula with no saved result: open the workbook in a spreadsheet and save it"


@dataclass
class Scan:
    rows: int = 0
    columns: int = 0
    text_bytes: int = 0
    """At most this much shared text is copied into the cells."""
    unreadable: dict[tuple[int, int], Unreadable] = field(default_factory=dict)
    """By row and column, from 0."""


def scan_sheet(xml: bytes, text_sizes: list[int], text_limit: int) -> Scan:
    """Raises ValueError or ExpatError for XML that no spreadsheet writes."""
    scan = _quick_scan(xml)
    if scan is not None:
        scan.text_bytes = xml.count(b' t="s"') * max(text_sizes, default=0)
        if scan.text_bytes <= text_limit:
            return scan
    walk = _Walk(text_sizes)
    parser = xml_parser()
    parser.StartElementHandler, parser.EndElementHandler = walk.start, walk.end
    parser.CharacterDataHandler = walk.text
    parser.Parse(xml, True)
    return walk.scan


def shared_text_sizes(xml: bytes) -> list[int]:
    sizes = [len(item) for item in re.split(rb"</(?:[^\s<>:]+:)?si\s*>", xml)]
    # An end tag could hide in these, or an empty item shift the rest; then take every text for the longest.
    if b"<!" in xml or b"<?" in xml[5:] or re.search(rb"si\s*/>", xml):
        return [len(xml)] * len(sizes)
    return sizes


def elements(xml: bytes, tag: str) -> list[dict[str, str]]:
    """The attributes of each element with this name, all without their prefixes."""
    found = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] == tag:
            found.append({attribute.rpartition(":")[2]: value for attribute, value in attributes.items()})

    parser = xml_parser()
    parser.StartElementHandler = start
    parser.Parse(xml, True)
    return found


def xml_parser() -> expat.XMLParserType:
    def refuse_doctype(*_: object) -> None:
        raise ValueError("its XML declares a document type")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse_doctype
    return parser


def _quick_scan(xml: bytes) -> Scan | None:
    """The extent, if every cell is written in the usual way and none hides anything.

    The two ends of the sheet suggest a box, and one search finds whether any cell stands outside it.
    """
    if _PREFIXED_CELL.search(xml) or any(pattern.search(xml) for pattern in _ERROR_OR_BARE_FORMULA):
        return None
    cells = _FILLED_CELL.findall(xml[-_SAMPLE_BYTES:])
    letters, digits, position = "A", "1", 0
    for _ in range(_MOST_BOXES):
        cells += _FILLED_CELL.findall(xml, position, position + _SAMPLE_BYTES)
        letters = max([letters, *(cell[0].decode() for cell in cells)], key=lambda text: (len(text), text))
        digits = str(max([int(digits), *(int(cell[1]) for cell in cells)]))
        inside = (_at_most(letters, "A", "Z") + _at_most(digits, "0", "9")).encode()
        usual = rb' r="(?:' + inside + b'"' + _ATTRIBUTES + b">|" + _REFERENCE_AND_NOTHING + b")"
        if (outside := re.compile(rb"<c(?=[\s>/])(?!" + usual + b")").search(xml, position)) is None:
            return Scan(int(digits), _column_number(letters))
        position, cells = outside.start(), []
        if not _FILLED_CELL.match(xml, position):
            break
    return None


def _at_most(most: str, lowest: str, highest: str) -> str:
    """A pattern for the column letters, or the row digits, up to `most`."""
    every = f"[{lowest}-{highest}]"
    forms = [f"{every}{{1,{len(most) - 1}}}"] if len(most) > 1 else []
    for place, sign in enumerate(most):
        if sign > lowest:
            forms.append(f"{most[:place]}[{lowest}-{chr(ord(sign) - 1)}]{every * (len(most) - place - 1)}")
    return f"(?:{'|'.join([*forms, most])})"


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


class _Walk:
    """Follows a sheet's XML element by element. A cell without a reference comes after the one before."""

    def __init__(self, text_sizes: list[int]) -> None:
        self.scan = Scan()
        self._text_sizes = text_sizes
        self._longest_text = max(text_sizes, default=0)
        self._row = self._cell_row = self._column = 0
        self._type = self._inside = self._value = ""
        self._children: set[str] = set()

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._inside = name.rpartition(":")[2]
        if self._inside == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif self._inside == "c":
            self._cell_row, self._column = self._row, self._column + 1
            if "r" in attributes:
                if (reference := _REFERENCE.fullmatch(attributes["r"])) is None:
                    raise ValueError(f"'{attributes['r'][:20]}' is not a cell")
                self._cell_row, self._column = int(reference[2]), _column_number(reference[1])
            self._type, self._value, self._children = attributes.get("t", "n"), "", set()
        else:
            self._children.add(self._inside)

    def text(self, data: str) -> None:
        if self._inside == "v":
            self._value += data

    def end(self, name: str) -> None:
        self._inside = ""
        if name.rpartition(":")[2] != "c" or not self._children:
            return
        scan, place = self.scan, (self._cell_row - 1, self._column - 1)
        scan.rows, scan.columns = max(scan.rows, self._cell_row), max(scan.columns, self._column)
        if self._type == "e":
            scan.unreadable[place] = Unreadable(f"the cell holds the spreadsheet error {self._value[:20]}")
        elif self._type == "s":
            listed = self._value.isdecimal() and int(self._value) < len(self._text_sizes)
            scan.text_bytes += self._text_sizes[int(self._value)] if listed else self._longest_text
        elif "f" in self._children and not self._value:
            gives_empty_text = self._type == "str" and "v" in self._children
            if not gives_empty_text and "is" not in self._children:
                scan.unreadable[place] = Unreadable(NO_RESULT)
