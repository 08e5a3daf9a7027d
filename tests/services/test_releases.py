"""The database of every release opens in this one, and gives the answers that it gave then."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from app.db.database import Database
from app.services.operations.backup import restore
from tests.services.billing.support import made

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = sorted({"release-0.1.0", *(folder.name for folder in FIXTURES.glob("release-*"))})


def check_holds(now, then, place):
    """An answer may gain fields. Money is text, and so must be exact."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert name in now, f"{place} has lost {name}"
            check_holds(now[name], value, f"{place} {name}")
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for number, pair in enumerate(zip(now, then, strict=True)):
            check_holds(*pair, f"{place} {number}")
    else:
        assert now == (pytest.approx(then, rel=1e-9, abs=1e-9) if isinstance(then, float) else then), place


@pytest.mark.parametrize("release", RELEASES)
def test_every_answer_is_found_again(release, database_url, make_client):
    folder = FIXTURES / release
    if database_url.startswith("sqlite"):
        shutil.copyfile(folder / "gridtoll.sqlite", database_url.removeprefix("sqlite:///"))
    else:
        with closing(Database(database_url)) as database:
            restore(database, folder / "gridtoll.sqlite")
    http, setup = make_client(database_url), json.loads((folder / "setup.json").read_text())
    answers = dict(map(json.loads, (folder / "answers.jsonl").read_text().splitlines()))

    statuses = {
        role: http.get(setup["cycle"], headers=key).status_code for role, key in setup["keys"].items()
    }
    assert statuses == {"operator": 200, "auditor": 200, "party": 403, "revoked": 401}
    http.headers.update(setup["keys"]["operator"])
    assert len(answers) > 100
    for path, then in answers.items():
        check_holds(http.get(path).raise_for_status().json(), then, path)
    for run in answers["/v1/runs"]["rows"]:
        assert http.post(f"/v1/runs/{run['id']}/replay").json()["differences"] == [], run["method"]

    assert made(http.post(**setup["retry"], headers={"Idempotency-Key": "final"}))["number"] == 2
    again = made(http.post(**setup["retry"]))
    assert (again["number"], again["changes"], again["transfers"]) == (3, [], [])
    assert http.delete(f"/v1/runs/{again['run_ids'][0]}").status_code == 409
