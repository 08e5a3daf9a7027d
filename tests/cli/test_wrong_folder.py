"""What happens where there is no database, or no key."""

import json
import logging
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy

from app.cli import main
from app.services.errors import ServiceError
from app.services.operations.keys import check_may_listen
from app.services.operations.start_log import log_database, log_mode
from app.services.settings import Settings
from app.services.store import Store
from tests.services.billing.support import billed, new_key
from tests.services.support import sql

READING = (
    "backup copy,replay 1,verify,keys list,keys revoke 1,networks list,networks delete 1,export 1 a.json"
)


@pytest.mark.parametrize("command", READING.split(","))
def test_no_reading_command_makes_a_database(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 1
    assert f"no Gridtoll database at {tmp_path / 'gridtoll.db'}" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_somebody_elses_database_is_left_as_it_is(gridtoll, tmp_path, postgres_url):
    file = tmp_path / "gridtoll.db"
    with closing(sqlite3.connect(file)) as other:
        other.execute("CREATE TABLE runs (laps)")
    before = file.read_bytes()
    assert str(file) in gridtoll("keys", "list").stderr
    assert (file.read_bytes(), list(tmp_path.iterdir())) == (before, [file])

    url = sqlalchemy.make_url(postgres_url)
    url = url.set(password=url.password or "hush-hush")
    done = gridtoll("keys", "list", database_url=url.render_as_string(hide_password=False))
    assert (done.returncode, url.database in done.stderr, f":{url.password}@" in done.stderr) == (
        1,
        True,
        False,
    )
    assert sql(postgres_url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'") == []


def test_a_refusal_to_listen_leaves_no_database(sqlite_url, tmp_path):
    with closing(Store(Settings(database_url=sqlite_url))) as store, pytest.raises(ServiceError):
        check_may_listen(store, "0.0.0.0")
    assert list(tmp_path.iterdir()) == []


def test_an_unknown_key_is_refused_by_an_open_service(sqlite_client):
    keys = ({}, {"Authorization": "Bearer gt_of_another_database"})
    assert [sqlite_client.get("/v1/runs", headers=key).status_code for key in keys] == [200, 401]


def test_required_keys_close_a_service_that_has_none(serve, gridtoll, tmp_path):
    server = serve(require_keys=True, allow_open_access=True, require_approval=True)
    paths = ("/v1/runs", "/metrics", "/healthz", "/docs")
    assert [server.http.get(path).status_code for path in paths] == [401, 401, 200, 200]
    token = gridtoll("keys", "create", "--role", "auditor").stdout.strip()
    assert server.http.get("/v1/runs", headers={"Authorization": f"Bearer {token}"}).status_code == 200

    database, mode, approval = map(json.loads, server.log.read_text().splitlines()[:3])
    assert (database["database"], database["created"]) == (str(tmp_path / "gridtoll.db"), True)
    assert (mode["mode"], mode["require_approval"]) == ("keys", True)
    assert "GRIDTOLL_REQUIRE_APPROVAL cannot be met" in approval["message"]


def test_the_start_log_warns_of_an_open_service_only(sqlite_client, caplog):
    store = sqlite_client.app.state.service
    with caplog.at_level(logging.INFO, "app.services.operations.start_log"):
        log_database(store, created=False)
        log_mode(store)
        new_key(sqlite_client, "operator")
        log_mode(store)
    said = [(record.levelname, record.fields.get("mode")) for record in caplog.records]
    assert said == [("INFO", None), ("WARNING", "open"), ("INFO", "keys")]


def test_a_key_for_an_unknown_party_is_made_with_a_warning(sqlite_client, gridtoll):
    billed(sqlite_client)
    known, misspelt = (
        gridtoll("keys", "create", "--role", "party", "--party", p, "--json") for p in ("Town", "Twon")
    )
    assert (known.stderr, json.loads(known.stdout)["warnings"]) == ("", [])
    assert "warning: unknown party: 'Twon'" in misspelt.stderr
    assert [warning["code"] for warning in json.loads(misspelt.stdout)["warnings"]] == ["unknown_party"]
    assert ["unknown party" in line for line in gridtoll("keys", "list").stdout.splitlines()] == [
        False,
        False,
        True,
    ]
