"""A solver's last digits decide no bill, in either form. The right values follow from the small networks."""

from functools import partial

import pytest

from app.domain.errors import InputError
from tests.blocks.support import in_blocks, plainly

either_form = pytest.mark.parametrize(
    "settled", [partial(in_blocks, chunk_periods=24, block_periods=24), plainly], ids=["blocks", "plain"]
)
DAY = {"hours": [1] * 24, "load_scale": [round(0.5 + 0.025 * hour, 3) for hour in range(24)]}
SCARCITY = {"value_of_lost_load": 3000}


def network(lines, generators, loads):
    """A line costs 100 an hour, and is named after its two buses."""
    return {
        "buses": [{"id": bus} for bus in sorted({bus for name in lines for bus in name[:2]})],
        "branches": [
            {"id": name, "from_bus": name[0], "to_bus": name[1], "x_pu": x_pu}
            | {"rating_mw": rating_mw, "annual_cost": 876_000}
            for name, (x_pu, rating_mw) in lines.items()
        ],
        "generators": [
            {"id": name, "bus": name[1], "p_max_mw": most_mw, "cost": cost}
            for name, (most_mw, cost) in generators.items()
        ],
        "loads": [{"id": f"L{bus}", "bus": bus, "p_mw": mw} for bus, mw in loads.items()],
    }


@either_form
def test_a_line_that_a_shared_tie_has_relieved_sets_no_price(settled):
    lines = {"01": (0.1, 30), "12": (0.07, 60), "02": (0.07, 30)}
    tied = dict.fromkeys(("G1", "G2"), (200, {"linear": 20}))
    run = settled({"network": network(lines, tied, {"0": 60}), "dispatch": DAY | SCARCITY})
    # The two lines bring up to 60 MW, at 20 from either generator.
    for scale, point in zip(DAY["load_scale"], run.points, strict=True):
        assert point.price[0] == pytest.approx(20 if scale < 1 else 3000)


@either_form
def test_an_idle_link_loses_nothing_and_earns_nothing(settled):
    lines = {"12": (0.1, 40), "23": (0.23, 100), "13": (0.1, 40)}
    generators = {"G1": (100, {"linear": 10, "quadratic": 0.01}), "G3": (200, {"linear": 10})}
    request = {
        "network": network(lines, generators, {"2": 80, "3": 60}),
        "dispatch": DAY | SCARCITY,
        "method": {"name": "average_participation", "cost_basis": "full_cost"},
    }
    link = {"id": "dc", "kind": "hvdc", "from_bus": "1", "to_bus": "3", "rating_mw": 30, "loss_share": 0.03}
    request["network"]["branches"].append(link | {"annual_cost": 8_760_000})
    run = settled(request)
    assert not any(point.loss_mw[3] for point in run.points)
    assert run.result.total == 3 * 100 * 24


@either_form
@pytest.mark.parametrize("quadratic", [1e-4, 1e-5, 1e-6])
def test_a_generator_that_serves_its_own_bus_alone_pays_no_net_stamp(settled, quadratic):
    generators = {"G1": (200, {"linear": 10, "quadratic": quadratic}), "G3": (200, {"linear": 50})}
    request = {
        "network": network({"12": (0.1, 60), "23": (0.07, 200)}, generators, {"1": 100}),
        "dispatch": {"hours": [1] * 24, "load_scale": [round(0.7 + 0.0137 * hour, 4) for hour in range(24)]},
        "method": {"name": "postage_stamp", "basis": "net_of_local_load"},
    }
    result = settled(request).result
    assert (result.total, result.unrecovered) == (0, 2 * 100 * 24)


def metered(method, flow_mw, p_mw):
    generators = dict.fromkeys(("G1", "G2"), (100, {"linear": 1}))
    return {
        "network": network({"12": (0.1, 20)}, generators, {"1": 0, "2": 0}),
        "dispatch": {"mode": "metered", "hours": [1], "flow_mw": {"12": flow_mw}, "p_mw": p_mw},
        "method": {"name": "average_participation"} | method,
    }


@either_form
@pytest.mark.parametrize(("mw", "total"), [(10 - 2e-11, 100), (9.998, 49.99)])
def test_a_flow_at_the_threshold_earns_the_full_cost(settled, mw, total):
    method = {"cost_basis": "by_utilisation", "utilisation_threshold": 0.5}
    request = metered(method, mw, {"G1": mw, "G2": 0, "L1": 0, "L2": mw})
    assert float(settled(request).result.total) == total


@either_form
def test_a_generator_that_is_netted_away_is_no_head_to_count(settled):
    method = {"cost_basis": "used_capacity", "residual": "postage_stamp", "residual_split": "equal"}
    request = metered(method | {"net_at_bus": True}, 0, {"G1": 5 + 1e-9, "G2": 5, "L1": 5, "L2": 5})
    assert settled(request).result.total == 0


@either_form
def test_a_cost_that_is_all_but_linear_has_its_optimum(settled):
    generators = {
        "A1": (60, {"linear": 25, "quadratic": 1e-6}),
        "B1": (100, {"linear": -10}),
        "C1": (None, {"linear": 25}),
        "D2": (100, {"linear": 20}),
        "E1": (40, {"linear": -10}),
    }
    # In this order, the interior-point method finds nothing.
    lines = {
        "02": (0.1, 40),
        "23": (0.1, 20),
        "04a": (0.1, 40),
        "02bb": (0.07, 40),
        "31bb": (0.2, 40),
        "40bb": (0.1, 40),
    }
    request = {"network": network(lines, generators, {"0": 33.3, "2": 20}), "dispatch": SCARCITY}
    request["network"]["generators"][0]["p_min_mw"] = -20
    request["network"]["loads"].append({"id": "L3", "bus": "2", "p_mw": 10})
    # B1 and E1 fill the store A1 and the 20 MW line, and share those 40 MW by their sizes.
    expected_mw = [-20, 40 * 100 / 140, 0, 43.3, 40 * 40 / 140]
    assert settled(request).points[0].injection_mw[:5] == pytest.approx(expected_mw, abs=1e-6)


@either_form
def test_a_schedule_that_only_burning_power_would_meet_is_explained(settled):
    request = {
        "network": network({"12": (0.1, 40)}, {"G1": (100, {"linear": 20})}, {"1": 20}),
        "dispatch": {"hours": [1] * 6, "area_exports_mw": {"A": 10}},
    }
    for bus, area in zip(request["network"]["buses"], "AB", strict=True):
        bus["area"] = area
    link = {"id": "dc", "kind": "hvdc", "from_bus": "1", "to_bus": "2", "rating_mw": 1000, "loss_share": 0.03}
    request["network"]["branches"].append(link)
    with pytest.raises(InputError, match="period 0: area 'A' misses its scheduled export of 10 MW"):
        settled(request)
