"""A network in one of the product's own forms, each of which reads back as the same network."""

from typing import Literal

import orjson

from app.formats.imported import Imported

NetworkFormat = Literal["json", "xlsx", "zip"]
MEDIA_TYPES = {
    "json": "application/json",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "zip": "application/zip",
}


def write_network(imported: Imported, form: NetworkFormat) -> bytes:
    """With its own dispatch. Only JSON has a place for its own method too."""
    if form != "json":
        from app.formats.tabular.networks import write_network_csv_zip, write_network_workbook

        write = write_network_workbook if form == "xlsx" else write_network_csv_zip
        return write(imported.network, imported.dispatch)
    document = {
        "network": imported.network.model_dump(mode="json", exclude_none=True),
        "dispatch": imported.dispatch and imported.dispatch.model_dump(mode="json", exclude_defaults=True),
        "method": imported.method and dict(imported.method),
    }
    return orjson.dumps({name: part for name, part in document.items() if part is not None})


def write_template(form: Literal["xlsx", "zip"]) -> bytes:
    from app.formats.tabular.networks import template_csv_zip, template_workbook

    return template_workbook() if form == "xlsx" else template_csv_zip()
