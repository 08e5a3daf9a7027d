import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import zstandard
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.db.catalogue import metadata
from app.db.database import Database, DatabaseSetupError
from app.db.migrate import migrate
from app.domain.operating_point import OperatingPoint
from app.services.runs.points import pack_point, point_reader, unpack_point
from tests.services.support import sql


def test_the_models_match_the_migrations(database_url):
    with closing(Database(database_url.replace("+psycopg", ""))) as database:
        migrate(database)
        with database.read() as session:
            assert compare_metadata(MigrationContext.configure(session.connection()), metadata) == []


def test_processes_that_start_together_migrate_once(database_url):
    program = "import sys; from app.db.migrate import Database, migrate; print(flush=True); input(); "
    command = [sys.executable, "-c", program + "migrate(Database(sys.argv[1]))", database_url]
    processes = [subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in range(3)]
    for process in processes:
        process.stdout.readline()
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(lambda process: process.communicate(b"\n", 120), processes))
    assert [process.returncode for process in processes] == [0, 0, 0]
    assert len(sql(database_url, "SELECT * FROM alembic_version")) == 1


def test_a_database_of_a_later_release_is_refused(sqlite_url):
    with closing(Database(sqlite_url)) as database:
        migrate(database)
        sql(sqlite_url, "UPDATE alembic_version SET version_num = '9999'")
        with pytest.raises(DatabaseSetupError, match="later release"):
            migrate(database)


def test_sqlite_commits_reach_the_disk(sqlite_url):
    pragmas = [
        sql(sqlite_url, f"PRAGMA {name}")[0][0] for name in ("journal_mode", "synchronous", "foreign_keys")
    ]
    assert pragmas == ["wal", 2, 1]
    assert [sql(sqlite_url, f"PRAGMA {name}") for name in ("fullfsync", "checkpoint_fullfsync")] == [
        [(1,)]
    ] * 2


def test_a_point_in_the_documented_form_is_read():
    header = b'{"shapes": {"injection_mw": [2], "flow_mw": [1]}, "values": {"cost_per_hour": 7.5}}'
    content = struct.pack("<I", len(header)) + header + struct.pack("<3d", 0.1, -0.1, 3)
    point = unpack_point(b"GTA1" + zstandard.compress(content))
    assert (point.injection_mw.tolist(), point.flow_mw.tolist()) == ([0.1, -0.1], [3])
    assert (point.cost_per_hour, point.price) == (7.5, None)


def test_points_stored_in_another_order_keep_their_meaning():
    stored = {"terminals": ["G", "L", ["T", "1"]], "branches": ["a", "b", "c"], "buses": ["1", "2"]}
    wanted = {"terminals": [["T", "1"], "G", "L"], "branches": ["b", "c", "a"], "buses": ["2", "1"]}
    packed = pack_point(
        OperatingPoint(np.array([1.0, 2, 3]), np.array([4.0, 5, 6]), price=np.array([np.nan, 8]))
    )
    point = point_reader(stored, wanted)(packed)
    assert (point.injection_mw.tolist(), point.flow_mw.tolist()) == ([3, 1, 2], [5, 6, 4])
    np.testing.assert_array_equal(point.price, [8, np.nan])
