import json
import re
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import event
from sqlalchemy.exc import IntegrityError

from app.db.catalogue import metadata
from app.db.database import Database
from app.services.errors import ServiceError
from app.services.operations.backup import back_up, restore
from tests.services.billing.support import billed, issue, made, new_key, settle, statements
from tests.services.support import row_counts, samples, sql, wait_for


def test_a_request_id_is_echoed_only_if_it_is_harmless(sqlite_client):
    def echoed(given):
        return sqlite_client.get("/v1/nothing", headers={"X-Request-ID": given}).headers["x-request-id"]

    assert echoed("batch-7.a_b") == "batch-7.a_b"
    for given in ("", "a b", "<b>", "=1", "x" * 65):
        assert re.fullmatch("[0-9a-f]{32}", echoed(given))


def test_the_log_is_json_with_the_request_id_and_no_secret(serve, sqlite_client):
    key_id, key = new_key(sqlite_client, "auditor")
    server = serve()
    server.http.get("/v1/runs/nothing", headers=key | {"X-Request-ID": "find-me"})
    wait_for(lambda: "find-me" in server.log.read_text())
    lines = [json.loads(line) for line in server.log.read_text().splitlines()]
    (line,) = (line for line in lines if line["request_id"] == "find-me")
    assert (line["route"], line["status"], line["key_id"]) == ("/v1/runs/{run_id}", 404, key_id)
    assert key["Authorization"][-64:] not in server.log.read_text()


def test_metrics_have_bounded_labels(client):
    settle(client)
    for n in range(3):
        client.get(f"/v1/runs/odd{n}")
        client.request(f"ODD{'X' * n}", f"/odd{n}")
    found = samples(client)
    assert found["gridtoll_http_requests_total", "GET", "/v1/runs/{run_id}", "404"] == 3
    assert (found["gridtoll_runs", "succeeded"], found["gridtoll_studies", "queued"]) == (1, 0)
    assert "odd" not in repr(found).lower()


def test_without_its_database_it_is_alive_but_neither_ready_nor_open(sqlite_client):
    def away(*_):
        raise sqlite3.OperationalError("unable to open database file")

    assert sqlite_client.get("/readyz").status_code == 200
    engine = sqlite_client.app.state.service.db.engine
    event.listen(engine, "do_connect", away)
    engine.dispose()
    assert [sqlite_client.get(path).status_code for path in ("/healthz", "/readyz", "/v1/methods")] == [
        200,
        503,
        503,
    ]
    event.remove(engine, "do_connect", away)
    assert sqlite_client.get("/readyz").status_code == 200


@pytest.mark.parametrize(
    ("source", "target"), [("sqlite", "postgres"), ("postgres", "sqlite"), ("sqlite", "sqlite")]
)
def test_a_backup_is_restored_into_either_database(request, make_client, gridtoll, tmp_path, source, target):
    source_url = request.getfixturevalue(f"{source}_url")
    target_url = (
        request.getfixturevalue("postgres_url") if target == "postgres" else f"sqlite:///{tmp_path}/new.db"
    )
    old, file = make_client(source_url), tmp_path / "kept ?#%41.backup"
    key = new_key(old, "operator")[1]
    old.headers.update(key)
    cycle, run_id = billed(old)
    assert gridtoll("backup", file, database_url=source_url).returncode == 0
    assert file.stat().st_mode & 0o077 == 0
    done = gridtoll("restore", file, database_url=target_url)
    assert done.returncode == 0, done.stderr

    new = make_client(target_url)
    assert new.get(cycle).status_code == 401
    new.headers.update(key)
    assert row_counts(target_url, *metadata.tables) == row_counts(source_url, *metadata.tables)
    for path in (
        cycle,
        f"{cycle}/revisions/1",
        f"/v1/runs/{run_id}",
        f"/v1/runs/{run_id}/tables/usage",
        "/v1/audit-log",
    ):
        assert new.get(path).raise_for_status().content == old.get(path).content
    assert statements(new, cycle, 1) == statements(old, cycle, 1)
    assert new.post(f"/v1/runs/{run_id}/replay").json()["identical"]
    assert made(issue(new, cycle, settle(new, load_scale=2)))["previous_total"] == "680.00"
    with pytest.raises(IntegrityError):
        sql(target_url, "DELETE FROM statements")


def test_backup_and_restore_destroy_nothing(sqlite_client, tmp_path):
    settle(sqlite_client)
    database, file, cut = sqlite_client.app.state.service.db, tmp_path / "backup", tmp_path / "cut"
    back_up(database, file)
    with pytest.raises(ServiceError, match="never overwrites"):
        back_up(database, file)
    with pytest.raises(ServiceError, match="not empty"):
        restore(database, file)
    with closing(Database(f"sqlite:///{tmp_path}/new.db")) as empty:
        with pytest.raises(ServiceError, match="there is no file"):
            back_up(empty, cut)
        for content in (file.read_bytes()[:50_000], b"", b"some text"):
            cut.write_bytes(content)
            with pytest.raises(ServiceError, match="sound Gridtoll database"):
                restore(empty, cut)
