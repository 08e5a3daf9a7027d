"""Missing data is refused by name, and nothing that was set is passed over in silence."""

import pytest

from app.domain.errors import InputError
from tests.methods.support import codes, meshed, run, shipped


def faults(request, **method):
    with pytest.raises(InputError) as caught:
        run(request, **method)
    return caught.value.faults


@pytest.mark.parametrize(
    ("field", "method"),
    [
        *(
            ("annual_cost", {"name": name})
            for name in ("postage_stamp", "distance_mw_mile", "mw_mile", "wheeling_tariff")
        ),
        *(
            ("annual_cost", {"name": f"{kind}_participation", "cost_basis": "full_cost"})
            for kind in ("average", "marginal", "simplified_average", "modified_average", "transit_average")
        ),
        ("annual_cost", {"name": "with_and_without_transit", "cost_basis": "full_cost"}),
        ("annual_cost", {"name": "contract_path", "residual": "postage_stamp"}),
        ("rating_mw", {"name": "mw_mile"}),
        ("rating_mw", {"name": "mw_mile", "denominator": "system_capacity"}),
        ("rating_mw", {"name": "distance_mw_mile", "denominator": "system_capacity"}),
        ("rating_mw", {"name": "average_participation", "cost_basis": "used_capacity"}),
        ("rating_mw", {"name": "average_participation", "cost_basis": "by_branch"}),
        ("cost_basis", {"name": "average_participation", "cost_basis": "by_branch"}),
        ("length_km", {"name": "mw_mile", "denominator": "system_flow"}),
        ("length_km", {"name": "distance_mw_mile", "denominator": "system_capacity"}),
        ("length_km", {"name": "with_and_without_transit"}),
    ],
)
def test_every_branch_that_lacks_a_figure_is_named(field, method):
    request = meshed(1)
    for row in (3, 11):
        del request["network"]["branches"][row][field]
    found = {fault.pointer: fault.message for fault in faults(request, **method)}
    for row in (3, 11):
        assert f"'b{row}'" in found[f"/network/branches/{row}/{field}"]


def test_a_residual_needs_the_costs_of_the_ties():
    request = meshed(1)
    del request["network"]["branches"][15]["annual_cost"]
    method = {"name": "with_and_without_transit", "cost_basis": "full_cost"}
    assert "branch_without_cost" in codes(run(request, **method))
    assert "'b15'" in faults(request, **method, residual="postage_stamp")[0].message


def test_a_path_needs_ratings():
    request = shipped("path-triangle")
    for branch in request["network"]["branches"]:
        del branch["rating_mw"]
    assert [f.pointer for f in faults(request)] == [f"/network/branches/{row}/rating_mw" for row in (0, 2)]


@pytest.mark.parametrize(
    ("path", "problem"),
    [
        (["b0"], "does not reach"),
        (["b0", "b0"], "more than once"),
        (["b24"], "out of service"),
        (["b24", "b16", "b6", "b17", "b14"], "out of service"),
        (["b21"], "cut off"),
    ],
)
def test_a_stated_path_is_checked(path, problem):
    request = meshed(1)
    request["transactions"][0]["path"] = path
    assert problem in faults(request, name="contract_path")[0].message


@pytest.mark.parametrize("name", ["mw_mile", "wheeling_tariff", "contract_path"])
def test_every_transaction_without_a_connected_path_is_named(name):
    request = meshed(1)
    request["network"]["branches"][25]["in_service"] = name != "contract_path"  # Only a path may cross HVDC.
    request["transactions"] = [
        {"id": n, "injections": {"n0": [0, 5]}, "withdrawals": {"n13": [0, 5]}} for n in "XY"
    ]
    found = [fault.message for fault in faults(request, name=name) if "no connected path" in fault.message]
    assert {message.split("'")[1] for message in found} == {"X", "Y"}


def test_prices_and_coordinates():
    request = meshed(1)
    for row in (1, 8):
        del request["dispatch"]["price"][f"n{row}"], request["network"]["buses"][row]["latitude"]
    assert [f.pointer for f in faults(request, name="nodal_tracing")] == [
        "/dispatch/price/n1",
        "/dispatch/price/n8",
    ]
    assert [f.pointer for f in faults(request, name="distance_mw_mile")] == [
        f"/network/buses/{row}/latitude" for row in (1, 8)
    ]


def test_transit_losses_need_a_price_and_a_resistance():
    request = shipped("transit-fund")
    assert "area 'B' has no loss price" in faults(request, name="transit_fund", annual_fund=1)[0].message
    del request["network"]["branches"][1]["r_pu"]
    assert faults(request)[0].pointer == "/network/branches/1/r_pu"


@pytest.mark.parametrize("option", [{"min_kv": 200}, {"by_voltage": True}])
def test_a_cost_out_of_service_needs_a_voltage_too(option):
    request = meshed(1)
    for row in (1, 3):
        del request["network"]["buses"][row]["base_kv"]
    found = faults(request, name="average_participation", cost_basis="full_cost", **option)
    assert [fault.pointer for fault in found] == ["/network/branches/24/base_kv"]


def test_a_branch_out_of_service_without_a_cost_is_warned_of():
    request = meshed(1)
    del request["network"]["branches"][24]["annual_cost"]
    [warning] = [w for w in run(request, name="postage_stamp", peak_mw=500).warnings if "hvdc" not in w.code]
    assert (warning.code, "'b24'" in warning.message) == ("branch_without_cost", True)


@pytest.mark.parametrize(
    "method",
    [
        {"name": "mw_mile", "denominator": "system_flow"},
        {"name": "distance_mw_mile", "denominator": "system_capacity"},
    ],
)
def test_lengths_that_are_all_zero_are_warned_of(method):
    request = meshed(1)
    for branch in request["network"]["branches"]:
        branch["length_km"] = 0
    assert "nothing_to_split" in codes(run(request, **method))


@pytest.mark.parametrize(
    ("option", "value", "method"),
    [
        ("sharing_factor", 5, {"name": "mw_mile"}),
        ("peak_mw", 500, {"name": "mw_mile"}),
        ("load_share", 0.3, {"name": "postage_stamp"}),
        ("load_share", 0.3, {"name": "with_and_without_transit"}),
        ("residual_split", "equal", {"name": "average_participation"}),
        ("residual_load_share", 1, {"name": "average_participation"}),
        ("loss_load_share", 1, {"name": "nodal_tracing"}),
        ("rate_per_mwh", 2, {"name": "marginal_participation", "cost_basis": "full_cost"}),
        ("rate_per_mwh", 2, {"name": "with_and_without_transit", "cost_basis": "full_cost"}),
    ],
)
def test_an_option_without_effect_is_warned_of(option, value, method):
    assert "option_not_used" not in codes(run(meshed(1), **method))
    warnings = run(meshed(1), **method, **{option: value}).warnings
    assert any(warning.code == "option_not_used" and option in warning.message for warning in warnings)


def test_a_reservation_that_is_not_charged_is_warned_of():
    request = shipped("path-triangle")
    request["transactions"][0]["reserved_mw"] = 50
    assert (codes(run(request)), codes(run(request, name="mw_mile"))) == (set(), {"option_not_used"})


@pytest.mark.parametrize(
    ("option", "value", "method"),
    [
        ("locational_share", 0.3, {"name": "mw_mile"}),
        ("simultaneous", True, {"name": "mw_mile", "users": "participants"}),
        ("residual", "asset_users", {"name": "marginal_participation"}),
        ("residual", "owner_area", {"name": "contract_path"}),
        ("basis", "net_of_local_load", {"name": "postage_stamp"}),
        ("utilisation_threshold", 0.5, {"name": "average_participation"}),
        ("allocate_losses", True, {"name": "average_participation"}),
        ("slack_bus", "nowhere", {"name": "marginal_participation"}),
        ("outside_areas", ["Z"], {"name": "transit_fund", "annual_fund": 1, "perimeter_fee_per_mwh": 0}),
    ],
)
def test_an_option_that_cannot_apply_is_refused(option, value, method):
    assert [fault.pointer for fault in faults(meshed(1), **method, **{option: value})] == [
        f"/method/{option}"
    ]
