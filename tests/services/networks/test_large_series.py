"""Series of many loads: their way through the temporary directory, and the blocks that runs read."""

import asyncio
import io
import tempfile
from datetime import UTC, datetime, timedelta
from hashlib import sha256

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sqlalchemy import text

from app.api import spool
from app.grid.overrides import Overridden
from app.series import blocks
from app.services.errors import ConflictError
from app.services.networks.storing import load_imported
from app.services.settings import Settings
from tests.services.billing.support import made
from tests.services.networks.support import NETWORK, added, run, stored, upload

START = datetime(2026, 1, 1, tzinfo=UTC)
IDS = [f"L{n}" for n in range(300)]
MANY = NETWORK | {"loads": [{"id": name, "bus": "S", "p_mw": 1} for name in IDS]}
MW = np.random.default_rng(4).integers(1, 50, (220, len(IDS))).astype(float)


def parquet(mw, periods, loads):
    times = [START + timedelta(hours=int(period)) for period in periods]
    columns = {IDS[load]: mw[periods, load] for load in loads}
    pq.write_table(pa.table({"timestamp": times, **columns}), file := io.BytesIO())
    return file.getvalue()


FILE = parquet(MW, range(100), range(300))


@pytest.fixture
def spooled(monkeypatch, tmp_path):
    """Gives the files that wait in the temporary directory."""
    monkeypatch.setattr(spool, "_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda: list(tmp_path.glob("gridtoll-upload-*"))


def test_any_block_of_any_layers_is_what_was_uploaded_last(sqlite_client, monkeypatch):
    http, expected, chance = sqlite_client, MW.copy(), np.random.default_rng(5)
    network = added(http, stored(http, MANY), FILE)
    network = added(http, network, parquet(MW, range(100, 220), chance.permutation(300)))
    for periods, loads in (([3, 99, 100, 219], [299, 7]), (range(40, 160), chance.permutation(300)[:200])):
        expected[np.ix_(periods, loads)] += 1
        network = added(http, network, parquet(expected, periods, loads), correct=True, period_minutes=60)
    p_mw = load_imported(http.app.state.service, network["id"]).dispatch.p_mw
    assert np.array_equal([np.asarray(p_mw[name]) for name in IDS], expected.T)

    monkeypatch.setattr(blocks, "_VALUES_A_BAND", 100)
    expected[:, 5], expected[:, [6, 200]] = 0.5, -MW[:, :2]
    given = p_mw | {"L5": 0.5, "L6": -MW[:, 0], "L200": -MW[:, 1]}
    overridden = Overridden(np.zeros(301), {name: 300 - n for n, name in enumerate(IDS)}, given)
    for first, stop in ((0, 220), (0, 3), (3, 4), (47, 49), (90, 110), (161, 219), (219, 220), (10, 30)):
        wanted = np.c_[np.zeros(stop - first), expected[first:stop, ::-1]]
        assert np.array_equal(overridden.over(range(first, stop)), wanted)


def test_a_lost_block_of_many_series_is_found_either_way(sqlite_client):
    http, service = sqlite_client, sqlite_client.app.state.service
    network = added(http, stored(http, MANY), FILE)
    with service.db.write() as session:
        lost = session.execute(text("DELETE FROM series_blocks WHERE stretch = 1 AND series = 128"))
    assert lost.rowcount == 1
    assert http.post("/v1/runs", json={"network_id": network["id"]}).status_code == 409
    with pytest.raises(ConflictError, match="damaged"):
        np.asarray(load_imported(service, network["id"]).dispatch.p_mw["L200"])


@pytest.mark.parametrize("body", [{"content": FILE}, {"files": {"file": FILE}}], ids=["raw", "form"])
def test_a_parquet_file_may_pass_the_limit_on_a_body(make_client, spooled, body):
    http = make_client(max_body_bytes=20_000, max_parquet_bytes=2 * len(FILE))
    route = f"/v1/networks/{stored(http, MANY)['id']}/series?quantity=p_mw"
    network, again = (made(http.post(route, headers={"Idempotency-Key": "a"}, **body)) for _ in range(2))
    assert (network["source"]["sha256"], again["id"]) == (sha256(FILE).hexdigest(), network["id"])
    assert float(run(http, network)["total"]) == MW[:100].sum()
    assert spooled() == []


def test_other_files_and_larger_ones_are_refused_by_their_setting(make_client, spooled):
    http = make_client(max_body_bytes=20_000, max_parquet_bytes=50_000)
    network, csv = stored(http), b"timestamp,City\n" * 2000
    for reply, setting in (
        (upload(http, network, FILE), "MAX_PARQUET_BYTES"),
        (upload(http, network, iter([FILE])), "MAX_PARQUET_BYTES"),
        (upload(http, network, csv), "MAX_BODY_BYTES"),
        (upload(http, network, b"PAR1," + csv), "MAX_BODY_BYTES"),
        (http.post(f"/v1/networks/{network['id']}/series", files={"file": csv}), "MAX_BODY_BYTES"),
        (upload(http, network, FILE[:30_000], "attributes"), "MAX_BODY_BYTES"),
    ):
        assert (reply.status_code, setting in reply.text) == (413, True)
    assert upload(http, network, FILE[:30_000]).status_code == 422
    assert spooled() == []


def test_large_files_in_hand_share_one_budget(make_client, spooled):
    client = make_client(max_body_bytes=1000, max_parquet_bytes=5000)
    route, statuses = f"/v1/networks/{stored(client)['id']}/series", []
    http = httpx.AsyncClient(transport=httpx.ASGITransport(client.app), base_url="http://127.0.0.1")

    async def post(content):
        statuses.append((await http.post(route, content=content)).status_code)

    async def file_with_another_in_its_midst():
        yield FILE[:4000]
        assert len(spooled()) == 1
        await post(FILE[:4000])

    asyncio.run(post(file_with_another_in_its_midst()))
    asyncio.run(post(FILE[:4000]))
    assert statuses == [429, 422, 422]


def test_a_lowered_limit_on_a_body_holds_for_parquet_too():
    assert (Settings().parquet_bytes, Settings(max_body_bytes=1000).parquet_bytes) == (2**32, 1000)
