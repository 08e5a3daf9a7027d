"""What the types of Parquet's columns mean, and files that are damaged or empty."""

import io
import json
import struct
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.formats.tabular.sources import parquet_file
from tests.formats.tabular.files import codes, faults, series_of, with_attributes, zipped

BERLIN = "Europe/Berlin"
MIDNIGHT = datetime(2026, 1, 1, tzinfo=ZoneInfo(BERLIN))
STAMPS = [MIDNIGHT, MIDNIGHT + timedelta(hours=1)]
# In UTC, because importing pandapower makes pyarrow ignore the zones of what it is handed.
ZONED = pa.array([stamp.astimezone(UTC) for stamp in STAMPS], pa.timestamp("us", BERLIN))
NAIVE = pa.array([stamp.replace(tzinfo=None) for stamp in STAMPS])
INT96 = {"use_deprecated_int96_timestamps": True}


def parquet(table, notes=None, **options):
    table, file = pa.table(table), io.BytesIO()
    with pq.ParquetWriter(file, table.schema, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(notes or {})
    return file.getvalue()


def stamped(stamps, notes=None, **options):
    return parquet({"timestamp": stamps, "G1": [1.5, 2.5]}, notes, **options)


def pandas_note(dtype, **metadata):
    column = {"name": "timestamp", "numpy_type": dtype, "metadata": metadata or None}
    return {"pandas": json.dumps({"columns": [column]})}


def read(data, **options):
    return series_of(data, quantity="p_mw", **options)


def refusal(data, **options):
    return " ".join(fault.message for fault in faults(read, data, **options))


@pytest.mark.parametrize(
    ("data", "zone"),
    [
        (stamped(ZONED, **INT96), BERLIN),
        (stamped(ZONED, **INT96), None),
        (stamped(NAIVE, **INT96), BERLIN),
        (stamped(ZONED.dictionary_encode()), BERLIN),
        (stamped(ZONED, pandas_note("datetime64[ns]", timezone=BERLIN), store_schema=False), None),
        (stamped(ZONED, pandas_note("datetime64[ns]", timezone=BERLIN), store_schema=False, **INT96), None),
        (stamped(NAIVE, pandas_note("datetime64[ns]"), store_schema=False, **INT96), BERLIN),
        (stamped(ZONED, {"pandas": "[1"}), None),
    ],
    ids=range(8),
)
def test_timestamps_have_the_zone_that_their_writer_noted(data, zone):
    found = read(data, time_zone=zone)
    assert (found.dispatch.start.isoformat(), codes(found)) == ("2026-01-01T00:00:00+01:00", set())


@pytest.mark.parametrize("zone", [None, BERLIN])
def test_int96_with_no_note_is_utc_and_says_so(zone):
    found = read(stamped(ZONED, store_schema=False, **INT96), time_zone=zone)
    (warning,) = found.warnings
    assert found.dispatch.start == datetime(2025, 12, 31, 23, tzinfo=UTC)
    assert (warning.code, "read as UTC" in warning.message) == ("time_zone_assumed", True)


def test_int96_of_impala_is_local_time_and_says_so():
    data = stamped(NAIVE, store_schema=False, **INT96).replace(b"parquet-cpp-arrow", b"impala version 4.")
    found = read(data, time_zone=BERLIN)
    assert (found.dispatch.start, "Impala" in found.warnings[0].message) == (MIDNIGHT, True)


def test_a_far_int96_does_not_wrap_round_to_this_century():
    far = pa.array([stamp.replace(year=2610) for stamp in STAMPS], pa.timestamp("us", "UTC"))
    assert "is not between the years" in refusal(stamped(far, **INT96))


@pytest.mark.parametrize("way", ["plain", "beside text", "shelved", "zipped"])
@pytest.mark.parametrize("use_dictionary", [False, True])
def test_a_page_that_fails_its_checksum_is_refused(monkeypatch, way, use_dictionary):
    table = {"timestamp": ZONED, "G1": [110.5, 2.5]} | ({"note": ["a", "b"]} if way == "beside text" else {})
    options = {"compression": "none", "write_statistics": False, "use_dictionary": use_dictionary}
    data = parquet(table, write_page_checksum=True, **options)
    if way == "shelved":
        monkeypatch.setattr(parquet_file, "_CELLS_AT_ONCE", 0)
    assert list(read(data).dispatch.p_mw["G1"]) == [110.5, 2.5]
    data = data.replace(struct.pack("<d", 110.5), struct.pack("<d", 442))
    assert "does not match its own checksum" in refusal(
        zipped({"a.parquet": data}) if way == "zipped" else data
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp": ZONED},
        {"timestamp": NAIVE, "id": ["G1"] * 2},
        {"date": [date(2026, 1, 1)] * 2, "time": [time(0), time(1)]},
        {"start": ZONED, "end": ZONED},
    ],
    ids=range(4),
)
def test_a_file_with_no_rows_is_refused(columns):
    assert "no values" in refusal(parquet(pa.table(columns | {"p_mw": [1.0, 2.0]}).slice(0, 0)))


@pytest.mark.parametrize("name", ["date", "month", None])
@pytest.mark.parametrize("frequency", ["D", "M", "h"])
def test_pandas_periods_are_refused_with_the_cure(name, frequency):
    frame = pd.DataFrame(
        {"G1": [1.0, 2.0]}, pd.period_range("2026-01-01", periods=2, freq=frequency, name=name)
    )
    assert "to_timestamp()" in refusal(frame.to_parquet())
    assert read(frame.to_timestamp().to_parquet()).dispatch.start == datetime(2026, 1, 1, tzinfo=UTC)


def extended(columns, column, name):
    """As a file looks to a process in which the type is not registered."""
    table = pa.table(columns)
    fields = [
        f.with_metadata({"ARROW:extension:name": name}) if f.name == column else f for f in table.schema
    ]
    return parquet(table.cast(pa.schema(fields)))


def test_the_numbers_of_an_extension_type_are_refused_only_where_they_are_used(monkeypatch):
    assert "'other.days'" in refusal(extended({"date": [20454, 20455], "G1": [1, 2]}, "date", "other.days"))
    lengths = extended({"branch": ["1-2"], "length_km": [5.0]}, "length_km", "other.miles")
    assert "'other.miles'" in faults(with_attributes, lengths)[0].message
    monkeypatch.setattr(parquet_file, "_CELLS_AT_ONCE", 0)
    columns = {"timestamp": ZONED, "G1": [1.0, 2.0], "note": [7, 8]}
    assert "'other.kw'" in refusal(extended(columns, "G1", "other.kw"), gaps="interpolate")
    for column in ("note", "timestamp"):
        assert read(extended(columns, column, "other.type")).dispatch.start == MIDNIGHT


@pytest.mark.parametrize("unit", [1, 1000, 10**9])
def test_epoch_integers_are_refused(unit):
    assert "is not a date and time" in refusal(stamped([1767225600 * unit, 1767229200 * unit]))
