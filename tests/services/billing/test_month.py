"""March 2026 in Berlin, by the quarter-hour. The expected figures are worked out here, apart from the engine."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from zoneinfo import ZoneInfo

from tests.services.billing.support import NETWORK, issue, made, open_cycle, settle, statements

BERLIN, QUARTER = ZoneInfo("Europe/Berlin"), timedelta(minutes=15)
EDGES = [datetime(2026, month, day, tzinfo=BERLIN) for month, day in ((3, 1), (3, 15), (3, 29), (4, 1))]
SALE = datetime(2026, 3, 30, 12, 15, tzinfo=BERLIN)
MISREAD = (datetime(2026, 3, 10, 8, tzinfo=BERLIN), datetime(2026, 3, 10, 10, tzinfo=BERLIN))


def quarters(start, end):
    first, stop = start.astimezone(UTC), end.astimezone(UTC)
    return [first + QUARTER * n for n in range((stop - first) // QUARTER)]


def loads_mw(moment, final):
    clock = moment.astimezone(BERLIN)
    correction = 8 if final and MISREAD[0] <= moment < MISREAD[1] else 0
    return 40 + 2 * clock.hour, 100 + 4 * (clock.day % 5) + clock.minute // 15 * 2 + correction


def worked_out(final):
    """The matrix and each name's total. Each side pays half of each branch, and loads by their own MW."""
    matrix, totals = Counter(), Counter()
    for moment in quarters(EDGES[0], EDGES[-1]):
        l2_mwh, l3_mwh = (Decimal(mw) / 4 for mw in loads_mw(moment, final))
        sold = final and moment >= SALE
        tie_owners = {"North": "0.4", "Link Ltd": "0.6"} if sold else {"North": "0.5", "South": "0.5"}
        for party, area, inland_mwh, tie_mwh in (
            ("Acme", "North", l2_mwh + l3_mwh, l3_mwh),
            ("Town", "North", l2_mwh, 0),
            ("Metro", "South", l3_mwh, l3_mwh),
        ):
            to_tie = ((owner, tie_mwh * 2 * Decimal(share) / 2) for owner, share in tie_owners.items())
            for owner, amount in (("North", inland_mwh * 1 / 2), *to_tie):
                matrix[area, owner] += amount
                totals[party] += amount
                totals[owner] -= amount
    return matrix, totals


def cells(matrix):
    return {
        (a, o): Decimal(amount) for a, row in matrix.items() for o, amount in row.items() if Decimal(amount)
    }


def less(now, then):
    return {key: now[key] - then[key] for key in now.keys() | then.keys() if now[key] != then[key]}


def test_a_month_is_billed_corrected_and_billed_again(client):
    network_id = made(client.post("/v1/networks", json=NETWORK))["id"]
    spans = list(pairwise(EDGES))
    assert sum(len(quarters(*span)) for span in spans) == 31 * 96 - 4

    def run(span, final):
        l2, l3 = zip(*(loads_mw(moment, final) for moment in quarters(*span)), strict=True)
        p_mw = {"L2": l2, "L3": l3, "G1": [a + b for a, b in zip(l2, l3, strict=True)]}
        return settle(
            client, network_id, span[0].isoformat(), [0.25] * len(l2), mode="dc_power_flow", p_mw=p_mw
        )

    cycle = open_cycle(client, EDGES[0].isoformat(), EDGES[-1].isoformat(), name="March 2026")
    first_runs = [run(span, final=False) for span in spans]
    initial = made(issue(client, cycle, *reversed(first_runs)))
    matrix, totals = worked_out(final=False)
    assert (initial["number"], initial["run_ids"], initial["warnings"]) == (1, first_runs, [])
    assert cells(initial["settlement"]) == cells(initial["adjustment"]) == dict(matrix)
    assert Decimal(initial["total"]) == matrix.total()
    as_issued = statements(client, cycle, 1)
    assert {party: Decimal(s["amount_due"]) for party, s in as_issued.items()} == dict(totals)
    last_run = client.get(f"/v1/runs/{first_runs[2]}").content

    sale = {"valid_from": SALE.isoformat(), "branch_owners": {"tie": {"North": 0.4, "Link Ltd": 0.6}}}
    record = made(client.post(f"/v1/networks/{network_id}/ownerships", json=sale))
    corrected, sold = run(spans[0], final=True), run(spans[2], final=True)
    assert client.get(f"/v1/runs/{sold}").json()["ownership_ids"] == [record["id"]]
    final = made(issue(client, cycle, corrected, first_runs[1], sold, stage="final"))

    new_matrix, new_totals = worked_out(final=True)
    adjustment, due = less(new_matrix, matrix), less(new_totals, totals)
    assert cells(final["settlement"]) == dict(new_matrix)
    assert cells(final["adjustment"]) == adjustment
    # 8 MW for two hours, over both branches at 1 + 2 a MWh.
    assert Decimal(final["total"]) - Decimal(final["previous_total"]) == 48
    assert {change["party"]: Decimal(change["amount_due"]) for change in final["changes"]} == due
    assert (due["Acme"], due["Metro"], "Town" in due) == (24, 24, False)
    assert (final["runs_added"], final["runs_removed"]) == ([corrected, sold], first_runs[::2])

    owes = Counter()
    for (area, owner), amount in adjustment.items():
        owes[area] += amount
        owes[owner] -= amount
    transfers = {(t["from"], t["to"]): Decimal(t["amount"]) for t in final["transfers"]}
    assert transfers == {(area, "Link Ltd"): owes[area] for area in ("North", "South")}

    now = statements(client, cycle, 2)
    assert {party: Decimal(s["amount_due"]) for party, s in now.items()} == due | {"Town": 0}
    assert {party: Decimal(s["total"]) for party, s in now.items()} == dict(new_totals)
    (metro,) = now["Metro"]["charges"]
    assert metro["energy_mwh"] - metro["previous_energy_mwh"] == 16

    # 29 March has 92 quarter-hours, and the sale comes 49 into the next day.
    holdings = client.get(now["Link Ltd"]["runs"][0]["holdings_url"]).json()["rows"]
    assert (holdings[0]["period"], holdings[0]["branch"], holdings[0]["share"]) == (92 + 49, "tie", 0.6)
    assert statements(client, cycle, 1) == as_issued
    assert client.get(f"/v1/runs/{first_runs[2]}").content == last_run
    for run_id in (first_runs[2], sold):
        assert client.post(f"/v1/runs/{run_id}/replay").json()["identical"]
