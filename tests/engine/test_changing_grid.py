"""Series that change the grid, and periods of scarcity."""

import copy

import numpy as np
import pytest

from app.domain.errors import InputError, UnsolvableError
from app.grid import dc_network
from tests.engine.networks import bills, codes, column, line, network, run, unit
from tests.engine.round_grids import largest_gap, paid, round_request, settled

TWO_BUSES = network([line("1-2", rating_mw=60)], [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100})
PERIODS = 6


def outputs(settled, period=0):
    return column(settled, "generators", "p_mw", period)


def random_series(request, rng):
    """Field of the dispatch, table and field of the network, and id to values."""
    net = request["network"]

    def some(rows, values):
        return {row["id"]: rng.choice(values, PERIODS).tolist() for row in rows if rng.random() < 0.4}

    lines = [branch for branch in net["branches"] if "x_pu" in branch]
    return [
        ("branch_in_service", "branches", "in_service", some(net["branches"], [0, 1, 1])),
        ("rating_mw", "branches", "rating_mw", some(net["branches"], [20, 40, 100])),
        ("shift_deg", "branches", "shift_deg", some(lines[-1:], [0, 0.5, -1])),
        ("generator_in_service", "generators", "in_service", some(net["generators"][1:], [0, 1, 1])),
        ("p_min_mw", "generators", "p_min_mw", some(net["generators"], [0, 0, 5])),
        ("cost_per_mwh", "generators", "cost", some(net["generators"], [10, 20, 40])),
    ]


@pytest.mark.parametrize("seed", range(40))
def test_a_run_with_series_is_the_sum_of_a_run_for_each_period(seed):
    request, rng = round_request(seed, quadratic=seed % 2), np.random.default_rng(seed)
    request["method"] = {"name": "nodal_tracing" if seed % 4 else "average_participation", "load_share": 0.5}
    request["dispatch"].pop("area_exports_mw", None)
    for generator in request["network"]["generators"]:
        generator["cost"]["constant"] = 7
    series, alone = random_series(request, rng), {}
    for period in range(PERIODS):
        typed = copy.deepcopy(request)
        for _, table, field, values in series:
            for row in (row for row in typed["network"][table] if row["id"] in values):
                value = values[row["id"]][period]
                row[field] = row["cost"] | {"linear": value} if field == "cost" else value
                row["in_service"] = bool(row.get("in_service", True))
        try:
            alone[period] = settled(typed)
        except UnsolvableError:
            continue
    # What the network has out of service, a series switches on.
    for _, table, field, values in series:
        for row in request["network"][table] if field == "in_service" else ():
            row["in_service"] = row["id"] not in values or bool(rng.integers(2))

    def over(periods):
        given = {
            name: {id_: [mw[p] for p in periods] for id_, mw in values.items()} for name, *_, values in series
        }
        return settled(request | {"dispatch": request["dispatch"] | given | {"hours": [1] * len(periods)}})

    for period in {*range(PERIODS)} - {*alone}:
        with pytest.raises(UnsolvableError):
            over([period])
    if alone:
        whole = over(list(alone))
        assert largest_gap(paid(whole), paid(*alone.values())) < 0.15
        cost = sum(one.result.dispatch_cost for one in alone.values())
        assert float(whole.result.dispatch_cost) == pytest.approx(float(cost), abs=0.04)
        for place, one in enumerate(alone.values()):
            for table, name in (
                ("buses", "price"),
                ("buses", "energy"),
                ("branches", "shadow_price"),
                ("branches", "rating_mw"),
            ):
                assert column(whole, table, name, place) == pytest.approx(column(one, table, name), abs=1e-6)


@pytest.mark.parametrize("mode", ["dc_opf", "dc_power_flow"])
def test_each_topology_is_factorised_once(mode, monkeypatch):
    factorised, splu = [], dc_network.splu
    monkeypatch.setattr(dc_network, "splu", lambda *given, **how: factorised.append(1) or splu(*given, **how))
    net = network([line(name) for name in ("1-2", "2-3", "1-3")], [unit("G1", 1, 10)], {3: 90})
    hours = 400
    settled = run(
        net,
        mode=mode,
        hours=[1] * hours,
        branch_in_service={"1-3": [1, 0] * (hours // 2)},
        rating_mw={"1-2": list(range(100, 100 + hours))},
        shift_deg={"2-3": np.linspace(0, 1, hours).tolist()},
    )
    assert len(factorised) == 2
    assert column(settled, "branches", "flow_mw", 399) == pytest.approx({"1-2": 90, "2-3": 90, "1-3": 0})


def test_an_island_comes_and_goes_with_its_own_price():
    settled = run(TWO_BUSES, hours=[1] * 3, load_scale=0.5, branch_in_service={"1-2": [1, 0, 1]})
    assert [column(settled, "buses", "price", period)["2"] for period in range(3)] == [10, 50, 10]
    assert bills(settled) == {"G1": 100}


def test_each_island_of_a_power_flow_has_its_own_slack():
    net = network([line("1-2")], [unit("G1", 1, p_mw=70), unit("G2", 2, p_mw=30)], {2: 100})
    settled = run(net, mode="dc_power_flow", hours=[1, 1], branch_in_service={"1-2": [1, 0]})
    assert (outputs(settled, 1), codes(settled)) == ({"G1": 0, "G2": 100}, {"slack_mismatch"})


def test_equally_large_buses_share_the_mismatch():
    net = network([line("1-2"), line("2-3")], [unit("A", 1, p_mw=40), unit("B", 3, p_mw=40)], {2: 100})
    assert outputs(run(net, mode="dc_power_flow")) == pytest.approx({"A": 50, "B": 50})


def test_a_commitment_lifts_the_minimum_and_the_constant_cost():
    coal = unit("coal", 1, p_min_mw=50, p_max_mw=100, cost={"points": [[50, 2000], [100, 3000]]})
    net = network([line("1-2")], [coal, unit("wind", 1, 1)], {2: 60})
    settled = run(net, hours=[1, 1], generator_in_service={"coal": [1, 0]})
    assert [outputs(settled, period) for period in (0, 1)] == [
        {"coal": 50, "wind": 10},
        {"coal": 0, "wind": 60},
    ]
    assert settled.result.dispatch_cost == 2000 + 10 + 60


def test_a_bid_stands_in_for_a_curve_or_a_missing_cost():
    generators = [
        unit("curve", 1, p_max_mw=70, cost={"points": [[0, 5], [9, 9], [70, 9000]]}),
        unit("bare", 1),
    ]
    bids = {"curve": [20, 40], "bare": 30}
    settled = run(network([line("1-2")], generators, {2: 100}), hours=[1, 1], cost_per_mwh=bids)
    assert settled.result.dispatch_cost == (70 * 20 + 30 * 30) + 100 * 30


def test_relaxed_minimums_fall_to_zero_and_leave_pumping_as_it_is():
    generators = [unit("G1", 1, 10), unit("coal", 1, 30, p_min_mw=500), unit("pump", 2, 20, p_min_mw=-30)]
    net = network([line("1-2")], generators, {2: 100})
    with pytest.raises(UnsolvableError, match=r"370 MW too much.*relax_minimums"):
        run(net)
    assert outputs(run(net, relax_minimums=True)) == {"G1": 130, "coal": 0, "pump": -30}


def test_shed_load_is_priced_reported_and_not_billed():
    net = network([line("1-2", rating_mw=60), line("2-3")], [unit("G1", 1, 10)], {2: 75, 3: 25})
    method = {"name": "nodal_tracing", "load_share": 1, "load_rule": "traced"}
    settled = run(net, method, hours=[2, 1], load_scale=[1, 0.5], value_of_lost_load=1000)
    assert settled.result.unserved_mwh == 80
    assert column(settled, "loads", "p_mw") == pytest.approx({"L2": 45, "L3": 15})
    assert column(settled, "buses", "price") == pytest.approx({"1": 10, "2": 1000, "3": 1000})
    assert settled.result.dispatch_cost == 2 * (600 + 40_000) + 500
    assert bills(settled) == {"L2": 2 * 45 * 991 + 37.5, "L3": 2 * 15 * 992 + 25}
    energy_mwh = {charge.participant: charge.energy_mwh for charge in settled.result.charges}
    assert energy_mwh == pytest.approx({"L2": 127.5, "L3": 42.5})
    assert [warning.message[:32] for warning in settled.warnings] == ["period 0: 40 MW of load(s) 'L2',"]


def test_an_island_without_a_generator_is_shed_whole():
    net = network([line("1-2"), line("2-3")], [unit("G1", 1, 10)], {2: 10, 3: 25})
    settled = run(net, hours=[1, 1], branch_in_service={"2-3": [1, 0]}, value_of_lost_load=900)
    assert (settled.result.unserved_mwh, column(settled, "buses", "price", 1)["3"]) == (25, 900)


def test_load_is_served_at_exactly_its_value():
    assert run(TWO_BUSES, value_of_lost_load=50).result.unserved_mwh == 0


@pytest.mark.parametrize(
    ("short", "said"),
    [
        ([1, 3], "2 periods have no solution: 1, 3. Set dispatch.value_of_lost_load"),
        ([5, *range(160, 175), 399], "17 periods have no solution: 5, 160 to 174, 399. Set"),
    ],
)
def test_the_refusal_names_every_period_without_a_solution(short, said):
    net = network([line("1-2", rating_mw=60)], [unit("G1", 1, 10)], {2: 50})
    with pytest.raises(UnsolvableError, match=said) as caught:
        run(net, hours=[1] * 400, load_scale=[1 + (period in short) for period in range(400)])
    assert f"period {short[0]}: branch '1-2' would have to carry 100 MW" in str(caught.value)


@pytest.mark.parametrize(
    ("dispatch", "said"),
    [
        ({"branch_in_service": {"1-2": [1, 0.5]}}, "'1-2', which has the value 0.5 in period 1"),
        ({"generator_in_service": {"L2": 1}}, "'L2', which is not among the network's generators"),
        ({"rating_mw": {"1-2": [5, 0]}}, "period 1, where it must be above 0"),
        ({"rating_mw": {"1-2": [5]}}, "has 1 values"),
        (
            {"p_min_mw": {"G1": [0, 2000]}},
            "period 1: generator 'G1': p_max_mw 1000 is below its p_min_mw of 2000",
        ),
        ({"contingencies": "N-1"}, 'give "n-1", or a list of branch ids'),
        ({"contingencies": ["9-9"]}, "there is no branch '9-9'"),
        ({"contingencies": "n-1", "mode": "ac_opf"}, "contingencies is not read in mode ac_opf"),
        ({"value_of_lost_load": 9, "mode": "dc_power_flow"}, "value_of_lost_load is not read"),
    ],
)
def test_bad_series_and_options_are_named(dispatch, said):
    with pytest.raises(InputError, match=said):
        run(TWO_BUSES, hours=[1, 1], **dispatch)


def test_a_transaction_that_an_outage_cuts_off_is_refused_unless_it_is_idle():
    def settle_with(mw):
        deal = {"id": "T", "injections": {1: mw}, "withdrawals": {2: mw}}
        return run(TWO_BUSES, transactions=[deal], hours=[1, 1], branch_in_service={"1-2": [1, 0]})

    with pytest.raises(InputError, match=r"'T' has no connected path.* in period 1"):
        settle_with(10)
    assert bills(settle_with([10, 0])) == {"G1": 50 * 41, "T": 10 * 41}


def test_mw_given_during_an_outage_are_refused_if_metered_and_otherwise_dropped_with_a_warning():
    given = {
        "hours": [1, 1],
        "p_mw": {"G1": [60, 60], "G2": [40, 40]},
        "generator_in_service": {"G1": [1, 0]},
    }
    with pytest.raises(InputError, match="'G1' is metered at 60 MW in period 1"):
        run(TWO_BUSES, mode="metered", flow_mw={"1-2": 60}, **given)
    settled = run(TWO_BUSES, mode="dc_power_flow", **given)
    assert (outputs(settled, 1), "given_while_out" in codes(settled)) == ({"G1": 0, "G2": 100}, True)


def test_a_shunt_that_is_cut_off_is_named_as_the_cause():
    net = network([line("1-2")], [unit("G1", 1, 10)], {1: 10}, {2: {"shunt_mw": 0.1}})
    with pytest.raises(UnsolvableError, match=r"'2' is 0.1 MW short of generation. Its shunt_mw"):
        run(net, branch_in_service={"1-2": 0}, value_of_lost_load=900)
