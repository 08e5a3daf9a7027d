"""Prepares XIIDM and CGMES documents. None reaches pypowsybl with a DOCTYPE, and so none with an entity."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.parsers import expat

from app.domain.errors import Fault, InputError
from app.formats.imported import ReadLimits
from app.formats.planning import Remark, positive
from app.formats.powsybl.source import CGMES_NEEDS, Source
from app.formats.text import decode_text, unicode_encoding

_DECLARATION = re.compile(r"\s*+(?:<\?xml\s[^>]*+>)?")
_DECLARED_ENCODING = re.compile(rb"""\s*+<\?xml\s[^>]*?encoding\s*+=\s*+["']([\w.-]++)""")
_XML_START = re.compile(r"\s*+<[?!A-Za-z]")
_SAMPLE_BYTES = 1024
_LOAD_CLASSES = (" EnergyConsumer", " ConformLoad", " NonConformLoad", " StationSupply")
_NO_POWER = Remark(
    "load_assumed", "No SSH profile gives these loads their power, so they may be read as 0 MW"
)


def is_xml(data: bytes) -> bool:
    sample = data[:_SAMPLE_BYTES]
    return _XML_START.match(sample.decode(unicode_encoding(sample) or "latin-1", "ignore")) is not None


def xml_source(documents: Mapping[str, bytes], encoding: str | None, limits: ReadLimits) -> Source | None:
    """One XIIDM document, or the profiles of a CGMES model. None if they are neither."""
    source = Source("cgmes", {})
    networks, facts = [], _CgmesFacts(source.lengths_km)
    for path, data in documents.items():
        declared = _DECLARED_ENCODING.match(data)
        named = declared[1].decode() if declared and declared[1].upper() != b"UTF-8" else encoding
        text, notices = decode_text(data, named)
        source.notices += notices
        # The library gets the very bytes that were checked, whatever encoding the upload declared.
        declaration = _DECLARATION.match(text)
        start = declaration.end() if declaration else 0
        content = ("\n" * text.count("\n", 0, start) + text[start:]).encode()
        namespace, _, root = _Scan(path, limits, facts).root_of(content).rpartition(" ")
        content = b'<?xml version="1.0" encoding="UTF-8"?>' + content
        if root == "network" and "iidm" in namespace:
            networks.append(content)
        elif root == "RDF" and content not in source.files.values():
            name = re.sub(r"[^\w-]", "_", path.rpartition("/")[2].rpartition(".")[0], flags=re.ASCII)
            source.files[f"{name[:100]}_{len(source.files)}.xml"] = content
    if len(networks) + bool(source.files) > 1:
        raise InputError(Fault("the archive holds more than one network; upload them one at a time"))
    facts.check_loads(source)
    if networks:
        source.format, source.files = "xiidm", {"case.xiidm": networks[0]}
    return source if source.files else None


@dataclass(slots=True)
class _CgmesFacts:
    """What the library does not tell: it drops lengths, and takes a load without a figure as 0 MW."""

    lengths_km: dict[str, float]
    loads: dict[str, None] = field(default_factory=dict)
    loads_with_power: set[str] = field(default_factory=set)

    def check_loads(self, source: Source) -> None:
        if self.loads and not self.loads_with_power:
            raise InputError(Fault(f"the CGMES model gives no load its power. {CGMES_NEEDS}"))
        source.draft.remark(_NO_POWER, (load for load in self.loads if load not in self.loads_with_power))


class _Scan:
    """One pass over a document."""

    def __init__(self, path: str, limits: ReadLimits, facts: _CgmesFacts) -> None:
        self._where = f"'{path}', " if path else ""
        self._deepest, self._facts = limits.nesting_depth, facts
        self._root, self._depth, self._object_id = "", 0, ""
        self._length: list[str] | None = None
        self._parser = expat.ParserCreate("utf-8", " ")
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._open
        self._parser.EndElementHandler = self._close

    def root_of(self, content: bytes) -> str:
        """The root element's namespace and name, with a space between."""
        try:
            self._parser.Parse(content, True)
        except expat.ExpatError as error:
            raise self._error(f"not valid XML: {expat.ErrorString(error.code)}") from None
        return self._root

    def _error(self, problem: str) -> InputError:
        line = self._parser.CurrentLineNumber
        return InputError(Fault(f"{self._where}line {line}: {problem}", line=line))

    def _refuse_doctype(self, *_: object) -> None:
        raise self._error("XML with a DOCTYPE or entities is not read")

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        self._root = self._root or name
        self._depth += 1
        if self._depth > self._deepest:
            raise self._error(f"the XML is nested deeper than the limit of {self._deepest} levels")
        if self._depth == 2:
            ids = (value for key, value in attributes.items() if key.endswith((" ID", " about")))
            self._object_id = next(ids, "").removeprefix("#").removeprefix("urn:uuid:").removeprefix("_")
            # CIM 14 had no SSH profile.
            if name.endswith(_LOAD_CLASSES) and "cim14" not in name:
                self._facts.loads[self._object_id] = None
        elif name.endswith(" EnergyConsumer.p"):
            self._facts.loads_with_power.add(self._object_id)
        elif name.endswith(" Conductor.length"):
            self._length = []
            self._parser.CharacterDataHandler = self._length.append

    def _close(self, _: str) -> None:
        self._depth -= 1
        if self._length is None:
            return
        text, self._length, self._parser.CharacterDataHandler = "".join(self._length).strip(), None, None
        try:
            self._facts.lengths_km[self._object_id] = positive(float(text or 0)) or 0.0
        except ValueError:
            raise self._error(f"the length '{text[:40]}' is not a number") from None
