"""A Parquet file that is read in pieces, here with pieces of a few cells."""

import io
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.domain.errors import InputError, TooLargeError
from app.domain.network import Network
from app.formats.additions import SeriesUploadOptions, series_addition
from app.formats.imported import Imported, ReadLimits
from app.formats.tabular import shelf
from app.formats.tabular.cells.single_floats import widened
from app.formats.tabular.sources import parquet_file
from app.series.history import in_memory

START = datetime(2026, 1, 1, tzinfo=UTC)
TIMES = [START + timedelta(minutes=15 * n) for n in range(6)]
RISING = [1.5, 2.5, 3.5, 4.5, 5.5, 6.5]
LOADS = [{"id": f"L{n}", "bus": "1", "p_mw": n + 1} for n in range(200)]
BASE = Imported("json", Network(buses=[{"id": "1", "area": "North"}], branches=[], loads=LOADS))


def parquet(*columns, times=TIMES, **options):
    names, cells = zip(("timestamp", times), *columns, strict=True)
    pq.write_table(pa.table(list(map(pa.array, cells)), names), file := io.BytesIO(), **options)
    return file.getvalue()


def in_pieces(monkeypatch):
    monkeypatch.setattr(parquet_file, "_CELLS_AT_ONCE", 0)
    monkeypatch.setattr(shelf, "_BYTES_IN_MEMORY", 0)


def outcome(data, base=BASE, limits=None, **options):
    try:
        added = series_addition(
            base, data, SeriesUploadOptions(quantity="p_mw", **options), limits or ReadLimits()
        )
    except InputError as error:
        return type(error), error.faults
    return in_memory(added.imported.dispatch), added.report


@pytest.mark.parametrize(
    ("data", "options", "shown"),
    [
        (parquet(("L1", RISING), ("L0", range(6)), row_group_size=4), {}, "[0.0, 1.0, 2.0,"),
        (parquet(("L1", np.float32([0.1] * 6)), ("L2", [Decimal("0.3")] * 6)), {}, "[0.1, 0.1,"),
        (parquet(("L1 [kWh]", RISING), ("L2", RISING)), {}, "[0.006, 0.01,"),
        (parquet(("North", RISING)), {}, "'L199'"),
        (parquet(("L1", RISING), times=TIMES[::-1]), {}, "[6.5, 5.5,"),
        (
            parquet(("L1", RISING), times=[*(str(time)[:16] for time in TIMES[:5]), "Total"]),
            {},
            "the totals in row 6",
        ),
        (parquet(("L1", RISING), ("kind", [1, 1, 1, 2, 2, 2])), {"only_rows": '{"kind": "2"}'}, "[4.5,"),
        (parquet(("L1", [1, None, 3, 4, 5, 6])), {"gaps": "interpolate"}, "[1.0, 2.0, 3.0,"),
        (parquet(("L1", [1, None, 3, 4, 5, 6]), ("L2", [np.nan] * 6)), {}, "row 2, column 'L1': the cell is"),
        (parquet(("L1", [1, np.inf, 3, 1e16, 5, 6])), {}, "row 4, column 'L1'"),
        (parquet(("L1", RISING), ("L1", RISING)), {}, "given twice"),
        (parquet(("L1", RISING), ("North", RISING)), {}, "North"),
        (parquet(("L1", RISING), times=[*TIMES[:5], TIMES[0]]), {}, "given twice for 2026-01-01 00:00"),
        (parquet(("L1", RISING), ("Nobody", RISING)), {}, "'Nobody'"),
    ],
    ids=range(14),
)
def test_it_is_read_and_refused_as_a_small_one_is(monkeypatch, tmp_path, data, options, shown):
    whole = outcome(data, **options)
    in_pieces(monkeypatch)
    (path := tmp_path / "loads.parquet").write_bytes(data)
    assert outcome(path, **options) == whole
    assert shown in str(whole)


def test_a_correction_keeps_just_its_changes_and_lists_them_in_its_own_order(monkeypatch):
    in_pieces(monkeypatch)
    options = SeriesUploadOptions(quantity="p_mw")
    base = series_addition(BASE, parquet(("L1", RISING), ("L2", RISING)), options, ReadLimits()).imported
    mending = parquet(("L2", [9, None, 3.5, 8, None, None]), ("L1", [1.5, 2.5, 3.5, 7, 5.5, 0]))
    added = series_addition(base, mending, options.model_copy(update={"correct": True}), ReadLimits())
    assert added.imported.dispatch.p_mw == {
        "L1": [1.5, 2.5, 3.5, 7, 5.5, 0],
        "L2": [9, 2.5, 3.5, 8, 5.5, 6.5],
    }
    changes = [(change.id, change.before, change.after) for change in added.changes.values]
    assert changes == [("L2", 1.5, 9), ("L2", 4.5, 8), ("L1", 4.5, 7), ("L1", 6.5, 0)]
    assert list(added.imported.history.layers[-1].given.values()) == [((0, 2),), ((1, 3),)]


def test_its_numbers_have_a_limit_of_their_own(monkeypatch):
    in_pieces(monkeypatch)
    data = parquet(*((load["id"], RISING) for load in LOADS))
    dispatch, _ = outcome(data, limits=ReadLimits(expanded_bytes=10_000, parquet_bytes=9600))
    assert list(dispatch.p_mw["L199"]) == RISING
    kind, (fault,) = outcome(data, limits=ReadLimits(expanded_bytes=10_000, parquet_bytes=9599))
    assert (kind, "GRIDTOLL_MAX_PARQUET_BYTES" in fault.message) == (TooLargeError, True)


def test_a_large_file_of_too_many_row_groups_is_told_the_cure(monkeypatch):
    monkeypatch.setattr(parquet_file, "_ALWAYS_OPENED_BYTES", 0)
    columns, limits = [(load["id"], RISING) for load in LOADS], ReadLimits(expanded_bytes=800_000)
    assert outcome(parquet(*columns), limits=limits)[1].periods == 6
    kind, (fault,) = outcome(parquet(*columns, row_group_size=1), limits=limits)
    assert (kind, "fewer row groups" in fault.cure) == (TooLargeError, True)


def test_a_single_float_is_the_decimal_that_numpy_prints():
    chance = np.random.default_rng(3)
    samples = [
        chance.uniform(-500, 500, 5000).round(3),
        10 ** chance.uniform(-7, 9, 20_000),
        chance.integers(0, 2**24, 20_000) / 2.0 ** chance.integers(3, 20, 20_000),
        2.0 ** np.arange(-30, 30),
        [0.0, -0.0, np.inf, 1e-4, 1e6, 999999.94],
    ]
    singles = np.concatenate(samples).astype(np.float32)
    printed = np.array([float(str(single)) for single in singles])
    assert widened(pa.chunked_array([singles])).to_numpy().tobytes() == printed.tobytes()
