"""Shunts, losses and areas in parts, and the formulas that are warned of."""

import pytest

from app.domain.errors import InputError
from tests.engine.networks import bills, codes, line, network, run, unit

FLOW = {"mode": "dc_power_flow"}


def in_areas(areas, **more):
    """A letter a bus, from bus 1."""
    return {bus: {"area": area, **more.get(f"bus{bus}", {})} for bus, area in enumerate(areas, 1)}


@pytest.mark.parametrize("is_shunt", [True, False])
def test_what_an_area_loses_is_no_export(is_shunt):
    buses = in_areas("ABBC", bus3={"shunt_mw": 50 * is_shunt})
    inside = line("2-3") if is_shunt else line("2-3", kind="hvdc", flow_mw=150, fixed_loss_mw=50)
    units = [unit("G1", 1, p_mw=100), unit("G2", 2, p_mw=50)]
    net = network([line("1-2"), inside, line("3-4")], units, {4: 100}, buses)
    assert bills(run(net, {"name": "modified_average_participation"}, **FLOW)) == {"G1": 200}


@pytest.mark.parametrize(
    "method", [{"name": "transit_average_participation"}, {"name": "transit_fund", "annual_fund": 876_000}]
)
def test_nothing_crosses_an_area_in_parts(method):
    branches = [line("1-2"), line("2-3"), line("4-5")]
    units = [unit("G1", 1, p_mw=100), unit("G4", 4, p_mw=100)]
    settled = run(network(branches, units, {3: 100, 5: 100}, in_areas("ABBBC")), method, **FLOW)
    assert (settled.result.total, codes(settled)) == (0, {"area_in_parts"})


def test_transit_is_traced_over_a_link_within_the_area():
    branches = [line("1-2"), line("2-3", kind="hvdc", flow_mw=100), line("3-4")]
    net = network(branches, [unit("G1", 1, p_mw=100)], {4: 100}, in_areas("ABBC"))
    assert bills(run(net, {"name": "transit_average_participation"}, **FLOW)) == {"G1": 100}


@pytest.mark.parametrize(
    ("mw", "total", "warned"), [(100.01, -999_900, True), (100, 0, True), (160, -66.67, False)]
)
def test_relief_beyond_the_whole_cost_is_warned_of(mw, total, warned):
    branches = [line("1-2", annual_cost=0), line("2-3", annual_cost=876_000), line("3-4", annual_cost=0)]
    units = [unit("G1", 1, p_mw=mw), unit("G3", 3, p_mw=100)]
    net = network(branches, units, {2: 100, 4: mw}, in_areas("ABBC"))
    settled = run(net, {"name": "with_and_without_transit", "cost_basis": "full_cost"}, **FLOW)
    assert (float(settled.result.total), "relief_exceeds_cost" in codes(settled)) == (total, warned)


def wheeled(method, **dispatch):
    net = network([line("1-2", annual_cost=876_000, rating_mw=500)], [unit("G", 1, 10)], {2: 100})
    return run(net, method, [{"id": "T", "injections": {"1": 10}, "withdrawals": {"2": 10}}], **dispatch)


def test_a_peak_that_is_taken_from_the_run_is_warned_of():
    taken = wheeled({"name": "postage_stamp"}, load_scale=0.5)
    given = wheeled({"name": "postage_stamp", "peak_mw": 100}, load_scale=0.5)
    assert [(s.result.total, codes(s)) for s in (taken, given)] == [(20, {"peak_from_run"}), (10, set())]


def test_transactions_that_bear_a_share_of_the_whole_cost_by_default_are_warned_of():
    ercot = {"name": "mw_mile", "preset": "ercot", "peak_mw": 100}
    assert codes(wheeled(ercot)) == {"transactions_bear_all"}
    assert codes(wheeled(ercot | {"users": "transactions"})) == set()


@pytest.mark.parametrize(("mw", "warned"), [([10, 10], True), ([20, 5], True), ([20, 20], False)])
def test_a_transaction_without_one_main_area_is_warned_of(mw, warned):
    net = network([line("1-3"), line("2-3")], [unit("G", 1, 10)], {3: 50}, in_areas("ABC"))
    deal = {"id": "T", "injections": {"1": mw, "2": 10}, "withdrawals": {"3": [part + 10 for part in mw]}}
    assert ("transaction_area_assumed" in codes(run(net, None, [deal], hours=[1, 1]))) == warned


@pytest.mark.parametrize("cut", [False, True])
def test_a_branch_that_feeds_only_a_shunt_falls_to_the_loads_where_it_is_fed(cut):
    # Buses 1 and 2 feed 30 and 10 MW to bus 3, which hands all 40 on to the shunt.
    first = (
        [line("1-5", 0.05, rate_per_mwh=0.5), line("5-3", 0.05, rate_per_mwh=0.5)] if cut else [line("1-3")]
    )
    units = [unit("G1", 1, p_mw=80), unit("G2", 2, p_mw=60)]
    net = network([*first, line("2-3"), line("3-4")], units, {1: 50, 2: 50}, {4: {"shunt_mw": 40}})
    assert bills(run(net, {"name": "average_participation", "load_share": 1}, **FLOW)) == {"L1": 60, "L2": 20}


def test_a_generator_that_feeds_only_a_shunt_takes_its_mix():
    units = [unit("G1", 1, p_mw=80), unit("G2", 2, p_mw=10)]
    net = network([line("1-3"), line("2-4"), line("4-3")], units, {1: 50}, {3: {"shunt_mw": 40}})
    assert bills(run(net, {"name": "average_participation", "load_share": 1}, **FLOW)) == {"L1": 30 + 10 + 10}


@pytest.mark.parametrize("slack", [1, 2, 3])
def test_shunts_answer_where_there_is_no_load(slack):
    buses = {bus: {"slack": bus == slack, "shunt_mw": 40 * (bus == 3)} for bus in (1, 2, 3)}
    net = network([line("1-2"), line("2-3")], [unit("G1", 1, p_mw=30), unit("G2", 2, p_mw=10)], {}, buses)
    assert bills(run(net, {"name": "marginal_participation"}, **FLOW)) == {"G1": 60, "G2": 10}


def lossy_link(name="1-2", flow_mw=100):
    """It takes in 100 MW and delivers 95."""
    link = line(name, kind="hvdc", flow_mw=flow_mw, loss_share=0.05, annual_cost=876_000, rating_mw=200)
    return network([link], [unit("G1", 1, 10, p_mw=100), unit("G2", 2, 30, p_mw=25)], {2: 120})


@pytest.mark.parametrize("mode", ["dc_power_flow", "dc_opf"])
@pytest.mark.parametrize("link", [("1-2", 100), ("2-1", -100)])
def test_a_links_losses_are_allocated(mode, link):
    method = {"name": "average_participation", "loss_price_per_mwh": 40, "loss_load_share": 0.2}
    settled = run(lossy_link(*link), method, mode=mode, flow_mw={link[0]: link[1]})
    assert {c.participant: c.loss_mwh for c in settled.result.charges} == pytest.approx(
        {"G1": 4, "G2": 0, "L2": 1}
    )
    assert bills(settled) == {"G1": 100 + 160, "L2": 40}
    impacts = run(lossy_link(*link), {"name": "mw_mile"}, mode=mode, flow_mw={link[0]: link[1]})
    assert bills(impacts) == {"G1": 100 * 97.5 / 200}


def test_a_lossy_tie_gives_an_area_no_resistances():
    branches = [line("1-2"), line("2-3"), line("3-4", kind="hvdc", flow_mw=100, loss_share=0.05)]
    net = network(branches, [unit("G1", 1, p_mw=100)], {4: 95}, in_areas("ABBC"))
    with pytest.raises(InputError, match="'2-3' has no r_pu"):
        run(net, {"name": "transit_fund", "annual_fund": 0, "loss_price_per_mwh": {"B": 40}}, **FLOW)


def test_a_branch_fed_alike_from_both_ends_is_warned_of():
    net = network([line("1-2")], [unit("G1", 1, p_mw=1), unit("G2", 2, p_mw=1)], {})
    assert "flow_without_direction" in codes(run(net, mode="metered", flow_mw={"1-2": 1}, loss_mw={"1-2": 2}))


def test_pooled_periods_follow_a_rating_series():
    net = network([line("1-2", annual_cost=876_000)], [unit("G", 1)], {2: 0})
    mw = [20, 60]
    given = {"p_mw": {"G": mw, "L2": mw}, "flow_mw": {"1-2": mw}, "rating_mw": {"1-2": [200, 100]}}
    method = {"name": "average_participation", "cost_basis": "used_capacity", "pool_periods": True}
    result = run(net, method, mode="metered", hours=[1, 1], **given).result
    assert (result.total, result.unrecovered) == (10 + 60, 130)


def test_an_outage_that_leaves_a_transaction_only_hvdc_is_refused_with_its_period():
    branches = [
        line("1-2", annual_cost=1, rating_mw=50),
        line("1-2b", kind="hvdc", annual_cost=1, rating_mw=50),
    ]
    net = network(branches, [unit("G1", 1, 10), unit("G2", 2, 30)], {2: 40})
    outage = {"hours": [1, 1], "branch_in_service": {"1-2": [1, 0]}}

    def deal(mw):
        return [{"id": "T", "injections": {"1": mw}, "withdrawals": {"2": mw}}]

    with pytest.raises(InputError, match="no connected path of AC branches to flow over in period 1"):
        run(net, {"name": "mw_mile"}, deal(5), **outage)
    assert run(net, {"name": "mw_mile"}, deal([5, 0]), **outage).result.hours == 2
