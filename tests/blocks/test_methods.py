"""Each method's block form, against its `allocate` on the same operating points."""

from functools import cache

import numpy as np
import pytest

from app.methods.blocks import traced
from app.methods.blocks.forms import has_block_form
from app.methods.mw_mile import MwMile
from app.methods.parts.scope import Allocation
from app.studies.parts.run_figures import readings
from app.totals.kept import own_usage
from app.totals.tally import Tally
from tests.blocks.support import assert_same_result, case_of, in_blocks, plainly, warned
from tests.blocks.test_opf import public_case
from tests.methods.support import meshed
from tests.methods.test_invariants import case_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FULL = {"cost_basis": "full_cost", "load_share": 0.3}
ALL = {"users": "participants", "load_share": 0.3}
BY_HEAD = {
    "cost_basis": "used_capacity",
    "load_share": 0.3,
    "residual": "asset_users",
    "residual_split": "equal",
}
TRACED = [
    {"name": "nodal_tracing"},
    {"name": "nodal_tracing", "load_share": 0.4, "by_voltage": True},
    {
        "name": "nodal_tracing",
        "load_share": 1,
        "load_rule": "traced",
        "min_kv": 200,
        "residual": "asset_users",
    },
    {"name": "average_participation", "load_share": 0.5, "net_at_bus": True},
    {
        "name": "average_participation",
        **FULL,
        "residual": "owner_area",
        "residual_split": "equal",
        "net_at_bus": True,
    },
    {
        "name": "average_participation",
        "cost_basis": "by_branch",
        "residual": "asset_users",
        "residual_load_share": 0.6,
    },
    {"name": "average_participation", "cost_basis": "by_utilisation", "utilisation_threshold": 0.1},
    {"name": "simplified_average_participation", **FULL, "residual": "postage_stamp"},
    {"name": "modified_average_participation", **FULL, "residual": "net_postage_stamp"},
    {"name": "average_participation", **BY_HEAD},
    {"name": "simplified_average_participation", **BY_HEAD, "net_at_bus": True},
    {"name": "transit_average_participation", "load_share": 0.5},
    {"name": "transit_average_participation", **FULL, "net_at_bus": True, "residual": "owner_area"},
    {"name": "transit_average_participation", **FULL, "residual": "asset_users", "min_kv": 200},
    {"name": "transit_average_participation", **BY_HEAD},
]
OTHERS = [
    {"name": "postage_stamp", **ALL},
    {"name": "postage_stamp", "basis": "net_of_local_load", "residual": "postage_stamp", **ALL},
    {"name": "mw_mile", **ALL},
    {"name": "mw_mile", "counterflow": "shared", "sharing_factor": 3, "residual": "owner_area", **ALL},
    {"name": "mw_mile", "counterflow": "positive", "denominator": "system_capacity", **ALL},
    {"name": "mw_mile", "denominator": "system_flow", "residual": "net_postage_stamp", **ALL},
    {"name": "mw_mile", "preset": "ercot", "counterflow": "net", **ALL},
    {"name": "marginal_participation", "load_share": 0.5},
    {"name": "marginal_participation", **FULL, "counterflow": "net", "residual": "owner_area"},
    {"name": "marginal_participation", **FULL, "slack": "bus", "counterflow": "absolute"},
    {"name": "marginal_participation", "cost_basis": "used_capacity", "slack_bus": "n5", "load_share": 1},
]
WITH_LOSSES = [
    {"name": "average_participation", "allocate_losses": True, "load_share": 0.3},
    {"name": "nodal_tracing", "loss_price_per_mwh": [40, 55], "loss_load_share": 0.8},
    {"name": "average_participation", **FULL, "loss_price_per_mwh": 40, "residual": "postage_stamp"},
    {"name": "transit_average_participation", **FULL, "loss_price_per_mwh": 40, "loss_load_share": 0.8},
]


@cache
def dispatched(kind):
    """A request, and its operating points."""
    if kind == "changing":
        request = meshed(3)
        request["network"]["buses"][3]["shunt_mw"] = -30
        request["dispatch"] |= {
            "branch_in_service": {"b2": [1, 0], "b24": [0, 1], "b26": [0, 1]},
            "rating_mw": {"b5": [300, 150]},
            "generator_in_service": {"G2": [1, 0]},
        }
    else:
        request = case_for({"name": "average_participation"}, kind)
    if kind == "metered":
        # A meter that reads too much leaves flow that nobody sent.
        request["dispatch"]["flow_mw"]["b7"][1] *= 1.05
        request["dispatch"]["balance_tolerance"] = 0.1
    return request, plainly(request | {"method": {"name": "average_participation"}}).point


def assert_same_either_way(request, solved, participants=None):
    expected, found = plainly(request, solved), in_blocks(request, solved)
    assert has_block_form(found.plan.method)
    assert not found.kept.usage.left_out
    assert_same_result(found, expected)
    assert warned(found) == warned(expected)

    participants = np.arange(len(found.plan.participants)) if participants is None else participants
    right, off_branch = 0, np.zeros(len(found.plan.participants))
    for reading in readings(expected):
        mw, amounts = reading.allocation.usage(participants, np.arange(found.plan.grid.branch_count))
        right += np.stack([mw * reading.hours, amounts], axis=1)
        off_branch += 0 if reading.allocation.off_branch is None else reading.allocation.off_branch
    for number, figures in zip(participants.tolist(), right, strict=True):
        kept, kept_off_branch = own_usage(found.plan, None, found.kept, number)
        np.testing.assert_allclose(kept, figures, 1e-9, 1e-6)
        assert kept_off_branch == pytest.approx(off_branch[number], abs=1e-6)


@pytest.fixture
def no_falling_back(monkeypatch):
    monkeypatch.setattr(Tally, "add_periods", lambda *_: pytest.fail("a block was charged period by period"))


@pytest.mark.usefixtures("no_falling_back")
@pytest.mark.parametrize("kind", ["dc_power_flow", "changing", "metered"])
@pytest.mark.parametrize("method", TRACED + OTHERS, ids=lambda method: method["name"])
def test_bills_warnings_and_usage_are_the_same(method, kind):
    request, solved = dispatched(kind)
    assert_same_either_way(request | {"method": method}, solved)


@pytest.mark.parametrize("kind", ["ac_power_flow", "metered"])
@pytest.mark.parametrize("method", WITH_LOSSES, ids=lambda method: method["name"])
def test_so_are_the_losses(method, kind):
    request, solved = dispatched(kind)
    assert_same_either_way(request | {"method": method}, solved)


@pytest.mark.parametrize("name", ["average_participation", "marginal_participation"])
def test_so_are_costs_pooled_over_the_periods(name):
    request, solved = dispatched("metered")
    method = {"name": name, "cost_basis": "by_branch", "pool_periods": True}
    assert_same_either_way(request | {"method": method}, solved)


def looped_request(seed):
    """Phase shifters drive loops, and shunts of either sign make dead ends."""
    rng, size = np.random.default_rng(seed), 12
    ends = [(rng.integers(bus), bus) for bus in range(1, size)] + [
        rng.choice(8, 2, replace=False) for _ in range(6)
    ]
    shunts_mw = rng.choice([0, 0, 5, -5], size).tolist()
    return {
        "network": {
            "buses": [{"id": f"n{n}", "area": "AB"[n % 2], "shunt_mw": mw} for n, mw in enumerate(shunts_mw)],
            "branches": [
                {"id": f"b{n}", "from_bus": f"n{a}", "to_bus": f"n{b}", "x_pu": 0.1}
                | {"shift_deg": int(rng.choice([0, 0, 15]))}
                for n, (a, b) in enumerate(ends)
            ],
            "generators": [
                {"id": f"G{n}", "bus": f"n{n}", "p_mw": 20} for n in rng.choice(size, 3, replace=False)
            ],
            "loads": [
                {"id": f"L{n}", "bus": f"n{n}", "p_mw": 25} for n in rng.choice(size, 3, replace=False)
            ],
        },
        "dispatch": {"mode": "dc_power_flow", "hours": [1, 2, 3], "load_scale": [1, 0.2, 0]}
        | {"price": {f"n{n}": n for n in range(size)}},
        "method": {"name": "nodal_tracing", "load_share": 0.5, "load_rule": ("supply", "traced")[seed % 2]},
    }


@pytest.mark.parametrize("seed", range(30))
def test_so_are_loops_and_dead_ends(seed):
    assert_same_either_way(looped_request(seed), None)


def transit_request(seed):
    """With an even seed the areas lie in parts."""
    method = {"name": "transit_average_participation", "load_share": (0, 0.5, 1)[seed % 3]}
    request = looped_request(seed) | {"method": method}
    request["dispatch"] |= {"load_scale": [1, 0.4, 0.7], "branch_in_service": {"b12": [1, 0, 1]}}
    for number, bus in enumerate(request["network"]["buses"]):
        bus["area"] = "ABC"[number // 4 if seed % 2 else number % 3]
    return request


@pytest.mark.usefixtures("no_falling_back")
@pytest.mark.parametrize("seed", range(12))
def test_so_is_transit_through_loops_and_through_areas_in_parts(seed):
    request = transit_request(seed)
    for bus in request["network"]["buses"]:
        bus["shunt_mw"] = 0
    assert_same_either_way(request, None)


@pytest.mark.parametrize("seed", range(12))
def test_so_is_transit_to_dead_ends(seed):
    assert_same_either_way(transit_request(seed), None)


@pytest.mark.parametrize("name", ["nodal_tracing", "marginal_participation"])
def test_so_is_a_public_network_with_more_participants_than_one_pass_takes(name):
    case = public_case("case1354_pegase", 3)
    request = {
        "network": case.network,
        "dispatch": case.dispatch,
        "method": {"name": name, "load_share": 0.5},
    }
    assert_same_either_way(request, plainly(case).point, np.arange(0, 933, 7))


def test_a_block_with_too_large_a_loop_is_charged_period_by_period(monkeypatch):
    monkeypatch.setattr("app.grid.blocks.tracing._LARGEST_LOOP", 1)
    monkeypatch.setattr("app.totals.tally.MOST_USAGE_A_PERIOD", 0)
    expected, found = plainly(looped_request(1)), in_blocks(looped_request(1))
    assert found.kept.usage.left_out == [range(3)]
    assert_same_result(found, expected)
    amounts = own_usage(found.plan, found.point, found.kept, 0)[0][1]
    assert amounts.sum() == pytest.approx(float(expected.result.charges[0].amount), abs=0.02)


def test_a_block_whose_charges_miss_what_is_due_is_refused(monkeypatch):
    bills = traced._Tracing.bills
    monkeypatch.setattr(traced._Tracing, "bills", lambda *arguments: bills(*arguments) * 1.0001)
    with pytest.raises(Exception, match="periods 0 to 2: the charges miss what is due"):
        in_blocks(looped_request(1))


def test_a_method_that_has_only_allocate_is_asked_for_every_period():
    class Flat(MwMile):
        def allocate(self, scope, period):
            amounts = np.zeros((scope.participant_count, scope.ownership.account_count))
            amounts[0, 0] = 10 * period.hours
            unused = lambda who, branches: np.zeros((2, len(who), len(branches)))  # noqa: E731
            return Allocation({"flat": amounts}, np.zeros(1), unused)

    case = case_of(meshed(3)).model_copy(update={"method": Flat(users="participants")})
    assert in_blocks(case).result.total == 10 * sum(case.dispatch.hours)
