import asyncio

import httpx
import pytest

from tests.services.support import TIE, row_counts, tie_run


@pytest.mark.parametrize(
    ("setting", "just_enough"),
    # The tie has 2 buses and 5 elements; its 2 participants and 2 areas can each pay 2 owners.
    [("max_buses", 2), ("max_periods", 3), ("max_period_elements", 15), ("max_ledger_cells", 8)],
)
def test_a_limit_lets_in_its_own_size_and_no_more(make_client, sqlite_url, setting, just_enough):
    refused = make_client(**{setting: just_enough - 1}).post("/v1/runs", json=tie_run(3))
    assert (refused.status_code, setting.upper() in refused.json()["detail"]) == (413, True)
    assert row_counts(sqlite_url, "runs", "networks") == [0, 0]
    assert make_client(**{setting: just_enough}).post("/v1/runs", json=tie_run(3)).status_code == 201


def test_a_study_counts_the_periods_of_all_its_runs(make_client):
    assert make_client(max_periods=5).post("/v1/studies/congestion", json=tie_run(3)).status_code == 413


@pytest.mark.parametrize(
    "body", [{"json": TIE}, {"content": [b" " * 60] * 2}, {"files": {"file": b" " * 200}}]
)
def test_a_large_body_is_refused_however_it_is_sent(make_client, body):
    assert make_client(max_body_bytes=100).post("/v1/networks", **body).json()["status"] == 413


def test_nesting_is_limited(make_client):
    reply = make_client(max_nesting_depth=3).post("/v1/runs", json=tie_run())
    assert (reply.status_code, "nested" in reply.json()["detail"]) == (422, True)


def test_too_many_requests_are_told_when_to_come_back(make_client):
    http = make_client(max_requests_per_minute=2)
    replies = [http.get("/v1/runs") for _ in range(3)]
    assert [reply.status_code for reply in replies] == [200, 200, 429]
    assert 0 < int(replies[-1].headers["retry-after"]) <= 30
    assert http.get("/healthz").status_code == 200


def test_bodies_in_hand_share_one_budget(make_client):
    app = make_client(max_body_bytes=1000, max_held_body_bytes=1000).app
    http = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")
    statuses = []

    async def post(content):
        statuses.append((await http.post("/v1/runs", content=content)).status_code)

    async def body_with_another_request_in_its_midst():
        yield b" " * 600
        await post(b" " * 600)

    asyncio.run(post(body_with_another_request_in_its_midst()))
    asyncio.run(post(b" " * 600))
    assert statuses == [429, 422, 422]
