"""Fixtures for tests of the service.

client         the application in process, on a fresh database of each kind
sqlite_client  the same on SQLite alone
make_client    make_client(database_url=None, **settings): any number of those, with settings
database_url   a fresh database of each kind; sqlite_url and postgres_url give one kind
serve          serve(database_url=None, **settings): a real `gridtoll serve` on a free port
"""

import gc
import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import sqlalchemy

GRIDTOLL = str(Path(sys.executable).with_name("gridtoll"))


def pytest_configure():
    # Before NumPy loads. Its threads would spin on the cores that the other test processes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The collector would go through every module and test again and again: a tenth of the time.
    gc.set_threshold(50_000, 10, 10)


def pytest_collection_finish():
    gc.freeze()


def service_url(variable):
    if url := os.environ.get(variable):
        return url
    if os.environ.get("GRIDTOLL_TEST_REQUIRE_SERVICES") == "1":
        pytest.fail(f"{variable} is not set, and GRIDTOLL_TEST_REQUIRE_SERVICES forbids skipping")
    pytest.skip(f"{variable} names no server to test against")


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_outside():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("GRIDTOLL_") and not name.startswith("GRIDTOLL_TEST_"):
                patch.delenv(name)
        yield


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'gridtoll.db'}"


@pytest.fixture
def postgres_url():
    server = sqlalchemy.make_url(service_url("GRIDTOLL_TEST_POSTGRES_URL")).set(
        drivername="postgresql+psycopg"
    )
    name = f"gridtoll_test_{uuid.uuid4().hex}"
    admin = sqlalchemy.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sqlalchemy.NullPool)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    yield server.set(database=name).render_as_string(hide_password=False)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def broker_url():
    return service_url("GRIDTOLL_TEST_BROKER_URL")


@pytest.fixture(scope="session")
def worker_pool():
    """Shared, because starting a worker process takes longer than most tests."""
    from app.services.queue.pool import WorkerPool

    pool = WorkerPool()
    yield pool
    pool.close()


@pytest.fixture(scope="session")
def migrated_sqlite(tmp_path_factory):
    """Copied for each test, because migrating takes longer than most tests."""
    from app.db.database import Database
    from app.db.migrate import migrate

    path = tmp_path_factory.mktemp("migrated") / "gridtoll.db"
    with closing(Database(f"sqlite:///{path}")) as database:
        migrate(database)
    return path


@pytest.fixture
def make_client(sqlite_url, worker_pool, migrated_sqlite):
    """`client.app.state.service` is the service behind a client."""
    from fastapi.testclient import TestClient

    from app.server import create_app
    from app.services.settings import Settings

    with ExitStack() as stack:

        def make(database_url=None, **settings):
            file = Path(sqlite_url.removeprefix("sqlite:///"))
            if database_url in (None, sqlite_url) and not file.exists():
                shutil.copy(migrated_sqlite, file)
            app = create_app(Settings(database_url=database_url or sqlite_url, **settings), worker_pool)
            return stack.enter_context(TestClient(app, "http://127.0.0.1", client=("127.0.0.1", 50000)))

        yield make


@pytest.fixture
def client(database_url, make_client):
    return make_client(database_url)


@pytest.fixture
def sqlite_client(make_client):
    return make_client()


class Command:
    """A `gridtoll` command that runs until the test ends."""

    def __init__(self, arguments, settings, log, **popen):
        variables = {f"GRIDTOLL_{name.upper()}": str(value) for name, value in settings.items()}
        self.log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [GRIDTOLL, *arguments],
                env=os.environ | variables,
                cwd=log.parent,
                stdout=output,
                stderr=output,
                **popen,
            )

    def kill(self):
        self.process.kill()
        self.process.wait()


class Server(Command):
    """`url` is where it listens, and `http` a client for it."""

    def __init__(self, settings, log, **popen):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        super().__init__(["serve", "--port", str(port)], settings, log, **popen)
        self.url = f"http://127.0.0.1:{port}"
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    def wait_until_up(self):
        deadline = time.monotonic() + 120
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                self.http.get("/healthz")
                return self
            except httpx.TransportError:
                time.sleep(0.05)
        pytest.fail(f"the service did not start:\n{self.log.read_text()}")


@pytest.fixture
def serve(sqlite_url, tmp_path):
    with ExitStack() as stack:

        def start(database_url=None, popen=None, **settings):
            settings["database_url"] = database_url or sqlite_url
            server = Server(settings, tmp_path / f"serve-{uuid.uuid4().hex}.log", **(popen or {}))
            stack.callback(server.kill)
            stack.callback(server.http.close)
            return server.wait_until_up()

        yield start


@pytest.fixture
def start_worker(tmp_path):
    """start_worker(**settings): a real `gridtoll worker`."""
    with ExitStack() as stack:

        def start(**settings):
            worker = Command(["worker"], settings, tmp_path / f"worker-{uuid.uuid4().hex}.log")
            stack.callback(worker.kill)
            return worker

        yield start


@pytest.fixture
def gridtoll(sqlite_url, monkeypatch, capsys):
    """gridtoll(*arguments, database_url=None): the command, run to its end in this process."""

    from app.cli import main

    def run(*arguments, database_url=None):
        with monkeypatch.context() as patch:
            patch.setenv("GRIDTOLL_DATABASE_URL", database_url or sqlite_url)
            capsys.readouterr()
            try:
                code = main(list(map(str, arguments)))
            except SystemExit as refusal:
                code = refusal.code
        printed = capsys.readouterr()
        return SimpleNamespace(returncode=code, stdout=printed.out, stderr=printed.err)

    return run
