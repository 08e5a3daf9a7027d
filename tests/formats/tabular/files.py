"""Small files made with other libraries than the product's own."""

import io
import zipfile

import openpyxl
import pytest

from app.domain.errors import InputError
from app.domain.network import Network
from app.formats.imported import ReadLimits, ReadOptions
from app.formats.tabular.attributes.applying import add_attributes
from app.formats.tabular.networks import read_tabular_network
from app.formats.tabular.series.reader import SeriesOptions, read_series

NETWORK = Network.model_validate(
    {
        "buses": [
            {"id": 1, "area": "A", "base_kv": 400},
            {"id": 2, "area": "A", "base_kv": 400},
            {"id": 3, "area": "B", "base_kv": 380},
            {"id": 7, "area": "B", "base_kv": 220},
        ],
        "branches": [
            {"id": "1-2", "from_bus": 1, "to_bus": 2, "x_pu": 0.1, "length_km": 50},
            {"id": "2-3", "from_bus": 2, "to_bus": 3, "x_pu": 0.1},
            {"id": "T1", "from_bus": 2, "to_bus": 7, "x_pu": 0.1, "rating_mw": 300},
        ],
        "generators": [{"id": "G1", "bus": 1}, {"id": "Zürich", "bus": 3}],
        "loads": [{"id": "L7", "bus": 7}, {"id": "=L", "bus": 2}],
    }
)
LIMITS = ReadLimits()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def as_bytes(data):
    return data.encode() if isinstance(data, str) else data


def network_of(data, control=None, limits=LIMITS, **options):
    return read_tabular_network(data, ReadOptions(**options), limits, control)


def with_attributes(data, network=NETWORK, **options):
    return add_attributes(network, as_bytes(data), ReadOptions(**options), LIMITS)


def series_of(data, network=NETWORK, limits=LIMITS, **options):
    return read_series(as_bytes(data), network, SeriesOptions(**options), limits)


def faults(read, *args, **options):
    with pytest.raises(InputError) as refusal:
        read(*args, **options)
    return refusal.value.faults


def codes(imported):
    return {warning.code for warning in imported.warnings}
