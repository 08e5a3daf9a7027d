import json
import re
import shlex

import pytest

from tests.services.billing.support import END, START, new_key, settle


def test_a_cycle_is_drafted_approved_issued_and_voided(sqlite_client, gridtoll, monkeypatch, tmp_path):
    run_id = settle(sqlite_client)
    maker, checker, auditor = (
        new_key(sqlite_client, role)[1]["Authorization"].split()[1]
        for role in ("operator", "operator", "auditor")
    )
    monkeypatch.setenv("GRIDTOLL_REQUIRE_APPROVAL", "true")
    opening = ("cycles", "open", "--name", "New year", "--currency", "EUR", "--start", START, "--end", END)
    cycle, spare = (gridtoll(*opening).stdout.strip() for _ in range(2))
    assert gridtoll("cycles", "delete", spare).returncode == 0
    assert [row["id"] for row in json.loads(gridtoll("cycles", "list", "--json").stdout)] == [cycle]

    lines = tmp_path / "lines.json"
    lines.write_text(
        json.dumps([{"from": "Town", "to": "North", "amount": "25.00", "reason": "Meter\x1b test"}])
    )
    making = ("drafts", "make", cycle, run_id, "--stage", "initial", "--manual-lines", lines)
    assert "this request has none" in gridtoll(*making).stderr
    monkeypatch.setenv("GRIDTOLL_KEY", auditor)
    assert "not an operator's key" in gridtoll(*making).stderr
    monkeypatch.setenv("GRIDTOLL_KEY", maker)
    shown = gridtoll(*making).stdout
    assert "Revision 1, initial: 680.00 EUR" in shown and "\x1b" not in shown
    assert "warning large_change: 'Town' goes from 40.00 to 65.00" in shown
    issuing = shlex.split(shown.splitlines()[-1].removeprefix("To issue it: gridtoll"))
    assert gridtoll("drafts", "show", cycle, issuing[3]).stdout == shown
    assert "this key made the draft" in gridtoll(*issuing).stderr
    monkeypatch.setenv("GRIDTOLL_KEY", checker)
    assert "acknowledge 'large_change'" in gridtoll(*issuing[:4]).stderr
    assert gridtoll(*issuing).stdout == "Issued revision 1.\n"

    listed = json.loads(gridtoll("statements", "list", "--cycle", cycle, "--json").stdout)
    assert {row["party"]: row["amount_due"] for row in listed}["Town"] == "65.00"
    assert "amount due 65.00 EUR" in gridtoll("statements", "show", cycle, 1, "Town").stdout
    gridtoll("statements", "show", cycle, 1, "Town", "--out", tmp_path / "town.csv")
    assert "65.00" in (tmp_path / "town.csv").read_text()

    void = json.loads(
        gridtoll("drafts", "make", cycle, "--stage", "void", "--note", "Wrong", "--json").stdout
    )
    assert (void["total"], void["previous_total"]) == ("0.00", "680.00")
    assert [line.split()[1] for line in gridtoll("drafts", "list", cycle).stdout.splitlines()] == [
        "STATUS",
        "open",
        "issued",
    ]
    assert gridtoll("drafts", "discard", cycle, void["id"]).returncode == 0
    assert gridtoll("cycles", "show", cycle).stdout.splitlines()[1].split()[:2] == ["1", "initial"]
    assert "Town   65.00" in gridtoll("cycles", "show", cycle, "--revision", 1).stdout
    assert "void it" in gridtoll("cycles", "delete", cycle).stderr


@pytest.mark.parametrize(
    "words",
    [
        "cycles show C --revision N",
        "statements show C N Town",
        "statements list --revision N",
        "drafts make C --stage void --note Wrong --based-on N",
        "disputes answer D --text Settled --outcome upheld --revision N",
        "invoices issue C N",
    ],
)
def test_a_revision_number_beyond_the_database_is_refused_in_words(sqlite_client, gridtoll, words):
    done = gridtoll(*(10**30 if word == "N" else word for word in words.split()))
    assert done.returncode in (1, 2)
    assert re.search("revision|based_on", done.stderr, re.IGNORECASE) and "Traceback" not in done.stderr
