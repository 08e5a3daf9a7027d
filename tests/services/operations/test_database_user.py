"""The compose file's database user, on a real PostgreSQL."""

import os
import shutil
import subprocess
import uuid
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy
import yaml
from alembic import command
from alembic.config import Config

from app.db.database import Database
from tests.services.billing.support import billed
from tests.services.support import sql

ROOT = Path(__file__).parents[3]
SCRIPT = "deploy/database-user.sql"


@pytest.fixture
def hand_over(postgres_url):
    """Runs the script as compose does, and gives the URL of its user."""
    if not shutil.which("psql"):
        pytest.skip("there is no psql on PATH")
    user, admin = f"gridtoll_test_{uuid.uuid4().hex}", sqlalchemy.make_url(postgres_url)

    def run():
        place = admin.set(drivername="postgresql").render_as_string(hide_password=False)
        arguments = ["psql", "--set", f"user={user}", "--file", ROOT / SCRIPT, place]
        subprocess.run(arguments, env=os.environ | {"SERVICE_PASSWORD": "it's"}, check=True, timeout=60)
        return admin.set(username=user, password="it's").render_as_string(hide_password=False)

    yield run
    sql(postgres_url, f"DROP OWNED BY {user} CASCADE")
    sql(postgres_url, f"DROP ROLE {user}")


def test_it_takes_over_the_tables_of_release_0_1_0_and_does_all_the_work(
    postgres_url, hand_over, make_client, gridtoll, tmp_path
):
    config = Config()
    config.set_main_option("script_location", str(ROOT / "alembic"))
    with closing(Database(postgres_url)) as database, database.write() as session:
        config.attributes["connection"] = session.connection()
        command.upgrade(config, "0003")
    url = hand_over()
    assert sql(url, "SELECT rolsuper, rolcreatedb FROM pg_roles WHERE rolname = current_user") == [
        (False, False)
    ]

    cycle, _ = billed(make_client(url))
    with pytest.raises(sqlalchemy.exc.IntegrityError, match="kept for good"):
        sql(url, "DELETE FROM statements")
    with pytest.raises(sqlalchemy.exc.ProgrammingError, match="permission denied"):
        sql(url, "SET session_replication_role = replica")
    assert hand_over() == url
    assert gridtoll("backup", tmp_path / "backup", database_url=url).returncode == 0
    assert make_client(f"sqlite:///{tmp_path / 'backup'}").get(cycle).json()["latest_revision"] == 1


def test_it_restores_into_an_empty_volume(hand_over, gridtoll):
    url = hand_over()
    done = gridtoll("restore", ROOT / "tests/fixtures/release-0.1.0/gridtoll.sqlite", database_url=url)
    assert done.returncode == 0, done.stderr
    assert sql(url, "SELECT number FROM revisions ORDER BY number") == [(1,), (2,)]


def test_compose_gives_the_service_that_user():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    setup = services["database-user"]
    user = setup["command"][2].removeprefix("user=")
    assert user != services["database"]["environment"]["POSTGRES_USER"] == setup["environment"]["PGUSER"]
    assert setup["volumes"] == [f"./{SCRIPT}:{setup['command'][-1]}:ro"]
    for name in ("service", "worker"):
        login = f"postgresql://{user}:{setup['environment']['SERVICE_PASSWORD']}@"
        assert services[name]["environment"]["GRIDTOLL_DATABASE_URL"].startswith(login)
        assert services[name]["depends_on"]["database-user"] == {
            "condition": "service_completed_successfully"
        }
