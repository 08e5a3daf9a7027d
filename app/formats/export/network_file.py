"""A network in one of the product's own forms, each of which reads back as the same network."""

from dataclasses import replace
from typing import Literal

import orjson

from app.domain.dispatch import Dispatch
from app.domain.errors import refuse
from app.formats.imported import Imported
from app.series.estimating import gap_faults
from app.series.selection import Window, select

NetworkFormat = Literal["json", "xlsx", "zip"]
MEDIA_TYPES = {
    "json": "application/json",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "zip": "application/zip",
    "csv": "text/csv",
}


def write_network(imported: Imported, form: NetworkFormat) -> bytes:
    """With its own dispatch and outages. Only JSON has a place for its own method too."""
    if imported.history and imported.history.layers:
        whole = imported.history.whole
        faults = gap_faults(whole, imported.history.layers_of, "refuse")
        refuse(
            replace(fault, cure="A file has no place for gaps: ask for a window without them")
            for fault in faults
        )
    if form != "json":
        from app.formats.tabular.networks import write_network_csv_zip, write_network_workbook

        write = write_network_workbook if form == "xlsx" else write_network_csv_zip
        return write(imported.network, imported.dispatch, imported.outages)
    document = {
        "network": imported.network.model_dump(mode="json", exclude_none=True),
        "dispatch": imported.dispatch and imported.dispatch.model_dump(mode="json", exclude_defaults=True),
        "method": imported.method and dict(imported.method),
        "outages": [outage.model_dump(mode="json", exclude_none=True) for outage in imported.outages] or None,
    }
    return orjson.dumps({name: part for name, part in document.items() if part is not None})


def write_template(form: Literal["xlsx", "zip"]) -> bytes:
    from app.formats.tabular.networks import template_csv_zip, template_workbook

    return template_workbook() if form == "xlsx" else template_csv_zip()


def in_window(imported: Imported, window: Window) -> Imported:
    """With only that part of its series."""
    chosen = select(imported.network, imported.dispatch or Dispatch(), imported.history, window=window)
    return replace(
        imported, dispatch=chosen.dispatch, history=None, warnings=(*imported.warnings, *chosen.warnings)
    )
