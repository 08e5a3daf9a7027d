"""Every fault is reported at once, with its element's id and a pointer to it."""

import pytest

from app.domain.errors import InputError
from tests.engine.networks import line, network, run, unit


def sound():
    return network([line("1-2"), line("2-3")], [unit("G1", 1, 10, p_mw=50)], {3: 50})


def faults(*args, **kwargs):
    with pytest.raises(InputError) as caught:
        run(*args, **kwargs)
    return {fault.pointer: fault.message for fault in caught.value.faults}


def check(found, expected):
    assert found.keys() == expected.keys()
    assert {place: words for place, words in expected.items() if words not in found[place]} == {}


def test_faults_in_fields_and_in_references_come_together():
    net = sound()
    net["currency"] = "EURO"
    net["branches"][0] |= {"to_bus": 9, "rating_mw": -5}
    net["branches"][1] |= {"owners": {"A": 0.6, "B": 0.6}, "ratting_mw": 1, "x_pu": "0.1"}
    net["loads"][0] |= {"id": "G1", "p_mw": float("nan")}
    net["generators"].append(unit("G2", 1, 10, p_min_mw=2000))
    check(
        faults(net, {"name": "nodal_tracing", "load_shares": 0.5}, hours=[0]),
        {
            "/network/currency": "'EURO'",
            "/network/branches/0/to_bus": "branch '1-2': to_bus: there is no bus '9'",
            "/network/branches/0/rating_mw": "branch '1-2'",
            "/network/branches/1/owners": "add up to 1.2",
            "/network/branches/1/ratting_mw": "branch '2-3': ratting_mw: unknown field",
            "/network/branches/1/x_pu": "branch '2-3'",
            "/network/loads/0/id": "load 'G1': id: this id is already used",
            "/network/loads/0/p_mw": "load 'G1'",
            "/network/generators/1": "generator 'G2': p_min_mw 2000 is above p_max_mw 1000",
            "/method/load_shares": "unknown field",
            "/dispatch/hours/0": "greater than 0",
        },
    )


def test_dispatch_and_transactions_are_checked_against_the_network():
    net = sound()
    net["generators"].append(unit("off", 1, 10, in_service=False))
    del net["branches"][1]["x_pu"]
    deals = [
        {"id": "L3", "injections": {1: 5}, "withdrawals": {7: 5}},
        {"id": "T2", "injections": {1: [5, 9]}, "withdrawals": {2: 5}},
    ]
    series = {"p_mw": {"G9": 1, "L3": [1, 2, 3], "off": 4}, "flow_mw": {"1-2": 3}, "price": {1: 3}}
    check(
        faults(net, transactions=deals, hours=[1, 1], area_exports_mw={"a/b": 0}, **series),
        {
            "/dispatch/p_mw/G9": "'G9'",
            "/dispatch/p_mw/L3": "3 values",
            "/dispatch/p_mw/off": "out of service",
            "/dispatch/flow_mw/1-2": "AC branch",
            "/dispatch/price": "not read in mode dc_opf",
            "/dispatch/area_exports_mw/a~1b": "'a/b'",
            "/transactions/0/id": "already used",
            "/transactions/0/withdrawals/7": "no bus '7'",
            "/transactions/1": "'T2' injects 4 MW more than it withdraws in period 1",
            "/network/branches/1/x_pu": "branch '2-3' has no x_pu",
        },
    )


def test_metered_run_needs_every_flow_output_and_price():
    net = sound()
    del net["generators"][0]["p_mw"], net["loads"][0]["p_mw"]
    check(
        faults(net, {"name": "nodal_tracing"}, mode="metered", flow_mw={"1-2": 50}, price={1: 1, 3: 1}),
        {
            "/network/generators/0/p_mw": "generator 'G1'",
            "/network/loads/0/p_mw": "load 'L3'",
            "/dispatch/flow_mw/2-3": "branch '2-3'",
            "/dispatch/price/2": "bus '2'",
        },
    )


def test_transaction_between_islands_is_refused():
    net = network([line("1-2"), line("3-4")], [unit("G1", 1, 10), unit("G3", 3, 10)], {2: 50, 4: 50})
    found = faults(net, transactions=[{"id": "T", "injections": {1: 5}, "withdrawals": {4: 5}}])
    assert "transaction 'T' has no connected path" in found["/transactions/0"]


def test_ids_are_trimmed_and_integers_are_read_as_digits():
    net = network(
        [line("10-70"), line("70-20")],
        [unit("G", 10, 10)],
        {20: 5},
        {10: {"area": "North "}, 70: {"area": 1}},
    )
    assert list(run(net).result.settlement) == ["1", "North"]
