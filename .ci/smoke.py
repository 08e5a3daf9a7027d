"""Uses the installed service over HTTP, in the current folder, through every library that it depends on."""

import json
import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

CHECKOUT = Path(__file__).parents[1]
GRIDTOLL = str(Path(sys.executable).with_name("gridtoll"))
FIRST_BYTES = {"json": b"{", "parquet": b"PAR1", "xlsx": b"PK", "zip": b"PK", "pdf": b"%PDF"}
START, END = "2026-01-01T00:00:00Z", "2026-01-01T02:00:00Z"
# The line carries 60 of the load's 100 MW at 2 a MWh, so two hours cost 240.
NETWORK = {
    "currency": "EUR",
    "buses": [{"id": "1", "base_kv": 110}, {"id": "2", "base_kv": 110}],
    "branches": [
        {"id": "line", "from_bus": "1", "to_bus": "2", "x_pu": 0.01, "rate_per_mwh": 2, "rating_mw": 60}
    ],
    "generators": [
        {"id": "cheap", "bus": "1", "p_max_mw": 200, "cost": {"linear": 10}},
        {"id": "dear", "bus": "2", "p_max_mw": 200, "cost": {"linear": 50}},
    ],
    "loads": [{"id": "town", "bus": "2", "p_mw": 100}],
}


class Client:
    def __init__(self, port):
        self.url, self.opener = f"http://127.0.0.1:{port}", build_opener(ProxyHandler({}))

    def send(self, path, body=None, method=None, headers=None):
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        try:
            with self.opener.open(
                Request(self.url + path, data, headers or {}, method=method), timeout=300
            ) as reply:
                return reply.read()
        except HTTPError as error:
            raise AssertionError(f"{path} answered {error.code}: {error.read()[:500]}") from None

    def json(self, *arguments, **options):
        return json.loads(self.send(*arguments, **options))

    def upload(self, path, content):
        part = (
            b'--edge\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\n%b\r\n--edge--\r\n'
        )
        return self.json(path, part % content, headers={"Content-Type": "multipart/form-data; boundary=edge"})

    def settle(self, network=NETWORK, headers=None, **dispatch):
        dispatch = {"start": START, "hours": [1, 1], **dispatch}
        request = {"network": network, "dispatch": dispatch, "method": {"name": "average_participation"}}
        run, deadline = self.json("/v1/runs", request, headers=headers), time.monotonic() + 300
        while run["status"] in ("queued", "running") and time.monotonic() < deadline:
            time.sleep(0.1)
            run = self.json(f"/v1/runs/{run['id']}")
        assert abs(float(run["total"] or 0) - 240) < 0.05, run
        return run["id"]


@contextmanager
def serving(**settings):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    variables = {f"GRIDTOLL_{name.upper()}": value for name, value in settings.items()}
    variables = os.environ | {"GRIDTOLL_WORKERS": "1", "GRIDTOLL_LOG_LEVEL": "error"} | variables
    server = subprocess.Popen([GRIDTOLL, "serve", "--port", str(port)], env=variables)
    try:
        http, deadline = Client(port), time.monotonic() + 180
        while True:
            try:
                http.send("/healthz")
                break
            except URLError:
                assert server.poll() is None and time.monotonic() < deadline, "the service did not start"
                time.sleep(0.1)
        yield http
    finally:
        server.terminate()
        server.wait()


def solve(http):
    curved = [unit | {"cost": unit["cost"] | {"quadratic": 0.01}} for unit in NETWORK["generators"]]
    http.settle(NETWORK | {"generators": curved})
    http.settle(mode="ac_opf", flow_limit="active")
    http.settle(headers={"Prefer": "respond-async"})
    # Long enough for the compiled kernels.
    http.settle(hours=[0.001] * 2000)
    run_id = http.settle()
    for form in ("json", "csv", "parquet"):
        table = http.send(f"/v1/runs/{run_id}/tables/usage?format={form}")
        assert table.startswith(FIRST_BYTES.get(form, b"")) and (form == "parquet" or b"line" in table)
    for case in sorted(CHECKOUT.glob("cases/*.json")):
        if not case.name.startswith("study-"):
            assert http.json("/v1/runs", case.read_bytes())["status"] == "succeeded", case


def read_files(http):
    import pandapower
    import pandapower.networks
    import pyarrow
    import pyarrow.parquet

    files = [path.read_bytes() for path in sorted(CHECKOUT.glob("tests/formats/planning/files/*"))]
    files += [http.send(f"/v1/templates/network?format={form}") for form in ("xlsx", "zip")]
    files.append(pandapower.to_json(pandapower.networks.case9()).encode())
    for content in files:
        assert http.upload("/v1/networks", content)["counts"]["buses"] > 1
    series = f"/v1/networks/{http.json('/v1/networks', NETWORK)['id']}/series?quantity=p_mw"
    pyarrow.parquet.write_table(
        pyarrow.table({"timestamp": [START, END], "town": [1.5, 2.5]}), "series.parquet"
    )
    for content in (
        Path("series.parquet").read_bytes(),
        f"timestamp;town\n{START};1,5\n{END};2,5".encode("utf-16"),
    ):
        assert http.upload(series, content)["id"]


def bill(http):
    cycle = http.json("/v1/cycles", {"name": "Two hours", "currency": "EUR", "start": START, "end": END})
    path = f"/v1/cycles/{cycle['id']}"
    draft = http.json(f"{path}/drafts", {"run_ids": [http.settle()], "stage": "initial"})
    codes = [warning["code"] for warning in draft["warnings"]]
    assert http.json(f"{path}/drafts/{draft['id']}/issue", {"acknowledge": codes})["total"] == "240.00"
    assert http.json(f"{path}/revisions/1/statements/1")["amount_due"] == "-240.00"
    dispute = http.json(f"{path}/revisions/1/disputes/cheap", {"reason": "Too high", "amount": "1.50"})
    answered = http.json(f"{dispute['url']}/answers", {"text": "It is right", "outcome": "rejected"})
    assert answered["status"] == "rejected"


def follow_examples(http):
    """Every route with its example, in each format that it offers."""
    for path, operations in http.json("/openapi.json")["paths"].items():
        for verb, operation in operations.items():
            given, forms = {"path": {}, "query": {}, "header": {}}, [None]
            for parameter in operation.get("parameters", []):
                values = [example["value"] for example in parameter.get("examples", {}).values()]
                if (value := values[0] if values else parameter.get("example")) is not None:
                    given[parameter["in"]][parameter["name"]] = value
                if parameter["name"] == "format" and verb == "get":
                    forms = parameter["schema"].get("enum", forms)
            content = next(iter(operation.get("requestBody", {}).get("content", {}).values()), {})
            body = content.get("example")
            for form in forms:
                query = urlencode(given["query"] | ({"format": form} if form else {}))
                url = f"{path.format(**given['path'])}?{query}"
                reply = http.send(url, body.encode() if isinstance(body, str) else body, verb.upper())
                assert reply.startswith(FIRST_BYTES.get(form, b"")), url
    for page in ("/", "/docs", "/docs/assets/swagger-ui-bundle.js", "/v1/runs/example/report"):
        assert http.send(page)


def command(*arguments, database_url):
    subprocess.run(
        [GRIDTOLL, *arguments], env=os.environ | {"GRIDTOLL_DATABASE_URL": database_url}, check=True
    )


@contextmanager
def postgres_database(server_url):
    import sqlalchemy

    url, name = sqlalchemy.make_url(server_url), f"gridtoll_test_{uuid.uuid4().hex}"
    with sqlalchemy.create_engine(url, isolation_level="AUTOCOMMIT").connect() as admin:
        admin.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield url.set(database=name).render_as_string(hide_password=False)
        finally:
            admin.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


def main():
    url = "sqlite:///smoke.db"
    with serving(database_url=url) as http:
        for step in (solve, read_files, bill, follow_examples):
            step(http)
    command("verify", database_url=url)
    command("run", str(CHECKOUT / "cases/opf-zhao-4bus.json"), database_url=url)
    subprocess.run([sys.executable, "-c", "import app.services.queue.broker, xlrd"], check=True)
    if server_url := os.environ.get("GRIDTOLL_TEST_POSTGRES_URL"):
        with postgres_database(server_url) as url:
            with serving(database_url=url) as http:
                bill(http)
            command("verify", database_url=url)


if __name__ == "__main__":
    main()
