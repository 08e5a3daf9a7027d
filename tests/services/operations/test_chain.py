import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from app.db.chained import SUBJECTS
from app.db.database import Database
from app.db.migrate import migrate
from app.services.operations import audit_log
from tests.services.billing.support import issue, made, new_key, open_cycle, settle
from tests.services.operations.chain_support import RELEASE, faults, fill, tamper, verified
from tests.services.support import sql
from tests.test_docs import first_block

GUARDED = "SELECT DISTINCT tbl_name FROM sqlite_master WHERE type = 'trigger'"


def head_by_the_manual(backup):
    names = {}
    exec(first_block("verifying.md", "python"), names)
    return names["head_of"](backup)


def test_the_manual_gives_the_head_on_either_database(postgres_url, make_client, gridtoll, tmp_path, backup):
    http, saved = make_client(postgres_url), tmp_path / "saved"
    fill(http)
    printed = gridtoll("backup", saved, database_url=postgres_url).stdout
    head = head_by_the_manual(saved)
    assert head in printed
    assert verified(gridtoll, database_url=postgres_url)["head"] == head
    assert head in gridtoll("restore", saved, "--head", head).stdout
    assert verified(gridtoll)["head"] == head
    assert verified(gridtoll, "--backup", backup)["head"] == head_by_the_manual(backup)

    links = sql(postgres_url, "SELECT count(*) FROM chain_links")[0][0]
    assert http.get("/v1/chain").json() == {"head": head, "links": links}
    assert http.get("/v1/chain", headers=new_key(http, "auditor")[1]).json()["links"] == links + 2
    assert http.get("/v1/chain", headers=new_key(http, "party", "Town")[1]).status_code == 403
    assert verified(gridtoll, "--head", head.upper(), database_url=postgres_url)["kept_link"] == links


def test_every_guarded_table_is_chained(file, sqlite_url):
    guarded = {table for (table,) in sql(sqlite_url, GUARDED)}
    chained = {s.table for s in SUBJECTS} | {table for s in SUBJECTS for table, _ in s.parts}
    held_against_results = {"charges", "charge_components", "charge_owners", "settlement_cells"}
    assert guarded - held_against_results - {"chain_links"} == chained
    linked = {subject for (subject,) in sql(sqlite_url, "SELECT subject FROM chain_links")}
    assert linked == {subject.name for subject in SUBJECTS}


def test_a_column_added_later_leaves_the_head(file, backup):
    tamper(file, "ALTER TABLE statements ADD COLUMN later TEXT")
    assert head_by_the_manual(file) == head_by_the_manual(backup)


def test_writers_at_once_make_one_chain(client, database_url, gridtoll):
    run_id, database = settle(client), client.app.state.service.db

    def write(number):
        if number % 8 == 0:
            return made(issue(client, open_cycle(client), run_id))
        with suppress(ZeroDivisionError), database.write() as session:
            audit_log.record(session, "test.written", str(number), {"share": 1e-7, "name": "Zoë"})
            session.flush()
            return 1 / (number % 2)

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(write, range(32)))
    assert faults(gridtoll, database_url=database_url) == set()
    assert sql(database_url, "SELECT count(*) FROM audit_log WHERE action = 'test.written'") == [(16,)]


def test_no_start_or_later_write_links_a_forged_key(file, gridtoll):
    with closing(sqlite3.connect(file)) as db, db:
        db.execute(
            "INSERT INTO api_keys (id, name, role, sha256, created_at) "
            "VALUES ('forged', 'x', 'operator', 'x', '2026-01-01 00:00:00.000000')"
        )
    assert gridtoll("keys", "revoke", "forged").returncode == 0
    (fault,) = verified(gridtoll)["faults"]
    assert (fault["code"], fault["table"], fault["row"]) == ("row_added", "api_keys", '["forged"]')


def test_an_emptied_chain_stays_broken(file, sqlite_url, gridtoll):
    tamper(file, "DELETE FROM chain_links")
    with closing(Database(sqlite_url)) as database:
        migrate(database)
    assert faults(gridtoll) == {("row_added", subject.table) for subject in SUBJECTS}


def test_the_first_release_passes_untouched_and_keeps_its_head(sqlite_url, postgres_url, gridtoll, tmp_path):
    file = shutil.copyfile(RELEASE, tmp_path / "gridtoll.db")
    head = verified(gridtoll)["head"]
    assert (file.read_bytes(), list(tmp_path.iterdir())) == (RELEASE.read_bytes(), [file])
    with closing(Database(sqlite_url)) as database:
        migrate(database)
    assert verified(gridtoll)["head"] == head_by_the_manual(file) == head
    assert gridtoll("restore", RELEASE, database_url=postgres_url).returncode == 0
    assert verified(gridtoll, database_url=postgres_url)["head"] == head


def test_nothing_is_replaced_in_any_guarded_table(file):
    with closing(sqlite3.connect(file, isolation_level=None)) as db:

        def names(query, *values):
            return [row[0] for row in db.execute(query, values)]

        for table in names(GUARDED):
            columns = names("SELECT name FROM pragma_table_info(?)", table)
            indexes = names('SELECT name FROM pragma_index_list(?) WHERE "unique"', table)
            keys = [names("SELECT name FROM pragma_index_info(?)", index) for index in indexes]
            if names("SELECT wr FROM pragma_table_list(?)", table) == [0]:
                keys, columns = [*keys, ["rowid"]], [*columns, "rowid"]
            listed, unique = ", ".join(columns), {column for key in keys for column in key}
            before = db.execute(f"SELECT {listed} FROM {table}").fetchall()
            assert before, table
            for key in keys:
                # A row that meets the first by this key alone.
                other = [
                    value
                    if name in key or name not in unique
                    else 9999
                    if isinstance(value, int)
                    else "other"
                    for name, value in zip(columns, before[0], strict=True)
                ]
                for verb in ("REPLACE", "INSERT OR REPLACE"):
                    with pytest.raises(sqlite3.IntegrityError, match=f"^{table}: "):
                        db.execute(
                            f"{verb} INTO {table} ({listed}) VALUES ({', '.join('?' * len(other))})", other
                        )
                first = f"SELECT {', '.join(key)} FROM {table} LIMIT 1"
                moved = f"UPDATE OR REPLACE {table} SET ({', '.join(key)}) = ({first})"
                with pytest.raises(sqlite3.IntegrityError, match=f"^{table}: "):
                    db.execute(moved)
            assert db.execute(f"SELECT {listed} FROM {table}").fetchall() == before


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE OR REPLACE runs SET id = {billed} WHERE id = {trial}",
        "UPDATE OR REPLACE runs SET rowid = (SELECT rowid FROM runs WHERE id = {billed}) WHERE id = {trial}",
        "UPDATE OR REPLACE run_documents SET rowid = 1 WHERE run_id = {trial} AND name = 'result'",
        "UPDATE OR REPLACE api_keys SET revoked_at = created_at, rowid = 1 WHERE revoked_at IS NULL",
    ],
)
def test_a_row_that_may_change_cannot_push_out_one_that_may_not(file, statement):
    runs = {"billed": "(SELECT min(id) FROM runs)", "trial": "(SELECT max(id) FROM runs)"}
    with closing(sqlite3.connect(file)) as db, pytest.raises(sqlite3.IntegrityError, match="never replaced"):
        db.execute(statement.format(**runs))
