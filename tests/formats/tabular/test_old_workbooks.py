"""xls and ods, written with other libraries than the ones that read them."""

import io
import random
from contextlib import suppress
from datetime import UTC, datetime

import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

from app.domain.errors import InputError, TooLargeError
from app.formats.detect import read_network
from tests.formats.tabular.files import faults, series_of, unzipped, with_attributes, zipped

ERROR = object()


def xls(**sheets):
    book, file = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if cell is ERROR:
                    sheet.row(row).set_cell_error(column, "#REF!")
                elif isinstance(cell, datetime):
                    sheet.write(row, column, cell, xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm"))
                else:
                    sheet.write(row, column, cell)
    book.save(file)
    return file.getvalue()


def ods(**sheets):
    book, file = OpenDocumentSpreadsheet(), io.BytesIO()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(table := Table(name=name))
        for cells in rows:
            table.addElement(row := TableRow())
            for cell in cells:
                if cell is ERROR:
                    made = TableCell(formula="of:=1/0")
                elif isinstance(cell, datetime):
                    made = TableCell(valuetype="date", datevalue=cell.isoformat())
                elif isinstance(cell, str):
                    (made := TableCell(valuetype="string")).addElement(P(text=cell))
                else:
                    made = TableCell(valuetype="float", value=cell)
                row.addElement(made)
    book.write(file)
    return file.getvalue()


HOURS = [datetime(2026, 1, 15, hour) for hour in (0, 1)]  # noqa: DTZ001
SERIES = [["Readings"], ["time", "L7"], [HOURS[0], 1.5], [HOURS[1], 2]]
either = pytest.mark.parametrize("write", [xls, ods])


@either
def test_series_attributes_and_networks_are_read(write):
    dispatch = series_of(write(p_mw=SERIES)).dispatch
    assert (dispatch.start, list(dispatch.p_mw["L7"])) == (HOURS[0].replace(tzinfo=UTC), [1.5, 2])
    costs = write(a=[["branch", "annual_cost"], ["T1", 7]])
    assert with_attributes(costs).network.branches[2].annual_cost == 7
    network = write(buses=[["id"], [1], [2]], branches=[["id", "from_bus", "to_bus"], ["B", 1, 2]])
    assert read_network(network).network.branches[0].to_bus == "2"


@either
def test_an_error_is_never_a_blank(write):
    (fault,) = faults(with_attributes, write(a=[["branch", "annual_cost", "length_km"], ["T1", ERROR, 1]]))
    assert (fault.sheet, fault.cell) == ("a", "B2")


def test_repeated_cells_cannot_fill_the_memory():
    members = unzipped(ods(p_mw=SERIES))
    repeated = b'<table:table-row table:number-rows-repeated="900000000">'
    members["content.xml"] = members["content.xml"].replace(b"<table:table-row>", repeated)
    with pytest.raises(TooLargeError):
        series_of(zipped(members))


def test_a_damaged_xls_is_read_or_refused():
    sound, chance, refused = xls(p_mw=SERIES), random.Random(3), 0
    for _ in range(150):
        data = bytearray(sound)
        for _ in range(4):
            data[chance.randrange(8, 2500)] = chance.randrange(256)
        refused += 1
        with suppress(InputError):
            series_of(bytes(data))
            refused -= 1
    assert 0 < refused < 150
