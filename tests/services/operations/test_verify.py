import json
import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from app.db.database import Database
from app.db.packing import check_packed, pack, unpack
from app.services.errors import ServiceError
from app.services.operations.backup import restore
from tests.services.operations.chain_support import RELEASE, faults, tamper, verified
from tests.services.support import sql

FIRST = "(SELECT id FROM revisions WHERE number = 1)"
BILLED, TRIAL = "(SELECT min(id) FROM runs)", "(SELECT max(id) FROM runs)"
# One script does all of a case's damage, and each piece must be named.
DAMAGE = {
    "changed": {
        "UPDATE audit_log SET actor = 'another' WHERE rowid = 3": ("row_changed", "audit_log"),
        "UPDATE api_keys SET revoked_at = NULL": ("row_changed", "api_keys"),
        "UPDATE ownerships SET valid_from = recorded_at": ("row_changed", "ownerships"),
        "UPDATE disputes SET reason = 'None'": ("row_changed", "disputes"),
        "UPDATE networks SET name = 'another'": ("row_changed", "networks"),
        "UPDATE operating_points SET period = 7 WHERE period = 1": ("row_changed", "runs"),
        "DELETE FROM series_blocks WHERE series = 0": ("row_changed", "series_layers"),
        "UPDATE revisions SET note = 'another'": ("totals_differ", "revisions"),
        "UPDATE statements SET due_minor = due_minor + 1 WHERE party = 'Town'": (
            "totals_differ",
            "statements",
        ),
        "UPDATE invoices SET tax_minor = 1": ("invoices_differ", "invoices"),
    },
    "removed and added": {
        "DELETE FROM audit_log WHERE rowid = 3": ("row_removed", "audit_log"),
        f"DELETE FROM statements WHERE revision_id = {FIRST} AND party = 'Town'": (
            "row_removed",
            "statements",
        ),
        f"INSERT INTO revision_runs VALUES ({FIRST}, {TRIAL})": ("row_added", "revision_runs"),
        "DELETE FROM chain_links WHERE number = 5": ("chain_broken", "chain_links"),
        "DELETE FROM disputes": ("file_damaged", "dispute_answers"),
    },
    "reordered": {
        "UPDATE chain_links SET number = number + 1000 WHERE number IN (4, 5); "
        "UPDATE chain_links SET number = 1009 - number WHERE number > 1000": ("chain_broken", "chain_links"),
    },
    "a billed ledger": {
        f"UPDATE charges SET party = 'Town' WHERE run_id = {BILLED}": ("totals_differ", "revisions"),
        f"UPDATE charges SET energy_mwh = 1 WHERE run_id = {BILLED}": ("totals_differ", "runs"),
    },
    "values": {
        f"UPDATE operating_points SET arrays = substr(arrays, 1, 40) WHERE run_id = {TRIAL}": (
            "checksum_failed",
            "operating_points",
        ),
        "UPDATE drafts SET request = 'text'": ("checksum_failed", "drafts"),
        "UPDATE revisions SET book = x'00' WHERE number = 2": ("checksum_failed", "revisions"),
        "UPDATE audit_log SET actor = CAST(x'ff' AS TEXT), at = 'noon'": ("unreadable", "audit_log"),
        "UPDATE chain_links SET row_key = '[{}]' WHERE number = 2": ("chain_broken", "chain_links"),
        "DROP TABLE job_steps": ("schema_changed", "job_steps"),
    },
}


@pytest.mark.parametrize("case", DAMAGE)
def test_damage_is_named(file, gridtoll, case):
    tamper(file, "; ".join(DAMAGE[case]))
    assert faults(gridtoll) >= set(DAMAGE[case].values())


def test_a_fault_is_printed_with_its_row_and_no_head(file, sqlite_url, gridtoll):
    tamper(file, f"UPDATE runs SET total_minor = 1 WHERE id = {TRIAL}")
    ((run_id,),), done = sql(sqlite_url, f"SELECT {TRIAL}"), gridtoll("verify")
    assert (done.returncode, "Head" in done.stdout) == (3, False)
    # Three times 680.00.
    assert f'runs ["{run_id}"]: total_minor is 1, against 204000 in its result' in done.stdout


def test_a_tail_cut_off_shows_against_a_kept_head(file, gridtoll):
    earlier = verified(gridtoll)
    key_id = gridtoll("keys", "create", "--role", "auditor", "--name", "late").stdout.split("_")[1]
    later = verified(gridtoll, "--head", earlier["head"])
    assert (later["kept_link"], later["links"]) == (earlier["links"], earlier["links"] + 2)
    tamper(
        file,
        f"DELETE FROM api_keys WHERE id = '{key_id}'; DELETE FROM audit_log WHERE resource_id = '{key_id}'; "
        f"DELETE FROM chain_links WHERE number > {earlier['links']}",
    )
    assert faults(gridtoll, "--head", later["head"]) == {("head_not_found", "chain_links")}


def test_without_a_chain_a_statement_is_still_held_against_its_book(gridtoll, tmp_path):
    """Money moves from one statement to another, in their rows and documents alike, so the sum stays zero."""
    file, script = shutil.copyfile(RELEASE, tmp_path / "gridtoll.db"), []
    with closing(sqlite3.connect(file)) as db:
        last = db.execute(
            "SELECT rowid, total_minor, due_minor, document FROM statements ORDER BY 1 DESC LIMIT 2"
        )
        for (rowid, total, due, packed), moved in zip(last, (100, -100), strict=True):
            shown = {"total": f"{(total + moved) / 100:.2f}", "amount_due": f"{(due + moved) / 100:.2f}"}
            forged = pack(json.dumps(json.loads(unpack(packed)) | shown).encode()).hex()
            changes = f"total_minor = {total + moved}, due_minor = {due + moved}, document = x'{forged}'"
            script.append(f"UPDATE statements SET {changes} WHERE rowid = {rowid}")
    tamper(file, "; ".join(script))
    found = verified(gridtoll)["faults"]
    assert [fault["message"].endswith("in the revision's book") for fault in found] == [True, True]


def test_lost_and_blunted_triggers_are_named(backup, database_url, gridtoll):
    assert gridtoll("restore", backup, database_url=database_url).returncode == 0
    on_sqlite = [
        "DROP TRIGGER guard_statements_update",
        "DROP TRIGGER guard_audit_log_delete",
        "CREATE TRIGGER guard_audit_log_delete BEFORE DELETE ON audit_log BEGIN SELECT 1; END",
    ]
    on_postgres = [
        "ALTER TABLE statements DISABLE TRIGGER guard_statements_update",
        "CREATE OR REPLACE FUNCTION guard_audit_log_delete() RETURNS trigger LANGUAGE plpgsql "
        "AS $$ BEGIN RETURN OLD; END $$",
    ]
    for statement in on_sqlite if database_url.startswith("sqlite") else on_postgres:
        sql(database_url, statement)
    sql(database_url, f"UPDATE statements SET line = line + 100 WHERE revision_id = {FIRST}")
    assert faults(gridtoll, database_url=database_url) == {
        ("guard_missing", "statements"),
        ("guard_missing", "audit_log"),
        ("row_removed", "statements"),
        ("row_added", "statements"),
    }


def test_verify_makes_no_database(gridtoll, tmp_path):
    assert gridtoll("verify").returncode == gridtoll("verify", "--backup", tmp_path / "none").returncode == 1
    assert list(tmp_path.iterdir()) == []


def test_no_flipped_bit_changes_a_frame_unseen():
    content = json.dumps({f"party {n}": n * 37 for n in range(40)}).encode()
    for bit in range(len(pack(content)) * 8):
        frame = bytearray(pack(content))
        frame[bit // 8] ^= 1 << bit % 8
        try:
            check_packed(bytes(frame))
        except ValueError:
            continue
        assert unpack(bytes(frame)) == content


def test_a_refused_restore_leaves_the_database_empty(backup, database_url, gridtoll, tmp_path):
    damaged = shutil.copyfile(backup, tmp_path / "damaged")
    # Neither the chain nor any total covers this.
    tamper(damaged, f"UPDATE runs SET version = '0.0.1' WHERE id = {TRIAL}")
    assert faults(gridtoll, "--backup", damaged) == {("backup_changed", "runs")}
    for arguments in ([damaged], [backup, "--head", "1" * 64]):
        done = gridtoll("restore", *arguments, database_url=database_url)
        assert (done.returncode, "nothing was restored" in done.stderr) == (1, True)
    assert "there is no Gridtoll database" in gridtoll("verify", database_url=database_url).stderr


@pytest.mark.parametrize("seed", range(6))
def test_a_backup_with_a_flipped_bit_in_a_row_is_refused(backup, sqlite_url, tmp_path, seed):
    content, chance = bytearray(backup.read_bytes()), random.Random(seed)
    table, column = [
        ("statements", "document"),
        ("audit_log", "at"),
        ("runs", "finished_at"),
        ("drafts", "request"),
        ("api_keys", "sha256"),
        ("backup_digests", "digest"),
    ][seed]
    with closing(sqlite3.connect(backup)) as db:
        (stored,) = db.execute(
            f"SELECT substr(CAST({column} AS BLOB), 1, 26) FROM {table} ORDER BY rowid DESC"
        ).fetchone()
    place, bit, start = chance.randrange(8, len(stored)), 1 << chance.randrange(8), -1
    # Free pages may hold older copies of the row.
    while (start := content.find(stored, start + 1)) >= 0:
        content[start + place] ^= bit
    (tmp_path / "flipped").write_bytes(content)
    with closing(Database(sqlite_url)) as database, pytest.raises(ServiceError, match="flipped"):
        restore(database, tmp_path / "flipped")
