"""Each mistake is warned of, and the sound bill that is most like it is not."""

import pytest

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
from tests.services.networks.support import added, readings, stored

OTHER_GRID = NETWORK | {
    "branches": [branch | {"id": f"other {branch['id']}"} for branch in NETWORK["branches"]],
}


@pytest.fixture
def http(sqlite_client):
    return sqlite_client


def without_parties(network):
    return network | {"loads": [{k: v for k, v in load.items() if k != "party"} for load in network["loads"]]}


def test_time_billed_twice_on_a_network_its_relatives_or_a_copy(http):
    parent = stored(http, NETWORK)
    billed(http, added(http, parent, readings(START, L2=[40, 40]))["id"])
    sibling = added(http, parent, readings(START, L2=[41, 41]))
    for network in (parent["id"], sibling["id"], stored(http, NETWORK)["id"], NETWORK):
        said = warnings_of(http, open_cycle(http, ONE, FOUR), settle(http, network, ONE, [3]))
        assert f"the time from {ONE} to {TWO}" in said["time_billed_twice"]
    (code, said), *rest = warnings_of(http, open_cycle(http), settle(http, OTHER_GRID)).items()
    assert (code, rest) == ("participant_billed_twice", []) and "'G1', 'L2', 'L3' to the same parties" in said
    strangers = with_parties(G1="A", L2="B", L3="C") | {"branches": OTHER_GRID["branches"]}
    assert warnings_of(http, open_cycle(http), settle(http, strangers)) == {}
    assert warnings_of(http, open_cycle(http, TWO, FOUR), settle(http, parent["id"], TWO)) == {}


def test_unrelated_network(http):
    network = stored(http, NETWORK)
    cycle, _ = billed(http, network["id"])
    assert warnings_of(http, cycle, settle(http, network["id"])) == {}
    assert "on another grid" in warnings_of(http, cycle, settle(http, OTHER_GRID))["unrelated_network"]
    copy = stored(http, NETWORK)["id"]
    assert "is no relative" in warnings_of(http, cycle, settle(http, copy))["unrelated_network"]
    halves = settle(http, hours=[1]), settle(http, OTHER_GRID, ONE, [1])
    assert "before it in this revision" in warnings_of(http, open_cycle(http), *halves)["unrelated_network"]


def test_changed_method_or_option(http):
    cycle, _ = billed(http)
    assert warnings_of(http, cycle, settle(http)) == {}
    changed = warnings_of(http, cycle, settle(http, method={"name": "nodal_tracing"}))
    assert "from 'average_participation' to 'nodal_tracing'" in changed["method_changed"]
    other = METHOD | {"load_share": 0.55}
    (said,) = warnings_of(http, cycle, settle(http, method=other)).values()
    assert said.startswith("since the last revision these have changed: load_share from 0.5 to 0.55")
    flow = settle(http, mode="dc_power_flow", p_mw={"G1": 140})
    assert (
        'dispatch.mode from "dc_opf" to "dc_power_flow"' in warnings_of(http, cycle, flow)["option_changed"]
    )

    following = open_cycle(http, TWO, FOUR)
    halves = (
        settle(http, start=TWO, hours=[1], method=other),
        settle(http, start="2026-01-01T03:00Z", hours=[1]),
    )
    said = warnings_of(http, following, *halves)
    assert "since cycle 'New year'" in said["option_changed"]
    assert "load_share from 0.55 to 0.5" in said["mixed_options"]


def test_large_change_of_the_total_or_of_one_party(http, make_client):
    cycle, run_id = billed(http)
    assert warnings_of(http, cycle, settle(http, load_scale=1.2)) == {}
    assert (
        "the total goes from 680.00 to 0.68;"
        in warnings_of(http, cycle, settle(http, load_scale=0.001))["large_change"]
    )
    assert warnings_of(http, cycle, settle(http, p_mw={"L2": 60})) == {
        "large_change": "'Town' goes from 40.00 to 60.00"
    }
    assert list(warnings_of(make_client(large_change_share=0.1), cycle, settle(http, load_scale=1.2))) == [
        "large_change"
    ]

    following = open_cycle(http, TWO, "2026-01-01T10:00:00Z")
    usual, small = (settle(http, start=TWO, hours=[8], load_scale=scale) for scale in (2, 0.25))
    assert warnings_of(http, following, usual) == {}
    assert "billed 2,720.00 for as long a time" in warnings_of(http, following, small)["large_change"]
    slip = [{"from": "Town", "to": "North", "amount": "12500", "reason": "Meter test"}]
    assert (
        "'Town' goes from 320.00 to 12,820.00"
        in warnings_of(http, following, usual, manual_lines=slip)["large_change"]
    )
    assert warnings_of(http, cycle, run_id) == {}


def test_one_small_load_in_the_wrong_unit(http):
    made(issue(http, open_cycle(http), settle(http, p_mw={"L2": 0.04})))
    following = open_cycle(http, TWO, FOUR)
    assert warnings_of(http, following, settle(http, start=TWO, p_mw={"L2": 0.4})) == {}
    said = warnings_of(http, following, settle(http, start=TWO))["large_change"]
    assert said.startswith("load 'L2' takes 80.000 MWh, where") and "had 0.080 for" in said


def test_a_final_bill_for_time_that_has_not_passed(http):
    start = "2999-01-01T00:00:00Z"
    cycle, run_id = open_cycle(http, start, "2999-01-01T02:00:00Z"), settle(http, start=start)
    said = [
        list(warnings_of(http, cycle, run_id, stage=stage)) for stage in ("initial", "final", "resettlement")
    ]
    assert said == [[], ["time_not_passed"], ["time_not_passed"]]


def test_a_default_name_that_is_an_areas(http):
    network = NETWORK | {
        "buses": [bus | {"area": "1"} for bus in NETWORK["buses"]],
        "loads": [{"id": "1", "bus": "3", "p_mw": 100}, {"id": "2", "bus": "2", "p_mw": 40}],
    }
    said = warnings_of(http, open_cycle(http), settle(http, network))
    assert said["name_collision"].startswith("the participants '1' have no party")
    network["loads"][0]["party"] = "1"
    assert warnings_of(http, open_cycle(http), settle(http, network)) == {}


def test_a_default_name_that_another_network_has(http):
    billed(http, without_parties(NETWORK))
    following = open_cycle(http, TWO, FOUR)
    assert warnings_of(http, following, settle(http, without_parties(NETWORK), TWO)) == {}
    assert warnings_of(http, following, settle(http, OTHER_GRID, TWO)) == {}
    for network in (OTHER_GRID, NETWORK | {"name": "Another pool"}):
        said = warnings_of(http, following, settle(http, without_parties(network), TWO))
        assert said["name_collision"].startswith("'L2', 'L3' have statements in cycle 'New year'")
