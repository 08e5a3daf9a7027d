"""Networks in spreadsheets: the product's own layout, in and out, and InfraFair's workbook."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, InputError
from app.domain.network import Network
from app.domain.table import Table
from app.formats.export.csv_file import write_csv
from app.formats.export.workbook import write_workbook
from app.formats.imported import Imported, ReadLimits, ReadOptions
from app.formats.tabular.infrafair.control import is_control
from app.formats.tabular.infrafair.reader import INFRAFAIR_HEADINGS, is_infrafair, read_infrafair
from app.formats.tabular.layout.reader import layout_headings, read_layout
from app.formats.tabular.layout.template import template_tables
from app.formats.tabular.layout.writer import layout_tables
from app.formats.tabular.reading import Reading
from app.formats.tabular.sources.detect import read_sheets
from app.series.outages import Outage


def read_tabular_network(
    data: bytes, options: ReadOptions, limits: ReadLimits, control: bytes | None = None
) -> Imported:
    """A workbook or a zip of CSV files. `control` is InfraFair's control workbook."""

    def read(reading: Reading) -> Imported:
        sheets = read_sheets(data, reading, layout_headings() | INFRAFAIR_HEADINGS)
        if is_infrafair(sheets):
            return read_infrafair(sheets, control, options, reading)
        if len(sheets) == 1 and is_control(sheets[0]):
            raise InputError(
                Fault("this is InfraFair's control workbook: give it as control, beside the case")
            )
        if control is not None:
            raise InputError(Fault("control: a control workbook goes only with InfraFair's workbook"))
        return read_layout(sheets, options, reading)

    imported, warnings = Reading(limits, options.encoding, options.decimal).run(read)
    return replace(imported, warnings=warnings)


def write_network_workbook(
    network: Network, dispatch: Dispatch | None = None, outages: Sequence[Outage] = ()
) -> bytes:
    return write_workbook(layout_tables(network, dispatch, outages))


def write_network_csv_zip(
    network: Network, dispatch: Dispatch | None = None, outages: Sequence[Outage] = ()
) -> bytes:
    return csv_zip(layout_tables(network, dispatch, outages))


def template_workbook() -> bytes:
    return write_workbook(template_tables())


def template_csv_zip() -> bytes:
    return csv_zip(template_tables())


def csv_bytes(table: Table) -> bytes:
    # Without the byte-order mark, Excel opens UTF-8 in the local code page.
    return b"".join([b"\xef\xbb\xbf", *write_csv(table)])


def csv_zip(tables: Mapping[str, Table]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, table in tables.items():
            member = zipfile.ZipInfo(f"{name}.csv")
            member.external_attr = 0o644 << 16
            archive.writestr(member, csv_bytes(table), zipfile.ZIP_DEFLATED)
    return file.getvalue()
