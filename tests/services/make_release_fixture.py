"""Writes tests/fixtures/release-VERSION/: a small database with everything in it, and the answers that it gave.

Run it once for each release, and never again after that release is out:

    python tests/services/make_release_fixture.py
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT))

from fastapi.testclient import TestClient  # noqa: E402

from app import __version__  # noqa: E402
from app.server import create_app  # noqa: E402
from app.services.operations.backup import back_up  # noqa: E402
from app.services.operations.keys import revoke_key  # noqa: E402
from app.services.settings import Settings  # noqa: E402
from app.tables.catalogue import TABLES  # noqa: E402
from tests.services.billing.support import NETWORK, START, issue, made, new_key, open_cycle, settle  # noqa: E402
from tests.services.support import QUEUED, ended  # noqa: E402

MIDWAY = "2026-01-01T01:00:00Z"
# Meshed, and congested at full load, with what every method below needs.
MESH = NETWORK | {
    "name": "Three buses, Łódź",
    "branches": [
        branch | {"r_pu": 0.01, "rating_mw": 200, "length_km": 50, "annual_cost": 1_000_003}
        for branch in NETWORK["branches"]
    ]
    + [
        {
            "id": "1/3",
            "from_bus": "1",
            "to_bus": "3",
            "x_pu": 0.13,
            "rating_mw": 60,
            "length_km": 80,
            "annual_cost": 7e5,
        }
    ],
    "generators": [*NETWORK["generators"], {"id": "G3", "bus": "3", "p_max_mw": 200, "cost": {"linear": 35}}],
}


def fill(http):
    """Gives the cycle's path, and a request that was sent with an Idempotency-Key."""
    network_id = made(http.post("/v1/networks", json=MESH))["id"]
    cycle, quarters = open_cycle(http), {"hours": [0.25] * 4, "load_scale": [0.7, 0.83, 1, 1.11]}
    tracing = {"name": "nodal_tracing", "load_share": 0.3}
    first, second = (settle(http, network_id, start, method=tracing, **quarters) for start in (START, MIDWAY))
    made(issue(http, cycle, first, second))

    for change in (
        {"branch_owners": {"tie": {"North": 0.4, "Link / Ltd": 0.6}}},
        {"bus_areas": {"2": "South"}},
    ):
        made(
            http.post(
                f"/v1/networks/{network_id}/ownerships", json={"valid_from": "2026-01-01T01:30:00Z", **change}
            )
        )
    corrected = settle(http, network_id, MIDWAY, method=tracing, p_mw={"L2": 43.7}, **quarters)
    retry = {
        "url": f"{cycle}/revisions",
        "json": {"run_ids": [first, corrected], "stage": "final", "note": "Sale"},
    }
    made(http.post(**retry, headers={"Idempotency-Key": "final"}))

    settle(http, network_id, method={"name": "postage_stamp", "load_share": 0.5})
    settle(http, network_id, mode="ac_power_flow", p_mw={"G1": 110, "G3": 30})
    settle(http, NETWORK, mode="metered", p_mw={"G1": 140}, flow_mw={"inland": 140, "tie": 100})
    deal = {"id": "T1", "injections": {"1": 10}, "withdrawals": {"2": 10}, "party": "Trader"}
    wheeled = {"network_id": network_id, "transactions": [deal], "method": {"name": "mw_mile"}}
    if ended(http, http.post("/v1/runs", json=wheeled, headers=QUEUED))["status"] != "succeeded":
        raise RuntimeError("the queued run failed")
    made(http.post("/v1/studies/congestion", json={"network_id": network_id}))
    return cycle, retry


def answers(http):
    found = {}

    def ask(path):
        found[path] = http.get(path).raise_for_status().json()
        return found[path]

    for kind, parts in {
        "networks": ["/ownerships"],
        "runs": ["/request", "/charges", "/holdings", *(f"/tables/{name}" for name in TABLES)],
        "studies": ["/request"],
        "cycles": ["/revisions", "/revisions/1", "/revisions/2"],
    }.items():
        for row in ask(f"/v1/{kind}")["rows"]:
            for part in ("", *parts):
                ask(f"/v1/{kind}/{row['id']}{part}")
    for row in ask("/v1/statements")["rows"]:
        ask(row["url"])
    ask("/v1/audit-log")
    return found


def main(folder):
    with TemporaryDirectory() as scratch:
        app = create_app(Settings(database_url=f"sqlite:///{scratch}/gridtoll.db", broker_url=None))
        with TestClient(app, "http://127.0.0.1", client=("127.0.0.1", 50000)) as http:
            keys = {role: new_key(http, role)[1] for role in ("operator", "auditor")}
            keys["party"] = new_key(http, "party", "Metro")[1]
            revoked_id, keys["revoked"] = new_key(http, "operator")
            revoke_key(app.state.service, revoked_id)
            http.headers.update(keys["operator"])
            cycle, retry = fill(http)
            given = answers(http)
            folder.mkdir(parents=True, exist_ok=True)
            (database := folder / "gridtoll.sqlite").unlink(missing_ok=True)
            back_up(app.state.service.db, database)
    database.chmod(0o644)
    setup = {
        "about": "These keys open only this test database.",
        "keys": keys,
        "cycle": cycle,
        "retry": retry,
    }
    (folder / "setup.json").write_text(json.dumps(setup, indent=1) + "\n")
    (folder / "answers.jsonl").write_text("".join(json.dumps(pair) + "\n" for pair in given.items()))
    print(f"Wrote {len(given)} answers and the database to {folder}")


if __name__ == "__main__":
    main(ROOT / "tests" / "fixtures" / f"release-{__version__}")
