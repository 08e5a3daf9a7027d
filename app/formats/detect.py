"""Reads a network from any supported file, recognising the format from the content alone."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, InputError, Notice
from app.domain.fields import Model
from app.domain.network import Network
from app.domain.parsing import parse
from app.formats.archive import is_zip, zip_names
from app.formats.imported import Imported, ReadLimits, ReadOptions
from app.formats.json_text import load_json
from app.formats.matpower.case import case_network
from app.formats.matpower.script import read_fields
from app.formats.text import decode_text

FORMATS = (
    "Gridtoll JSON, MATPOWER .m and .mat, pandapower JSON, PSS/E RAW, UCTE-DEF, CGMES (a zip), XIIDM, "
    "a workbook (xlsx, xls, ods) or a zip of CSV files"
)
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


def read_network(
    data: bytes,
    options: ReadOptions = ReadOptions(),  # noqa: B008
    limits: ReadLimits = ReadLimits(),  # noqa: B008
    control: bytes | None = None,
) -> Imported:
    """Raises only `InputError`, or its kind `TooLargeError`. `control` is InfraFair's control workbook."""
    if _is_tabular(data, limits):
        from app.formats.tabular.networks import read_tabular_network

        return read_tabular_network(data, options, limits, control)
    if control is not None:
        raise InputError(Fault("a control workbook goes only with an InfraFair workbook"))
    return _read_file(data, options, limits)


def _is_tabular(data: bytes, limits: ReadLimits) -> bool:
    if not is_zip(data):
        return data.startswith(_XLS)
    names = zip_names(data, limits)
    return not _WORKBOOK_PARTS.isdisjoint(names) or any(
        name.lower().endswith((".csv", ".tsv")) for name in names
    )


def _read_file(data: bytes, options: ReadOptions, limits: ReadLimits) -> Imported:
    text, notices = decode_text(data, options.encoding)
    imported = _read_text(text, options, limits)
    return replace(imported, warnings=(*notices, *imported.warnings))


def _read_text(text: str, options: ReadOptions, limits: ReadLimits) -> Imported:
    start = text[:4096].lstrip()
    if start.startswith("{"):
        return _read_json(load_json(text.encode(), limits), options)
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
    return Imported("json", document.network, document.dispatch, document.method, warnings)


def _with_options(raw: Any, options: ReadOptions) -> Any:
    if not isinstance(raw, Mapping):
        return raw
    if options.currency and raw.get("currency", options.currency) != options.currency:
        raise InputError(Fault(f"currency: the file says {raw['currency']}, not {options.currency}"))
    return {**raw, **options.model_dump(include={"name", "currency"}, exclude_none=True)}
