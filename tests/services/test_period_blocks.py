import json
import struct
from contextlib import closing
from dataclasses import fields

import numpy as np
import pytest
import zstandard

from app.case import Case
from app.db import matrix_coding
from app.db.catalogue import metadata
from app.db.database import Database
from app.db.models import PointRow
from app.db.period_blocks import Block, pack_block
from app.domain.operating_point import OperatingPoint
from app.domain.parsing import parse
from app.engine import settle
from app.services.operations.backup import back_up, restore
from app.services.operations.verify.runs import run_faults
from app.services.operations.verify.storage import value_faults
from app.services.runs.points import PointRows, PointSpool, pack_point
from app.services.runs.reading import StoredRun
from tests.services.support import QUEUED, ended, sql, uneven_run

ODD = np.array([0.0, -0.0, np.nan, -np.nan, np.inf, -np.inf, 5e-324, 1.7e308, 0.1, -0.1, 1e12])


def matrices(seed, periods=40, width=60):
    random = np.random.default_rng(seed)
    shape = (periods, width)
    noise, scale = random.normal(size=shape), random.uniform(0.6, 1, (periods, 1))
    kinds = {
        "noise": noise,
        "any bits": random.integers(-(2**63), 2**63, shape).view(np.float64),
        "odd values": random.choice(ODD, shape),
        "one profile": scale * noise[0] + noise[1],
        "readings": (noise * 10.0 ** random.integers(-3, 12, width)).round(seed % 8),
        "repeated rows": noise[random.integers(0, 2, periods)],
        "opposite columns": noise[:, random.integers(0, 5, width)] * random.choice([-1, 1], width),
        "equal sums of rows": np.array([random.permutation(noise[0]) for _ in noise]),
        "equal sums of columns": np.array([random.permutation(noise[:, 0]) for _ in noise.T]).T,
        "mostly zero": np.where(random.random(shape) < 0.01, noise, 0),
        "constant": np.tile(noise[0], (periods, 1)),
    }
    return {**kinds, "all": np.hstack(list(kinds.values()))}


def packed(named, first=0):
    periods = [dict(zip(named, rows, strict=True)) for rows in zip(*named.values(), strict=True)]
    return pack_block(first, periods)[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("seed", "periods", "width"),
    [*((seed, 40, 60) for seed in range(8)), (2, 256, 30), (3, 2, 1100), (4, 9, 3500)],
)
def test_every_bit_comes_back(seed, periods, width):
    named = matrices(seed, periods, width)
    block = Block(packed(named, 500))
    for name, matrix in named.items():
        assert b"".join(block.figures(period)[name].tobytes() for period in block.periods) == matrix.tobytes()


@pytest.mark.parametrize(
    ("name", "most_bytes_a_value"),
    [("one profile", 3), ("repeated rows", 0.6), ("opposite columns", 0.6), ("constant", 0.2)],
)
def test_what_periods_have_in_common_is_stored_once(name, most_bytes_a_value):
    matrix = matrices(1, 100, 200)[name]
    assert len(packed({name: matrix})) < most_bytes_a_value * matrix.size


def test_readings_take_the_room_of_their_digits():
    readings = np.random.default_rng(1).uniform(-1, 0, (100, 200)).round(2)
    assert len(packed({"injection_mw": readings})) < 2.5 * readings.size


def test_values_that_miss_their_sums_are_refused():
    parts = matrix_coding.encode(matrices(1)["noise"])
    parts["binary_planes"][0, 3, 3] ^= 1
    with pytest.raises(ValueError, match="sums"):
        matrix_coding.decode(parts)


def as_documented(parts):
    """The bits of each period, by docs/storage.md and in plain Python."""

    def signed(number):
        return (number + 2**63) % 2**64 - 2**63

    def column(kind, place, start):
        values, step = [start], 0
        for (weight,), row in zip(parts[f"{kind}_weights"], parts[f"{kind}_places"], strict=True):
            stored = int.from_bytes(bytes(plane[row][place] for plane in parts[f"{kind}_planes"]), "little")
            step = signed(stored - 0x8080808080808080 + int(min(max(step * weight, -(2**62)), 2**62)))
            values.append(signed(values[-1] + step))
        return values

    columns, unit = [], 10 ** parts["digits"][0]
    for first, kind in zip(parts["first"], parts["kinds"], strict=True):
        place = parts["kinds"][: len(columns)].count(kind)
        if kind == 0:
            columns.append([first] * len(parts["rows"]))
        elif kind == 1:
            columns.append(column("binary", place, first))
        elif kind == 2:
            (value,) = struct.unpack("<d", struct.pack("<q", first))
            counts = column("decimal", place, 2 * round(abs(value) * unit) + (first < 0))
            values = [count // 2 / unit * (-1) ** (count % 2) for count in counts]
            columns.append([struct.unpack("<q", struct.pack("<d", value))[0] for value in values])
        else:
            original = columns[parts["originals"][place]]
            columns.append([bits ^ original[0] ^ first for bits in original])
    rows = [[values[row] for values in columns] for row in parts["rows"]]
    assert [signed(sum(row)) for row in rows] == parts["sums"]
    return rows


def test_a_block_has_the_documented_form():
    named = matrices(2, 120, 6)
    matrix = np.hstack([named[name] for name in ("one profile", "readings", "opposite columns", "constant")])
    block, pointer, *_ = pack_block(7, [{"flow_mw": row} for row in matrix])
    assert (block[:4], pointer[:4], zstandard.decompress(pointer[4:])) == (b"GTB1", b"GTP1", b"7")
    content = zstandard.decompress(block[4:])
    offset = 4 + int.from_bytes(content[:4], "little")
    header, parts = json.loads(content[4:offset]), {}
    (group,) = header["groups"]
    assert (header["first"], header["periods"], group["places"]) == (7, 120, list(range(120)))
    for name, (kind, shape) in group["parts"].items():
        part = np.ndarray(shape, kind, content, offset)
        parts[name], offset = part.tolist(), offset + part.nbytes
    assert set(parts["kinds"]) == {0, 1, 2, 3}
    assert np.any(parts["binary_weights"])
    assert as_documented(parts) == matrix.view(np.int64).tolist()


def bits_of(point):
    values = {field.name: getattr(point, field.name) for field in fields(point)}
    return {
        name: (type(value) is np.ndarray, np.shape(value), np.asarray(value).tobytes())
        if isinstance(value, float | np.ndarray)
        else value and bits_of(value)
        for name, value in values.items()
    }


def test_a_spool_gives_back_points_whose_fields_come_and_go():
    random = np.random.default_rng(1)
    points = {
        period: OperatingPoint(
            random.normal(size=30),
            random.normal(size=20)[::2],
            price=random.normal(size=9) if period % 3 else None,
            cost_per_hour=period / 7,
            binding_contingencies=random.normal(size=(period % 4, 4)),
            with_transactions=OperatingPoint(random.normal(size=30), np.zeros(0), cost_per_hour=0.1),
        )
        for period in [*range(300, 320), *range(259)]
    }
    with closing(PointSpool()) as spool:
        for period, point in points.items():
            spool.keep(period, point)
        for period in (258, 301, 0, 255, 256, 300):
            assert bits_of(spool.point(period)) == bits_of(points[period])
        assert list(map(bits_of, spool.points(range(259)))) == [bits_of(points[p]) for p in range(259)]
        marks = {period: row[:4] for period, row in spool if row[:4] != b"GTP1"}
    assert marks == {300: b"GTB1", 0: b"GTB1", 256: b"GTA1", 257: b"GTA1", 258: b"GTA1"}


def test_a_period_is_what_its_own_row_says():
    rows = dict(enumerate(pack_block(0, [{"injection_mw": np.ones(1), "flow_mw": np.ones(1)}] * 8)))
    rows |= {2: pack_point(OperatingPoint(np.zeros(1), np.zeros(1))), 4: rows[4][:-1], 8: rows[1], 9: rows[0]}
    del rows[3]
    read = PointRows(lambda periods: {period: rows[period] for period in periods if period in rows}).point
    assert [point and point.flow_mw[0] for point in map(read, range(4))] == [1, 1, 0, None]
    for period in (4, 8, 9):
        with pytest.raises((ValueError, zstandard.ZstdError)):
            read(period)
    assert read(5).flow_mw[0] == 1


def faults(database):
    with database.read() as session:
        found = [*run_faults(session, metadata.tables), *value_faults(session, PointRow.__table__)]
    return {(fault.code, fault.table) for fault in found}


def test_a_run_in_blocks_is_read_restored_and_guarded(client, database_url, tmp_path):
    request = uneven_run(40)
    run_id = ended(client, client.post("/v1/runs", json=request, headers=QUEUED))["id"]
    stored, settled = StoredRun(client.app.state.service, run_id), settle(parse(Case, request))
    assert bits_of(stored.point(17)) == bits_of(settled.point(17))
    assert list(map(bits_of, stored.points(range(40)))) == list(map(bits_of, settled.points))

    back_up(live := client.app.state.service.db, tmp_path / "backup")
    with closing(Database(copy := f"sqlite:///{tmp_path}/copy.db")) as database:
        restore(database, tmp_path / "backup")
    rows = f"SELECT arrays FROM operating_points WHERE run_id = '{run_id}' ORDER BY period"
    (block,), (pointer,), *_ = kept = sql(database_url, rows)
    assert (block[:4], sql(copy, rows), faults(live)) == (b"GTB1", kept, set())

    def damaged(period, row):
        with live.write() as session:
            session.get(PointRow, (run_id, period)).arrays = row
        return faults(live)

    assert damaged(0, pointer) == {("totals_differ", "runs")}
    assert ("checksum_failed", "operating_points") in damaged(0, block[:-9] + bytes(9))
    assert damaged(0, block) == set()
    assert damaged(5, pack_point(settled.point(6))) == {("totals_differ", "runs")}
