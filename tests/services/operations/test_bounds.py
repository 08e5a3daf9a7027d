"""No request works without limit, for nobody, or at the cost of another key."""

import csv
import io
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import httpx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uvicorn
from anyio import to_thread

from app.api import admission, readiness
from app.server import create_app
from app.services.errors import BusyError, TimeLimitError
from app.services.operations.allowance import Allowance, checkpoint, working_under
from app.services.operations.lanes import Lane
from app.services.runs import reading
from app.services.runs.reading import StoredRun
from app.services.settings import Settings
from tests.services.billing.support import new_key, settle
from tests.services.support import is_gone, row_counts, samples, solvers, tie_run, wait_for

PERIODS = 24
# Metro's 100 MW pay half of 1 a MWh on `inland`, and half of 2 on `tie`.
METRO_ON_TIE = [(period, pytest.approx(100)) for period in range(PERIODS)]


@pytest.fixture
def live(sqlite_url, worker_pool):
    """live(**settings): a client of the application on a real socket, in this process, with a day's run."""
    with ExitStack() as stack:

        def start(**settings):
            app = create_app(Settings(database_url=sqlite_url, **settings), worker_pool)
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=1))
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            http = stack.enter_context(httpx.Client(base_url=url, timeout=120, trust_env=False))
            http.app, http.run = app, f"/v1/runs/{settle(http, hours=[1] * PERIODS)}"
            http.usage = f"{http.run}/tables/usage?participant=L3&branch=tie"
            return http

        yield start


@pytest.fixture
def periods(monkeypatch):
    """Notes the periods that are read. All but the first wait for `gate`, and then take `seconds`."""
    state, point = SimpleNamespace(read=[], gate=threading.Event(), seconds=0), StoredRun.point
    state.gate.set()

    def slowed(run, period):
        state.read.append(period)
        if period:
            state.gate.wait(120)
            time.sleep(state.seconds)
        return point(run, period)

    monkeypatch.setattr(StoredRun, "point", slowed)
    yield state
    state.gate.set()


@contextmanager
def abandoned(http, method, path, **options):
    """A request whose client leaves at the end of the block."""
    request = http.build_request(method, path, **options)
    head = [f"{method} {path} HTTP/1.1", *(f"{name}: {value}" for name, value in request.headers.items())]
    with socket.create_connection(("127.0.0.1", http.base_url.port)) as connection:
        connection.sendall("\r\n".join([*head, "", ""]).encode() + request.read())
        yield


def wait_until_open(http, count, **options):
    wait_for(lambda: samples(http, **options)["gridtoll_http_requests_open",] == count)


def amounts(rows):
    return [(int(row["period"]), float(row["amount"])) for row in rows]


def test_a_checkpoint_raises_only_in_a_request_whose_time_is_up():
    with working_under(Allowance(seconds=-1)), pytest.raises(TimeLimitError, match="MAX_SOLVE_SECONDS"):
        checkpoint()
    assert checkpoint() is None


def test_a_lane_serves_keys_in_turn_and_keeps_a_spare_place():
    def order(lane):
        served, joined = [], threading.Semaphore(0)

        def work(key):
            with lane.place(Allowance(key_id=key, on_waiting=joined.release)):
                served.append(key)

        with ThreadPoolExecutor(3) as threads, lane.place(Allowance(key_id="a")):
            for key in "aab":
                threads.submit(work, key)
                joined.acquire()
        return "".join(served)

    assert order(Lane(1)) == "baa"
    lane = Lane(1, most_waiting=0, spare=True)
    with lane.place(Allowance(key_id="a")):
        with pytest.raises(BusyError), lane.place(Allowance(key_id="a")):
            pass
        with lane.place(Allowance(key_id="b")):
            pass


def test_a_page_that_runs_out_of_time_ends_early_and_loses_no_row(live):
    http = live(max_page_seconds=1e-9)
    pages = [http.get(http.usage).json()]
    while pages[-1]["next"]:
        pages.append(http.get(f"{http.usage}&cursor={pages[-1]['next']}").json())
    assert len(pages) == PERIODS
    assert amounts(row for page in pages for row in page["rows"]) == METRO_ON_TIE


@pytest.mark.parametrize("path", ["tables/usage", "tables/usage?format=csv", "holdings?format=parquet"])
def test_a_table_stops_when_its_client_leaves(live, periods, path):
    http = live()
    periods.seconds = 0.5
    with abandoned(http, "GET", f"{http.run}/{path}"):
        wait_for(lambda: 1 in periods.read)
    wait_until_open(http, 0)
    assert max(periods.read) < PERIODS - 1


def test_a_partys_download_that_is_cut_off_never_looks_whole_and_an_operators_is_not_cut(live, periods):
    http = live()
    operator, metro = new_key(http, "operator")[1], new_key(http, "party", "Metro")[1]
    whole = http.get(f"{http.usage}&format=csv", headers=metro).text
    assert amounts(csv.DictReader(io.StringIO(whole))) == METRO_ON_TIE

    service = http.app.state.service
    service.settings = service.settings.model_copy(update={"max_party_download_seconds": 1.0})
    periods.seconds, received = 0.06, b""
    with (
        http.stream("GET", f"{http.usage}&format=csv", headers=metro) as reply,
        pytest.raises(httpx.RemoteProtocolError),
    ):
        for piece in reply.iter_bytes():
            received += piece
    assert b"MAX_PARTY_DOWNLOAD_SECONDS" in received.splitlines()[-1]
    with pytest.raises(csv.Error):
        list(csv.reader(io.StringIO(received.decode()), strict=True))
    refused = http.get(f"{http.usage}&format=parquet", headers=metro)
    assert (refused.status_code, refused.json()["code"]) == (422, "time_limit")

    service.settings = service.settings.model_copy(update={"max_solve_seconds": 1.0})
    long = http.get(f"{http.usage}&format=parquet", headers=operator).content
    assert amounts(pq.read_table(pa.BufferReader(long)).to_pylist()) == METRO_ON_TIE


def test_a_key_past_its_cap_gets_429_while_others_are_served(live, periods, monkeypatch):
    monkeypatch.setattr(admission, "_WAIT_SECONDS", 0.01)
    http = live(max_requests_per_key=2)
    operator, metro, town = (
        new_key(http, *who)[1] for who in (["operator"], ["party", "Metro"], ["party", "Town"])
    )
    periods.gate.clear()
    with ThreadPoolExecutor(2) as threads:
        held = [threads.submit(http.get, http.usage, headers=metro) for _ in range(2)]
        wait_until_open(http, 2, headers=operator)
        refused = http.get("/v1/statements", headers=metro)
        own = http.get(f"{http.run}/tables/usage?participant=L2&period=0", headers=town)
        others = [http.get(path, headers=operator).status_code for path in ("/v1/runs", "/readyz")]
        periods.gate.set()
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "5")
    assert "MAX_REQUESTS_PER_KEY" in refused.json()["detail"]
    assert (amounts(own.json()["rows"]), others) == ([(0, pytest.approx(20))], [200, 200])
    assert [amounts(reply.result().json()["rows"]) for reply in held] == [METRO_ON_TIE] * 2
    assert http.get("/v1/statements", headers=metro).status_code == 200


def test_without_keys_many_requests_at_once_are_all_served_and_short_ones_pass_long_ones(
    live, periods, monkeypatch
):
    monkeypatch.setattr(admission, "_WAIT_SECONDS", 0)
    http = live(max_requests_per_key=1)
    periods.gate.clear()
    with ThreadPoolExecutor(24) as threads:
        held = [threads.submit(http.get, http.usage) for _ in range(12)]
        wait_until_open(http, 12)
        runs = list(threads.map(lambda _: http.post("/v1/runs", json=tie_run()).status_code, range(12)))
        periods.gate.set()
    assert runs == [201] * 12
    assert [reply.result().status_code for reply in held] == [200] * 12


@pytest.mark.parametrize("used_up", ["threads", "places"])
def test_a_stalled_service_is_not_ready(make_client, monkeypatch, used_up):
    http, gate = make_client(max_requests_per_key=1 if used_up == "places" else 16), threading.Event()
    if used_up == "threads":
        http.portal.call(lambda: setattr(to_thread.current_default_thread_limiter(), "total_tokens", 2))
    monkeypatch.setattr(reading, "list_runs", lambda *_: gate.wait(120) and b"{}")
    with ThreadPoolExecutor(2) as threads, ExitStack() as stack:
        stack.callback(gate.set)
        stack.enter_context(monkeypatch.context()).setattr(readiness, "_READY_SECONDS", 0.2)
        for _ in range(2):
            threads.submit(http.get, "/v1/runs")
        wait_for(lambda: "stalled" in http.get("/readyz").text)
        assert [http.get(path).status_code for path in ("/readyz", "/healthz")] == [503, 200]
    assert http.get("/readyz").status_code == 200


@pytest.mark.skipif(sys.platform != "linux", reason="freezes processes")
def test_work_in_a_worker_blocks_no_other_lane_and_ends_with_its_client(serve, sqlite_url):
    server = serve(workers=1)
    http = server.http
    run = f"/v1/runs/{settle(http)}"

    @contextmanager
    def stuck(*request, **options):
        (solver,) = solvers(server)
        solver.suspend()
        with abandoned(http, *request, **options):
            wait_until_open(http, 1)
            yield solver

    for request in (("POST", f"{run}/replay"), ("GET", f"{run}/workbook")):
        with stuck(*request) as solver, abandoned(http, *request):
            wait_until_open(http, 2)
            assert http.post("/v1/runs", json=tie_run()).status_code == 201
        wait_until_open(http, 0)
        assert is_gone(solver)

    # A change with a key is finished, so that the retry finds it. One without is stopped, and leaves nothing.
    key = {"Idempotency-Key": "k"}
    with stuck("POST", "/v1/runs", json=tie_run(), headers=key) as solver:
        pass
    time.sleep(1.5)  # Past the moment at which it would be stopped.
    solver.resume()
    wait_until_open(http, 0)
    assert row_counts(sqlite_url, "runs") == [4]
    assert http.post("/v1/runs", json=tie_run(), headers=key).json()["total"] == "200.00"
    with stuck("POST", "/v1/runs", json=tie_run()):
        pass
    wait_until_open(http, 0)
    assert (is_gone(solver), row_counts(sqlite_url, "runs", "networks")) == (True, [4, 4])
