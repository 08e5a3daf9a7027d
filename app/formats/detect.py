"""Reads a network from any supported file, recognising the format from the content alone."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, InputError, Notice, TooLargeError, listing
from app.domain.fields import Model
from app.domain.network import Network
from app.domain.parsing import parse
from app.formats.archive import is_gzip, is_zip, read_gzip, read_zip, zip_names
from app.formats.imported import Imported, ReadLimits, ReadOptions
from app.formats.json_series import loads_request
from app.formats.json_text import load_json
from app.formats.matpower.case import case_network
from app.formats.matpower.mat_file import is_mat_file, read_mat_fields
from app.formats.matpower.script import read_fields
from app.formats.pandapower_json.reader import is_pandapower, read_pandapower
from app.formats.powsybl.raw import raw_source
from app.formats.powsybl.raw_records import is_raw
from app.formats.powsybl.reader import read_source
from app.formats.powsybl.ucte import is_ucte, ucte_source
from app.formats.powsybl.xml_files import is_xml, xml_source
from app.formats.text import decode_text
from app.series.outages import Outage, check_outages

FORMATS = (
    "Gridtoll JSON, MATPOWER .m and .mat, pandapower JSON, PSS/E RAW, UCTE-DEF, CGMES (a zip), XIIDM, "
    "a workbook (xlsx, xls, ods) or a zip of CSV files"
)
_DEEPEST_ARCHIVE = 3
_JSON_OBJECT = re.compile(r"\s*+\{")
_XLS = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_MATPOWER = re.compile(
    r"^[ \t]*+(?:function\b|(?:\w+\.)?(?:baseMVA|bus)[ \t]*+=)|\bmpc\.\w+[ \t]*+=", re.MULTILINE
)
_NOT_KEPT = "Only the network, its dispatch and its method are kept. Send this with each run instead: "


class _Document(Model):
    network: Network
    dispatch: Dispatch | None = None
    method: dict[str, Any] | None = None
    outages: tuple[Outage, ...] = ()


def read_network(
    data: bytes,
    options: ReadOptions = ReadOptions(),  # noqa: B008
    limits: ReadLimits = ReadLimits(),  # noqa: B008
    control: bytes | None = None,
) -> Imported:
    """Raises only `InputError`, or its kind `TooLargeError`. `control` is InfraFair's control workbook."""
    return _read_files({"": data}, options, limits, control, _DEEPEST_ARCHIVE)


def _read_files(
    files: dict[str, bytes], options: ReadOptions, limits: ReadLimits, control: bytes | None, archives: int
) -> Imported:
    """An upload, or what its archives held. `archives` is how many more levels of them may be opened."""
    only = next(iter(files.values())) if len(files) == 1 else None
    if only is not None and _is_tabular(only, limits):
        from app.formats.tabular.networks import read_tabular_network

        return read_tabular_network(only, options, limits, control)
    if any(is_zip(data) or is_gzip(data) for data in files.values()):
        if not archives:
            raise TooLargeError(Fault(f"archives are nested deeper than the limit of {_DEEPEST_ARCHIVE}"))
        return _read_files(_unpacked(files, limits), options, limits, control, archives - 1)
    if control is not None:
        raise InputError(Fault("a control workbook goes only with an InfraFair workbook"))
    documents = {path: data for path, data in files.items() if is_xml(data)}
    if source := xml_source(documents, options.encoding, limits):
        return read_source(source, options)
    if only is None:
        held = f"holds {listing(list(files))}" if files else "is empty"
        raise InputError(Fault(f"the archive {held}. It must hold one network, as one of: {FORMATS}"))
    if is_mat_file(only):
        return case_network(read_mat_fields(only, limits), None, "matpower_mat", options)
    text, notices = decode_text(only, options.encoding)
    imported = _read_text(text.replace("\r\n", "\n").replace("\r", "\n"), options, limits)
    return replace(imported, warnings=(*notices, *imported.warnings))


def _is_tabular(data: bytes, limits: ReadLimits) -> bool:
    if not is_zip(data):
        return data.startswith(_XLS)
    names = zip_names(data, limits)
    endings = {name.lower().rpartition(".")[2] for name in names}
    has_tables = bool(endings & {"csv", "tsv"}) or (len(names) > 1 and endings == {"txt"})
    return not _WORKBOOK_PARTS.isdisjoint(names) or (has_tables and not endings & {"xml", "zip"})


def _unpacked(files: dict[str, bytes], limits: ReadLimits) -> dict[str, bytes]:
    """Open one level of archives, which share the limits between them."""
    unpacked: dict[str, bytes] = {}
    for path, data in files.items():
        left = replace(
            limits,
            expanded_bytes=limits.expanded_bytes - sum(map(len, unpacked.values())),
            archive_members=limits.archive_members - len(unpacked),
        )
        if is_zip(data):
            folder = f"{path}/" if path else ""
            unpacked |= {folder + name: content for name, content in read_zip(data, left).items()}
        else:
            unpacked[path] = read_gzip(data, left) if is_gzip(data) else data
    return unpacked


def _read_text(text: str, options: ReadOptions, limits: ReadLimits) -> Imported:
    if _JSON_OBJECT.match(text):
        if not is_pandapower(text):
            return _read_json(load_json(text.encode(), limits, loads_request), options)
        return read_pandapower(text, options, limits)
    if is_raw(text):
        return read_source(raw_source(text, options), options)
    if is_ucte(text):
        return read_source(ucte_source(text), options)
    if _MATPOWER.search(text):
        name, fields = read_fields(text)
        return case_network(fields, name, "matpower", options)
    problem = "is not in a known format" if text.strip() else "is empty"
    raise InputError(Fault(f"the file {problem}. These are read: {FORMATS}"))


def _read_json(raw: dict[str, Any], options: ReadOptions) -> Imported:
    if "network" not in raw:
        return Imported("json", parse(Network, _with_options(raw, options)))
    warnings = (Notice("data_dropped", _NOT_KEPT + "transactions."),) if raw.pop("transactions", None) else ()
    document = parse(_Document, raw | {"network": _with_options(raw["network"], options)})
    check_outages(document.network, document.outages)
    return Imported(
        "json", document.network, document.dispatch, document.method, warnings, outages=document.outages
    )


def _with_options(raw: Any, options: ReadOptions) -> Any:
    if not isinstance(raw, Mapping):
        return raw
    if options.currency and raw.get("currency", options.currency) != options.currency:
        raise InputError(Fault(f"currency: the file says {raw['currency']}, not {options.currency}"))
    return {**raw, **options.model_dump(include={"name", "currency"}, exclude_none=True)}
