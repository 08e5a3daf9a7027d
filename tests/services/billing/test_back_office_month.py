"""March 2026 with two clerks, under approval. The expected figures are worked out here, apart from the product."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal

from tests.services.billing.support import (
    METHOD,
    NETWORK,
    draft,
    issue_draft,
    made,
    new_key,
    open_cycle,
    refused,
    statement_path,
    statements,
)
from tests.services.networks.support import added, readings, run, stored

START, END = "2026-03-01T00:00:00+01:00", "2026-04-01T00:00:00+02:00"
HOURS = range(31 * 24 - 1)
NEW_SUPPLIER_FROM, MISREAD_L2, MISREAD_L3 = 15 * 24, 500, 200
TAX_PERCENT = {"Acme": 19, "Town": 7, "Metro": 19, "Volt": 21, "North": 19, "South": 0}
FEE = {"from": "Town", "to": "North", "amount": "12.55", "reason": "Final meter reading"}


def at(hour):
    return (datetime.fromisoformat(START).astimezone(UTC) + timedelta(hours=hour)).isoformat()


def worked_out(l2_mw, l3_mw, new_supplier_from=HOURS.stop):
    """Each side pays half: of 1 a MWh on `inland`, which is North's, and of 2 on `tie`, which the areas share."""
    totals = Counter()
    for hour, l2, l3 in zip(HOURS, map(Decimal, l2_mw), map(Decimal, l3_mw), strict=True):
        totals["Acme"] += (l2 + l3) / 2 + l3
        totals["Town" if hour < new_supplier_from else "Volt"] += l2 / 2
        totals["Metro"] += l3 / 2 + l3
        totals["North"] -= l2 + l3 + l3
        totals["South"] -= l3
    return totals


def less(now, then):
    return {party: now[party] - then[party] for party in {*now, *then} if now[party] != then[party]}


def with_tax(due):
    return {
        party: net + (net * TAX_PERCENT[party] / 100).quantize(Decimal("0.01"), ROUND_HALF_UP)
        for party, net in due.items()
    }


def test_a_month_with_a_correction_a_new_supplier_a_dispute_and_a_void(make_client, database_url, gridtoll):
    day, night, metro = (make_client(database_url, require_approval=True) for _ in range(3))
    for http, who in ((day, ["operator"]), (night, ["operator"]), (metro, ["party", "Metro"])):
        http.headers.update(new_key(http, *who)[1])
    company = {"address": "1 Grid Street", "tax_number": "T-1"}
    issuer = company | {"legal_name": "The pool", "days_to_pay": 14, "number_prefix": "GT-"}
    day.put("/v1/issuer", json=issuer).raise_for_status()
    for party, percent in TAX_PERCENT.items():
        entry = company | {"legal_name": f"{party} Ltd", "tax_rate_percent": percent}
        day.put(f"/v1/parties/{party}", json=entry).raise_for_status()

    def drafted(clerk, cycle, network, **more):
        return draft(clerk, cycle, run(clerk, network, method=METHOD)["id"], **more)

    def check_billed(cycle, number, due):
        issued = statements(day, cycle, number)
        assert {p: Decimal(s["amount_due"]) for p, s in issued.items() if Decimal(s["amount_due"])} == due
        query = {"cycle_id": cycle.split("/")[-1]}
        invoices = [
            i for i in day.get("/v1/invoices", params=query).json()["rows"] if i["revision"] == number
        ]
        assert {i["party"]: Decimal(i["gross"]) for i in invoices} == with_tax(due)

    l2_mw, l3_mw = [40 + 2 * (hour % 24) for hour in HOURS], [100 + 3 * (hour % 7) for hour in HOURS]
    uploaded = added(day, stored(day, NETWORK), readings(at(0), L2=l2_mw, L3=l3_mw))
    march = open_cycle(day, START, END, name="March 2026")
    shown = drafted(day, march, uploaded, based_on=0)
    assert shown["warnings"] == []
    refused(issue_draft(day, shown), 403)
    made(issue_draft(night, shown))
    initial = worked_out(l2_mw, l3_mw)
    check_billed(march, 1, initial)

    # Metro's meter showed 8 MW less in one hour. Both clerks now correct a reading, each from the same upload.
    dispute = made(
        metro.post(statement_path(march, 1, "Metro") + "/disputes", json={"reason": "8 MW too many"})
    )
    l3_mw[MISREAD_L3] -= 8
    by_day = added(day, uploaded, readings(at(MISREAD_L3), L3=[l3_mw[MISREAD_L3]]), correct="true")
    nights_file = readings(at(MISREAD_L2), L2=[l2_mw[MISREAD_L2] + 5])
    by_night = added(night, uploaded, nights_file, correct="true")
    days_draft, nights_draft = drafted(day, march, by_day), drafted(night, march, by_night)
    assert days_draft["open_disputes"] == [dispute["id"]]
    made(issue_draft(night, days_draft))
    corrected = worked_out(l2_mw, l3_mw)
    assert less(corrected, initial) == {"Acme": -12, "Metro": -12, "North": 16, "South": 8}
    check_billed(march, 2, less(corrected, initial))
    made(day.post(f"/v1/disputes/{dispute['id']}/answers", json={"text": "Corrected", "revision": 2}))
    settled = metro.get(f"/v1/disputes/{dispute['id']}").json()
    assert (settled["status"], settled["settled_by"]["adjustment"]) == ("settled", "-12.00")

    refused(issue_draft(day, nights_draft), 409, "stale")
    undoing = drafted(night, march, by_night)
    assert undoing["warning_codes"] == ["correction_undone"]
    refused(issue_draft(day, undoing, []), 409, "unacknowledged")
    assert night.delete(f"{march}/drafts/{undoing['id']}").status_code == 204

    both = added(night, by_day, nights_file, correct="true")
    supplier = {"valid_from": at(NEW_SUPPLIER_FROM), "participant_parties": {"L2": "Volt"}}
    made(night.post(f"/v1/networks/{both['id']}/ownerships", json=supplier))
    shown = drafted(night, march, both, stage="final", manual_lines=[FEE], based_on=2)
    assert shown["warning_codes"] == ["large_change"]
    made(issue_draft(day, shown))
    l2_mw[MISREAD_L2] += 5
    metered = worked_out(l2_mw, l3_mw, NEW_SUPPLIER_FROM)
    final = Counter(metered)
    final.update({"Town": Decimal("12.55"), "North": Decimal("-12.55")})
    check_billed(march, 3, less(final, corrected))
    assert {party: Decimal(s["total"]) for party, s in statements(day, march, 3).items()} == final

    # The month is billed again in a second cycle, against the warning, and that is voided.
    twice = open_cycle(night, START, END, name="March")
    shown = drafted(night, twice, both)
    assert shown["warning_codes"] == ["time_billed_twice"]
    made(issue_draft(day, shown))
    check_billed(twice, 1, metered)
    made(issue_draft(night, draft(day, twice, stage="void", note="March was billed already")))
    check_billed(twice, 2, less(Counter(), metered))

    own = metro.get("/v1/statements").json()["rows"]
    assert sum(Decimal(row["amount_due"]) for row in own) == final["Metro"]
    numbers = sorted(invoice["number"] for invoice in day.get("/v1/invoices").json()["rows"])
    assert numbers == [f"GT-{number:06}" for number in range(1, 5 + 4 + 4 + 6 + 6 + 1)]
    verified = gridtoll("verify", database_url=database_url)
    assert verified.returncode == 0, verified
