"""A database with a row in every guarded table, made once, and ways to damage copies of it."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import select

from app.billing.models import IssuedStatement, Revision
from app.db.backoffice_models import CycleRow, RevisionRow, StatementRow
from app.db.packing import unpack
from app.server import create_app
from app.services.billing.cycles import cycle_of
from app.services.billing.invoice_numbers import SkipRequest, skip_numbers
from app.services.billing.invoicing import issue_invoices
from app.services.billing.parties import (
    EXAMPLE_ISSUER,
    EXAMPLE_PARTY,
    IssuerRequest,
    PartyRequest,
    save_issuer,
    save_party,
)
from app.services.operations.backup import back_up
from app.services.operations.keys import revoke_key
from app.services.settings import Settings
from tests.services.billing.support import END, NETWORK, START, issue, made, new_key, open_cycle, settle

RELEASE = Path(__file__).parents[2] / "fixtures" / "release-0.1.0" / "gridtoll.sqlite"
METERS = f"time,L2,L3\n{START},40,100\n2026-01-01T01:00:00Z,40,100\n"


def invoice_town(store):
    save_issuer(store, IssuerRequest(**EXAMPLE_ISSUER))
    save_party(store, PartyRequest(party="Town", **EXAMPLE_PARTY))
    skip_numbers(store, SkipRequest(next_sequence=5, reason="Used before a restore"))
    with store.db.write() as session:
        row, town = (
            session.scalar(select(RevisionRow)),
            session.scalar(select(StatementRow).filter_by(party="Town")),
        )
        cycle, head = (
            cycle_of(session, session.get(CycleRow, row.cycle_id)),
            Revision.model_validate_json(unpack(row.document)),
        )
        issue_invoices(
            session, cycle, head, row.id, [IssuedStatement.model_validate_json(unpack(town.document))]
        )


def fill(http):
    """Revision 1 charges Acme 340, Town 40 and Metro 300; 2 has a manual line; 3 is void."""
    revoke_key(http.app.state.service, new_key(http, "auditor")[0])
    http.headers.update(new_key(http, "operator")[1])
    network = made(http.post("/v1/networks", json=NETWORK))["id"]
    network = made(http.post(f"/v1/networks/{network}/series?quantity=p_mw", content=METERS))["id"]
    made(
        http.post(f"/v1/networks/{network}/ownerships", json={"valid_from": END, "bus_areas": {"2": "South"}})
    )
    cycle = open_cycle(http)
    made(issue(http, cycle, settle(http, network)))
    invoice_town(http.app.state.service)
    line = {"from": "Town", "to": "Zoë / Ltd", "amount": "12.50", "reason": "A meter's rent"}
    second = {"run_ids": [settle(http, network, load_scale=2)], "stage": "final", "manual_lines": [line]}
    made(http.post(f"{cycle}/revisions", json=second))
    dispute = made(http.post(f"{cycle}/revisions/1/disputes/Metro", json={"reason": "Too much"}))
    made(http.post(f"{dispute['url']}/answers", json={"text": "We looked"}))
    made(http.post(f"{cycle}/drafts", json=second))
    made(http.post(f"{cycle}/revisions", json={"stage": "void", "note": "The wrong month"}))
    settle(http, network, load_scale=3)
    assert http.delete(open_cycle(http)).status_code == 204


@pytest.fixture(scope="session")
def backup(tmp_path_factory, worker_pool):
    path = tmp_path_factory.mktemp("chain") / "backup"
    app = create_app(Settings(database_url=f"sqlite:///{path}.db"), worker_pool)
    with TestClient(app, "http://127.0.0.1", client=("127.0.0.1", 50000)) as http:
        fill(http)
        back_up(app.state.service.db, path)
    return path


@pytest.fixture
def file(backup, sqlite_url):
    """The database of `sqlite_url`, filled."""
    return Path(shutil.copyfile(backup, sqlite_url.removeprefix("sqlite:///")))


def tamper(path, script):
    """As the file's owner could: with the triggers taken away, and put back afterwards."""
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA synchronous=OFF")
        triggers = db.execute("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'").fetchall()
        steps = [*(f"DROP TRIGGER {name}" for name, _ in triggers), script, *(sql for _, sql in triggers)]
        db.executescript(f"BEGIN; {'; '.join(steps)}; COMMIT")


def verified(gridtoll, *options, **where):
    done = gridtoll("verify", "--json", *options, **where)
    report = json.loads(done.stdout)
    assert (done.returncode, report["ok"]) == ((3, False) if report["faults"] else (0, True))
    return report


def faults(gridtoll, *options, **where):
    return {(fault["code"], fault["table"]) for fault in verified(gridtoll, *options, **where)["faults"]}
