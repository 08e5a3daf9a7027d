"""What was put right once is not lost unnoticed: to an old file, to a void, or to a network uploaded afresh."""

import pytest

from tests.services.billing.register import BRITISH_IBAN, GERMAN_IBAN, ISSUER, register, set_up_invoicing
from tests.services.billing.support import (
    FOUR,
    METHOD,
    NETWORK,
    ONE,
    START,
    TWO,
    billed,
    issue,
    made,
    open_cycle,
    settle,
    warnings_of,
    with_parties,
)
from tests.services.networks.support import added, readings, run, stored

LINE = {"from": "Town", "to": "North", "amount": "3.00", "reason": "Meter test"}


@pytest.fixture
def http(sqlite_client):
    return sqlite_client


def metered(http):
    return added(http, stored(http, NETWORK), readings(START, L2=[40] * 4, L3=[100] * 4))


def corrected(http, network, start, **series):
    return added(http, network, readings(start, **series), correct="true")


def settled(http, network, start=START, end=TWO):
    return run(http, network, method=METHOD, window={"start": start, "end": end})["id"]


def void(http, cycle):
    made(issue(http, cycle, stage="void", note="The wrong address"))


def test_a_correction_sent_to_an_older_network_undoes_the_first(http):
    month, cycle = metered(http), open_cycle(http)
    made(issue(http, cycle, original := settled(http, month)))
    first = corrected(http, month, START, L2=[42])
    outside = corrected(http, first, TWO, L3=[90])
    assert made(issue(http, cycle, settled(http, outside)))["warnings"] == []
    said = warnings_of(http, cycle, settled(http, corrected(http, month, ONE, L2=[43])))
    assert f"made the networks '{first['id']}', which" in said["correction_undone"]
    assert warnings_of(http, cycle, settled(http, corrected(http, first, ONE, L2=[43]))) == {}
    assert "which revision 2 took out" in warnings_of(http, cycle, original)["correction_undone"]


def test_a_correction_is_undone_in_series_that_come_with_the_run(client):
    cycle, _ = billed(client)
    made(issue(client, cycle, settle(client, p_mw={"L2": [42, 40]})))

    def said(**p_mw):
        return warnings_of(client, cycle, settle(client, p_mw=p_mw)).get("correction_undone")

    assert said(L3=[100, 103]) == "the MWh of 'L2' go back to those of revision 1"
    assert said(L2=[40, 43]).endswith("the MW of 'L2' go back to those of revision 1")
    assert said(L2=[42, 43]) is said(L2=[41, 40]) is said(L2=[42, 40], L3=[98, 100]) is None


@pytest.mark.parametrize("is_billed", [True, False])
def test_an_old_file_with_one_more_fix_undoes_a_stored_correction(client, is_billed):
    first, cycle = corrected(client, metered(client), START, L2=[42]), open_cycle(client)
    if is_billed:
        assert made(issue(client, cycle, settled(client, first)))["warnings"] == []
    old_file = corrected(client, first, START, L2=[40, 43])
    for runs in (
        [settled(client, old_file)],
        [settled(client, old_file, START, ONE), settled(client, old_file, ONE, TWO)],
    ):
        said = warnings_of(client, cycle, *runs)
        assert list(said) == ["correction_undone"]
        assert f"takes p_mw of 'L2' at {START} from 42 to 40" in said["correction_undone"]
    assert warnings_of(client, open_cycle(client, TWO, FOUR), settled(client, old_file, TWO, FOUR)) == {}
    assert warnings_of(client, cycle, settled(client, corrected(client, old_file, START, L2=[41]))) == {}


def test_an_undoing_that_was_billed_is_not_warned_of_again(http):
    undone = corrected(http, corrected(http, metered(http), START, L2=[42]), START, L2=[40])
    made(issue(http, cycle := open_cycle(http), settled(http, undone)))
    assert warnings_of(http, cycle, settled(http, corrected(http, undone, ONE, L3=[101]))) == {}


def test_an_old_file_in_place_of_all_series_undoes_a_correction(http):
    month, cycle = metered(http), open_cycle(http)
    made(issue(http, cycle, settled(http, month)))
    made(issue(http, cycle, settled(http, first := corrected(http, month, START, L2=[42]))))

    def said(*l2_mw):
        afresh = added(http, first, readings(START, L2=l2_mw, L3=[100, 100]), replace_dispatch="true")
        return warnings_of(http, cycle, settled(http, afresh))

    assert "the MW of 'L2' go back" in said(40, 43)["correction_undone"]
    assert said(42, 43) == {}


def test_a_correction_that_the_run_lacks(client):
    month, cycle = metered(client), open_cycle(client)
    corrected(client, month, TWO, L2=[45])
    assert warnings_of(client, cycle, original := settled(client, month)) == {}
    first = corrected(client, month, START, L2=[42])
    lack = f"lacks network '{first['id']}', which corrects p_mw of 'L2' at {START} from 40 to 42"
    assert lack in warnings_of(client, cycle, original)["correction_not_applied"]
    second = corrected(client, month, ONE, L3=[101])
    assert lack in warnings_of(client, cycle, settled(client, second))["correction_not_applied"]
    assert warnings_of(client, cycle, settled(client, corrected(client, second, START, L2=[41]))) == {}


def test_an_old_rate_comes_back(http):
    def rated(network, rate):
        return added(http, network, f"branch,rate_per_mwh\ntie,{rate}", "attributes")

    base = stored(http, NETWORK)
    cycle, _ = billed(http, (right := rated(base, 2.2))["id"])
    said = warnings_of(http, cycle, settle(http, rated(right, 2)["id"]))
    assert f"rate_per_mwh of branch 'tie' as in network '{base['id']}'" in said["correction_undone"]
    assert warnings_of(http, cycle, settle(http, rated(right, 2.1)["id"])) == {}

    following = open_cycle(http, TWO, FOUR)
    assert list(warnings_of(http, following, settle(http, base["id"], TWO))) == ["correction_undone"]
    for network in (right, rated(right, 2), rated(base, 2.2)):
        assert warnings_of(http, following, settle(http, network["id"], TWO)) == {}


def test_an_old_rate_comes_back_in_an_inline_network(http):
    inland, tie = NETWORK["branches"]
    cycle, _ = billed(http)
    made(issue(http, cycle, settle(http, NETWORK | {"branches": [inland, tie | {"rate_per_mwh": 2.2}]})))
    assert "rate_per_mwh of branch 'tie'" in warnings_of(http, cycle, settle(http))["correction_undone"]


@pytest.mark.parametrize("in_a_new_cycle", [False, True])
def test_a_void_forgets_nothing(http, in_a_new_cycle):
    month, cycle = metered(http), open_cycle(http)
    made(issue(http, cycle, settled(http, month)))
    first = corrected(http, month, START, L2=[42])
    made(issue(http, cycle, right := settled(http, first), stage="final", manual_lines=[LINE]))
    void(http, cycle)
    cycle = open_cycle(http) if in_a_new_cycle else cycle

    def said(run_id):
        return warnings_of(http, cycle, run_id, manual_lines=[LINE])

    assert said(right) == said(settled(http, first)) == {}
    assert list(said(settled(http, month))) == ["correction_undone"]
    assert "(Meter test) goes from 3.00 to 0.00" in warnings_of(http, cycle, right)["manual_line_changed"]
    # L2 takes 82 MWh at 1, and L3 200 or 1,200 MWh at 3.
    large = said(settled(http, corrected(http, first, START, L3=[600, 600])))["large_change"]
    assert large.startswith("the total goes from 682.00 in revision 2") and "to 3,682.00" in large
    other = run(http, first, method=METHOD | {"load_share": 0.55}, window={"start": START, "end": TWO})
    assert said(other["id"])["option_changed"].startswith("since revision 2")


def test_a_void_cycle_is_billed_again_in_halves(http):
    cycle, _ = billed(http)
    void(http, cycle)
    half = open_cycle(http, START, ONE)
    assert warnings_of(http, half, settle(http, hours=[1])) == {}
    said = warnings_of(http, half, settle(http, hours=[1], load_scale=5))
    assert "billed 340.00 for as long a time" in said["large_change"]


def test_a_withdrawn_manual_line_comes_back(http):
    cycle, run_id = billed(http)
    made(issue(http, cycle, run_id, manual_lines=[LINE]))
    made(issue(http, cycle, run_id, manual_lines=[]))
    said = warnings_of(http, cycle, run_id, manual_lines=[LINE])
    assert "goes back from 0.00 to 3.00" in said["manual_line_changed"]
    assert warnings_of(http, cycle, run_id, manual_lines=[LINE | {"reason": "Another test"}]) == {}


@pytest.mark.parametrize(
    ("change", "lacks"),
    [
        ({"participant_parties": {"L2": "Volt"}}, "'L2' went to 'Volt'"),
        ({"branch_owners": {"tie": {"Link": 1}}}, "'tie' went to 'Link'"),
        ({"bus_areas": {"2": "South"}}, "'2' went to 'South'"),
    ],
)
def test_a_network_uploaded_afresh_lacks_the_ownership_records(http, change, lacks):
    def recorded():
        network = stored(http, NETWORK)["id"]
        made(http.post(f"/v1/networks/{network}/ownerships", json={"valid_from": START, **change}))
        return network

    halves = settle(http, recorded(), hours=[1]), settle(http, NETWORK, ONE, [1])
    assert lacks in warnings_of(http, open_cycle(http), *halves)["ownership_not_applied"]
    billed(http, recorded())
    following = open_cycle(http, TWO, FOUR)
    for network in (NETWORK, stored(http, NETWORK)["id"]):
        assert lacks in warnings_of(http, following, settle(http, network, TWO))["ownership_not_applied"]
    assert warnings_of(http, following, settle(http, recorded(), TWO)) == {}


def test_records_that_come_with_the_run_are_left_out_next_time(http):
    def sent(network, start, *ownerships):
        body = {"network": network, "dispatch": {"start": start, "hours": [1, 1]}, "method": METHOD}
        return made(http.post("/v1/runs", json=body | {"ownerships": ownerships}))["id"]

    record = {"valid_from": ONE, "participant_parties": {"L2": "Volt"}}
    made(issue(http, open_cycle(http), sent(NETWORK, START, record)))
    following = open_cycle(http, TWO, FOUR)
    assert list(warnings_of(http, following, sent(NETWORK, TWO))) == ["ownership_not_applied"]
    later = {"valid_from": TWO, "participant_parties": {"L2": "Spark"}}
    for run_id in (sent(NETWORK, TWO, record), sent(NETWORK, TWO, later), sent(with_parties(L2="Volt"), TWO)):
        assert warnings_of(http, following, run_id) == {}


def test_changes_in_the_register_are_shown_to_whoever_issues(client):
    set_up_invoicing(client)
    register(client, "North", "0", bank={"iban": GERMAN_IBAN})
    cycle, _ = billed(client)
    register(client, "North", "0", bank={"iban": BRITISH_IBAN})
    # North pays a little back, which does not touch its account.
    assert made(issue(client, cycle, settle(client, p_mw={"L2": 39})))["warnings"] == []
    following, run_id = open_cycle(client, TWO, FOUR), settle(client, start=TWO)
    assert "bank details of 'North'" in warnings_of(client, following, run_id)["bank_details_changed"]
    made(issue(client, following, run_id))
    more = settle(client, start=TWO, load_scale=1.1)
    assert warnings_of(client, following, more) == {}

    register(client, "Town", "0.19")
    client.put("/v1/issuer", json=ISSUER | {"bank": {"iban": BRITISH_IBAN}}).raise_for_status()
    said = warnings_of(client, following, more)
    assert "the issuer's bank details" in said["bank_details_changed"]
    assert said["tax_rate_changed"].endswith("'Town' from 19% to 0.19%")
