import csv
import io
import json
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import select, text

from app.db.backoffice_models import RevisionRow
from app.services.billing import invoicing
from app.services.billing.invoice_checks import invoice_faults
from app.services.billing.invoices import issue_missing, issued_statements
from app.services.billing.warnings.register import register_warnings
from tests.services.billing.register import BRITISH_IBAN, ISSUER, RATES, invoices, register, set_up_invoicing
from tests.services.billing.support import (
    NETWORK,
    billed,
    issue,
    made,
    new_key,
    open_cycle,
    settle,
    statements,
)
from tests.services.operations.chain_support import RELEASE


def amounts(invoice):
    return invoice["kind"], invoice["net"], invoice["tax"], invoice["gross"]


def faults(client):
    with client.app.state.service.db.read() as session:
        return list(invoice_faults(session))


def balances(http, cycle, number):
    """Debit less credit by account. Each document must balance."""
    by_account, by_document = Counter(), Counter()
    for row in csv.DictReader(io.StringIO(http.get(f"{cycle}/revisions/{number}/journal.csv").text)):
        assert min(Decimal(row["debit"]), Decimal(row["credit"])) == 0
        for sums, name in ((by_account, row["account"]), (by_document, row["document"])):
            sums[name] += Decimal(row["debit"]) - Decimal(row["credit"])
    assert set(by_document.values()) == {0}
    return {account: str(balance) for account, balance in by_account.items()}


def test_a_month_is_invoiced_corrected_and_voided(client):
    set_up_invoicing(client)
    client.put("/v1/issuer", json=ISSUER | {"time_zone": "Pacific/Kiritimati"})
    cycle, _ = billed(client)
    first = invoices(client, cycle, 1)
    assert {party: (i["number"], *amounts(i)) for party, i in first.items()} == {
        "Acme": ("GT-000001", "invoice", "340.00", "64.60", "404.60"),
        "Town": ("GT-000002", "invoice", "40.00", "7.60", "47.60"),
        "Metro": ("GT-000003", "invoice", "300.00", "23.10", "323.10"),
        "North": ("GT-000004", "credit_note", "-480.00", "0.00", "-480.00"),
        "South": ("GT-000005", "credit_note", "-200.00", "-40.00", "-240.00"),
    }
    issued, due = (date.fromisoformat(first["Acme"][name]) for name in ("issue_date", "due_date"))
    local = datetime.fromisoformat(first["Acme"]["issued_at"]).astimezone(ZoneInfo("Pacific/Kiritimati"))
    assert (issued, (due - issued).days) == (local.date(), 14)
    assert balances(client, cycle, 1) == {
        **{"receivable": "775.30", "payable": "-720.00", "tax": "-55.30"},
        **{"charges": "-680.00", "earnings": "680.00"},
    }

    # 10 MWh more for L3 cost 30, half of it Acme's. Metro's rate has risen, and it owes Acme a fee.
    register(client, "Metro", "8.1", legal_name="Metro Renamed Ltd")
    fee = {"from": "Metro", "to": "Acme", "amount": "10.00", "reason": "Meter test"}
    body = {"run_ids": [settle(client, p_mw={"L3": [100, 110]})], "stage": "final", "note": "Meter read"}
    made(client.post(f"{cycle}/revisions", json=body | {"manual_lines": [fee]}))
    second = invoices(client, cycle, 2)
    assert "Town" not in second
    metro = second["Metro"]
    assert amounts(metro) == ("invoice", "25.00", "2.03", "27.03")
    assert (metro["note"], metro["corrects"]) == ("Meter read", ["GT-000003"])
    assert [(line["section"], line["adjustment"]) for line in metro["lines"]] == [
        ("charges", "15.00"),
        ("manual", "10.00"),
    ]
    assert metro["lines"][0]["description"].endswith("L3 in area South, 210.000 MWh (before: 200.000)")
    assert balances(client, cycle, 2)["manual"] == "0.00"
    for paper in ("statements", "invoices"):
        assert "Meter test" in client.get(f"{cycle}/revisions/2/{paper}/Metro?format=html").text
    assert invoices(client, cycle, 1) == first

    register(client, "Metro", "25")
    made(client.post(f"{cycle}/revisions", json={"stage": "void", "note": "Wrong month"}))
    assert invoices(client, cycle, 3)["Metro"]["taxes"] == [
        {"rate_percent": "8.1", "net": "-25.00", "tax": "-2.03"},
        {"rate_percent": "7.7", "net": "-300.00", "tax": "-23.10"},
    ]
    rows = client.get("/v1/invoices").json()["rows"]
    assert [row["sequence"] for row in rows] == list(range(14, 0, -1))
    assert {sum(Decimal(row["gross"]) for row in rows if row["party"] == party) for party in RATES} == {0}
    assert faults(client) == []

    client.headers.update(new_key(client, "party", "Town")[1])
    page = client.get("/v1/invoices?limit=1").json()
    own = page["rows"] + client.get("/v1/invoices", params={"cursor": page["next"]}).json()["rows"]
    assert [client.get(row["url"]).json()["gross"] for row in own] == ["-47.60", "47.60"]
    for path in ("invoices/Metro?format=pdf", "invoices", "statements.zip", "journal.csv"):
        assert client.get(f"{cycle}/revisions/1/{path}").status_code == 403


@pytest.mark.parametrize(
    ("currency", "tax", "gross", "rest"), [("JPY", "4", "44", "-40"), ("KWD", "3.551", "43.551", "-40.000")]
)
def test_tax_is_in_the_minor_unit(sqlite_client, currency, tax, gross, rest):
    set_up_invoicing(sqlite_client, {"Town": "8.8775"})
    cycle = open_cycle(sqlite_client, currency=currency)
    made(issue(sqlite_client, cycle, settle(sqlite_client, NETWORK | {"currency": currency})))
    assert invoices(sqlite_client, cycle, 1)["Town"]["tax"] == tax
    booked = balances(sqlite_client, cycle, 1)
    assert [booked[account] for account in ("receivable", "tax", "not_invoiced")] == [gross, f"-{tax}", rest]
    assert (
        f"Please pay {gross} {currency}"
        in sqlite_client.get(f"{cycle}/revisions/1/invoices/Town?format=html").text
    )


def warnings(client, number):
    with client.app.state.service.db.read() as session:
        statements = issued_statements(session, session.scalar(select(RevisionRow).filter_by(number=number)))
        return {notice.code: notice.message for notice in register_warnings(session, statements)}


def test_invoices_are_held_back_until_they_can_be_sent(sqlite_client):
    def held():
        return {h["party"]: h["code"] for h in http.get(f"{cycle}/revisions/1/invoices").json()["held_back"]}

    http, cycle = sqlite_client, open_cycle(sqlite_client)
    made(
        http.post(
            f"{cycle}/revisions", json={"run_ids": [settle(http)], "stage": "initial", "note": "Private"}
        )
    )
    assert (warnings(http, 1), invoices(http, cycle, 1), set(held().values())) == ({}, {}, {"no_issuer"})
    assert balances(http, cycle, 1) == {"not_invoiced": "0.00", "charges": "-680.00", "earnings": "680.00"}
    register(http, "Metro Ltd")
    register(http, "town")
    assert list(warnings(http, 1)) == ["unknown_party", "no_issuer"]
    assert "is 'town' meant?" in warnings(http, 1)["unknown_party"]

    set_up_invoicing(http, {"North": "0", "South": "0"})
    assert (held()["North"], held()["Town"]) == ("not_issued", "unknown_party")
    http.post(f"{cycle}/revisions/1/invoices?with_note=false")
    assert [invoice["note"] for invoice in invoices(http, cycle, 1).values()] == [None, None]
    assert list(held()) == ["Acme", "Town", "Metro"]

    made(issue(http, cycle, settle(http, p_mw={"L3": [100, 110]})))
    set_up_invoicing(http)
    register(http, "North", "0", bank={"iban": BRITISH_IBAN})
    warned = warnings(http, 2)
    assert list(warned) == ["earlier_not_invoiced", "bank_details_changed", "tax_rate_changed"]
    assert "'Acme', 'Metro' are" in warned["earlier_not_invoiced"]
    (notice,) = http.post(f"{cycle}/revisions/2/invoices").json()["warnings"]
    assert notice["message"].startswith("revision 1 is not invoiced to 'Acme', 'Metro':")
    assert (len(invoices(http, cycle, 1)), held(), faults(http)) == (5, {}, [])
    assert http.get(f"{cycle}/revisions/2/invoices").json()["warnings"] == []


def test_a_revision_of_the_first_release_is_invoiced_only_on_request_and_without_its_note(
    make_client, sqlite_url, gridtoll
):
    shutil.copyfile(RELEASE, sqlite_url.removeprefix("sqlite:///"))
    http, setup = make_client(), json.loads(RELEASE.with_name("setup.json").read_text())
    http.headers.update(setup["keys"]["operator"])
    cycle = setup["cycle"]
    assert http.get(f"{cycle}/revisions/2").json()["note"] == "Sale"
    due = {
        party: s["amount_due"] for party, s in statements(http, cycle, 2).items() if Decimal(s["amount_due"])
    }
    set_up_invoicing(http, dict.fromkeys(due, "19"))
    assert http.get("/v1/invoices").json()["rows"] == []
    assert balances(http, cycle, 2)["not_invoiced"] == "0.00"
    issued = invoices(http, cycle, 2)
    assert {party: (i["net"], i["note"]) for party, i in issued.items()} == {p: (due[p], None) for p in due}
    assert gridtoll("verify").returncode == 0


def test_revisions_that_race_or_are_retried_take_each_number_once(client):
    set_up_invoicing(client)
    run_id, cycles = settle(client), [open_cycle(client) for _ in range(2)]
    assert issue(client, cycles[0], run_id, based_on=7).status_code == 409

    def send(cycle):
        return made(issue(client, cycle, run_id, headers={"Idempotency-Key": cycle[-32:]}))["number"]

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(send, cycles * 2)) == [1] * 4
    assert [row["sequence"] for row in client.get("/v1/invoices").json()["rows"]] == list(range(10, 0, -1))


def test_numbers_have_no_gap_or_twin_after_failures_and_races(client, monkeypatch):
    run_id, store = settle(client), client.app.state.service
    cycles = [open_cycle(client) for _ in range(4)]
    for cycle in cycles:
        made(issue(client, cycle, run_id))
    set_up_invoicing(client)
    cycle_ids = [cycle.split("/")[-1] for cycle in cycles]

    def fail_at_the_third(session, action, number, details):
        session.flush()
        if number == "GT-000003":
            raise OSError("disk full")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):
        patch.setattr(invoicing.audit_log, "record", fail_at_the_third)
        issue_missing(store, cycle_ids[0], 1)
    with ThreadPoolExecutor(8) as threads:
        counts = list(threads.map(lambda cycle_id: issue_missing(store, cycle_id, 1), cycle_ids * 2))
    assert sorted(counts) == [0] * 4 + [5] * 4
    assert [row["sequence"] for row in client.get("/v1/invoices").json()["rows"]] == list(range(20, 0, -1))


def test_used_numbers_can_be_skipped_forward_only(client, database_url, gridtoll):
    def command(*arguments):
        return gridtoll("invoices", *arguments, database_url=database_url)

    cycle, _ = billed(client)
    set_up_invoicing(client, {"Town": "19"})
    assert command("skip-to", 41, "--reason", "Restored").stdout == "Skipped the numbers 1 to 40.\n"
    issued = command("issue", cycle.split("/")[-1], 1)
    assert (issued.returncode, issued.stdout, issued.stderr.count("held back")) == (3, "Issued 1.\n", 4)
    assert json.loads(command("show", "GT-000041").stdout)["gross"] == "47.60"
    assert command("list").stdout.splitlines()[1].split()[-5:] == ["40.00", "7.60", "47.60", "EUR", "Town"]

    def skip(to, **headers):
        return client.post(
            "/v1/invoice-numbers/skips", json={"next_sequence": to, "reason": "Lost"}, headers=headers
        )

    assert [skip(to).status_code for to in (5, 41, 42)] == [409] * 3
    assert made(skip(50, **{"Idempotency-Key": "k"})) == made(skip(50, **{"Idempotency-Key": "k"}))
    series = client.get("/v1/invoice-numbers").json()
    assert [(s["first_sequence"], s["last_sequence"]) for s in series["skips"]] == [(1, 40), (42, 49)]
    assert (series["next_number"], faults(client)) == ("GT-000050", [])


def test_the_check_finds_what_was_changed_behind_the_triggers(sqlite_client):
    set_up_invoicing(sqlite_client)
    invoices(sqlite_client, billed(sqlite_client)[0], 1)
    others = "(SELECT document FROM invoices WHERE sequence = 2)"
    for change, fault in {
        "DELETE FROM invoices WHERE sequence = 2": "2 to 2 are neither issued nor skipped",
        "DELETE FROM invoices WHERE sequence = 5": "GT-000005 is in the audit log, and missing",
        "UPDATE invoices SET tax_minor = 1 WHERE sequence = 1": "from its statement, in 'tax_minor'",
        f"UPDATE invoices SET document = {others} WHERE sequence = 1": "GT-000001 is not as the audit log",
        "UPDATE invoices SET document = x'00' WHERE sequence = 3": "GT-000003 or its statement is damaged",
        "UPDATE party_versions SET details = replace(details, 'Town', 'Thief')": "of party 'Town' is not as",
        "INSERT INTO invoice_skips VALUES (5, 9, 'x', '2026-01-01 00:00:00', 'x')": "5 is used twice",
    }.items():
        with sqlite_client.app.state.service.db.write() as session:
            for guard in ("invoices_update", "invoices_delete", "party_versions_update"):
                session.execute(text(f"DROP TRIGGER guard_{guard}"))
            session.execute(text(change))
            assert fault in " ".join(invoice_faults(session))
            session.rollback()
