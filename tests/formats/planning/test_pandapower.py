import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest

from tests.formats.planning.support import ac_voltages, by_id, column, dc_flows, read, refusal, warnings_of

pytestmark = pytest.mark.filterwarnings("ignore")
CABLE = "184-AL1/30-ST1A 110.0"


def two_buses():
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 110, index=[10, 20])
    pp.create_ext_grid(net, 10)
    pp.create_line(net, 10, 20, 12.5, CABLE)
    pp.create_load(net, 20, 30, 5)
    return net


def every_element(tap_side="hv", changer="Ratio", side_of_three="mv", at_star=False):
    """Meshed at each level, so that every impedance, ratio and angle shows in the flows."""
    net = pp.create_empty_network(sn_mva=50, f_hz=60)
    a, b, c, coupled, dead = pp.create_buses(net, 5, 110, index=[5, 3, 70, 8, 9])
    mv, mv2 = pp.create_buses(net, 2, 20)
    lv = pp.create_bus(net, 10)
    net.bus.loc[dead, "in_service"] = False
    pp.create_ext_grid(net, a, 1.02)
    for start, end, km, circuits in [
        (a, b, 20, 2),
        (b, c, 30, 1),
        (a, c, 25, 1),
        (c, dead, 9, 1),
        (coupled, a, 40, 1),
    ]:
        pp.create_line(net, start, end, km, CABLE, parallel=circuits)
    pp.create_switch(net, c, pp.create_line(net, a, c, 50, CABLE), "l", closed=False)
    pp.create_switch(net, b, coupled, "b")
    pp.create_switch(net, a, coupled, "b", closed=False)
    pp.create_switch(net, mv, mv2, "b", z_ohm=3)
    pp.create_impedance(net, b, c, 0.02, 0.3, 80, bf_pu=0.01, bt_pu=0.03)
    step = (
        {"tap_step_degree": 1.5} if changer == "Ideal" else {"tap_step_percent": 1.5, "tap_step_degree": 40}
    )
    taps = {"tap_neutral": 1, "tap_pos": 4, "tap_changer_type": changer, **step}
    pp.create_transformer_from_parameters(
        net, b, mv2, 25, 115, 21, 0.3, 12, 0, 0.8, shift_degree=2, parallel=2, tap_side=tap_side, **taps
    )
    pp.create_transformer3w_from_parameters(
        *(net, c, mv, lv, 112, 20.5, 10.4, 60, 40, 20, 11, 8, 13, 0.3, 0.2, 0.35, 0, 0.5),
        shift_mv_degree=1,
        shift_lv_degree=3,
        tap_side=side_of_three,
        tap_at_star_point=at_star,
        **taps | {"tap_changer_type": "Ratio", "tap_step_percent": 1.2, "tap_step_degree": 20},
    )
    pp.create_transformer_from_parameters(net, mv, lv, 10, 20, 10, 0.5, 9, 0, 0)
    pp.create_gen(net, c, 20, 1.01, scaling=0.5)
    pp.create_sgen(net, mv, 6, 1, scaling=0.8)
    pp.create_storage(net, mv2, 3, 10, q_mvar=0.5)
    pp.create_loads(net, [coupled, mv, lv, dead], [30, 14, 8, 99], 2, scaling=1.1)
    pp.create_motor(net, lv, 2, 0.85, efficiency_percent=92, loading_percent=70)
    pp.create_ward(net, b, 4, 1, 2, -3)
    pp.create_xward(net, coupled, 3, 1, 1, 2, 0, 40, 1.03)
    pp.create_shunt(net, mv, -2, 0.1, vn_kv=21, step=2, max_step=3)
    pp.create_dcline(net, a, c, 7, 0, 0, 1.02, 1.01, max_p_mw=15)
    return net


def tabulated():
    net = every_element()
    net["trafo_characteristic_table"] = type(net.bus)(
        {"id_characteristic": 0, "step": [3, 4], "voltage_ratio": [1.01, 1.04], "angle_deg": [1.0, 2.5]}
        | {"vk_percent": [12.5, 14], "vkr_percent": 0.4}
    )
    net.trafo.loc[0, ["id_characteristic_table", "tap_dependency_table"]] = 0, True
    return net


BUILT = {
    "every element": every_element,
    "lv taps": lambda: every_element("lv", "Symmetrical", "hv"),
    "ideal shifter, tap at the star": lambda: every_element("lv", "Ideal", "lv", True),
    "hv tap at the star": lambda: every_element("hv", "Ideal", "hv", True),
    "tap table": tabulated,
}
SHIPPED = ["example_multivoltage", "mv_oberrhein", "create_cigre_network_hv", "case300", "case1354pegase"]


@pytest.mark.parametrize("name", [*BUILT, *SHIPPED])
def test_dc_flows_agree_with_pandapower(name):
    net = (BUILT.get(name) or getattr(examples, name))()
    flows = dc_flows(read(pp.to_json(net)).network)
    pp.rundcpp(net, numba=False)
    sending = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw", "dcline": "p_from_mw"}
    expected = {
        f"{table}_{i}": mw for table, end in sending.items() for i, mw in net[f"res_{table}"][end].items()
    }
    for side, sign in (("hv", 1), ("mv", -1), ("lv", -1)):
        expected |= {f"trafo3w_{i}_{side}": sign * mw for i, mw in net.res_trafo3w[f"p_{side}_mw"].items()}
    assert {name: flows[name] for name in expected} == pytest.approx(
        {name: np.nan_to_num(mw) for name, mw in expected.items()}, abs=1e-6
    )


@pytest.mark.parametrize("name", [*BUILT, "example_multivoltage", "case30"])
def test_ac_voltages_agree_with_pandapower(name):
    net = (BUILT.get(name) or getattr(examples, name))()
    net.trafo["pfe_kw"] = net.trafo3w["pfe_kw"] = 0.0
    net.dcline["in_service"] = False
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    inside = {f"trafo3w_{i}_star": deg for i, deg in net.res_trafo3w.va_internal_degree.items()}
    voltages = ac_voltages(read(pp.to_json(net)).network, inside)
    for bus, result in net.res_bus.dropna().iterrows():
        assert voltages[str(bus)] == pytest.approx(
            result.vm_pu * np.exp(1j * np.radians(result.va_degree)), abs=1e-6
        )


@pytest.mark.parametrize("curves", [False, True])
def test_opf_prices_agree_with_pandapower(curves):
    net = examples.case5()
    if curves:
        net.poly_cost = net.poly_cost[net.poly_cost.et != "ext_grid"]
        pp.create_pwl_cost(net, 0, "ext_grid", [[0, 20, 12], [20, 200, 37]])
    flexible = pp.create_load(
        net, 1, 10, controllable=True, min_p_mw=0, max_p_mw=60, min_q_mvar=0, max_q_mvar=0
    )
    pp.create_poly_cost(net, flexible, "load", -50)
    network = read(pp.to_json(net)).network
    pp.rundcopp(net)
    prices = column(network, "buses", "price", "dc_opf")
    assert prices == pytest.approx({str(bus): price for bus, price in net.res_bus.lam_p.items()}, abs=1e-3)
    assert column(network, "generators", "p_mw", "dc_opf")[f"load_{flexible}"] == pytest.approx(-60)


def test_ratings_lengths_areas_and_positions():
    net = two_buses()
    net.bus["zone"] = ["North ", None]
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [8.0, y]}) for y in (50.0, 50.1)]
    net.line[["parallel", "df", "max_loading_percent"]] = 2, 0.9, 80
    imported = read(pp.to_json(net))
    (line,), buses = imported.network.branches, imported.network.buses
    assert (line.id, line.length_km, line.annual_cost) == ("line_0", 12.5, None)
    assert line.rating_mw == pytest.approx(3**0.5 * 110 * 0.535 * 2 * 0.9 * 0.8)
    assert [(bus.id, bus.area, bus.latitude) for bus in buses] == [
        ("10", "North", 50),
        ("20", "unassigned", 50.1),
    ]
    assert "'20'" in warnings_of(imported)["area_assumed"]
    assert imported.network.generators[0].cost is None


def test_a_converted_case_gets_no_lengths_or_positions():
    imported = read(pp.to_json(examples.case30()))
    assert {branch.length_km for branch in imported.network.branches} == {None}
    assert {bus.latitude for bus in imported.network.buses} == {None}
    assert {bus.area for bus in imported.network.buses} == {"1", "2", "3"}
    assert {"lengths_dropped", "coordinates_dropped"} <= set(warnings_of(imported))


def test_a_closed_coupler_carries_what_its_bus_needs():
    net = two_buses()
    pp.create_switch(net, 20, pp.create_bus(net, 110, index=30), "b")
    pp.create_load(net, 30, 7)
    network = read(pp.to_json(net)).network
    assert by_id(network.branches)["switch_0"].x_pu == 0
    assert dc_flows(network) == pytest.approx({"line_0": 37, "switch_0": 7})


def test_two_external_grids_in_one_island_take_their_solved_outputs():
    net = two_buses()
    pp.create_ext_grid(net, 20, va_degree=-0.2)
    pp.rundcpp(net, numba=False)
    imported = read(pp.to_json(net))
    assert "several_slacks" in warnings_of(imported)
    assert dc_flows(imported.network)["line_0"] == pytest.approx(net.res_line.p_from_mw[0])


def test_a_dc_line_loses_what_pandapowers_does():
    net = two_buses()
    pp.create_dcline(net, 10, 20, 5, 2, 0.25, 1, 1)
    pp.rundcpp(net, numba=False)
    network = read(pp.to_json(net)).network
    link = by_id(network.branches)["dcline_0"]
    assert (link.loss_share, link.fixed_loss_mw) == (0.02, 0.25)
    assert dc_flows(network)["line_0"] == pytest.approx(net.res_line.p_from_mw[0])


def test_what_is_not_modelled_is_named():
    net = two_buses()
    pp.create_svc(net, 20, 1, -10, 1.0, 130)
    pp.create_dcline(net, 10, 20, -5, 2, 0, 1, 1, max_p_mw=9)
    imported = read(pp.to_json(net))
    link = by_id(imported.network.branches)["dcline_0"]
    assert (link.flow_mw, link.flow_min_mw, link.flow_max_mw, link.rating_mw) == (-5, -9, 0, 9)
    assert "svc" in warnings_of(imported)["data_dropped"]
    pp.create_tcsc(net, 10, 20, 1, -10, 5, 140)
    assert "tcsc_0" in str(refusal(pp.to_json(net)))


def test_every_faulty_row_is_named():
    net = two_buses()
    net.line.loc[0, "to_bus"] = 77
    net.load.loc[0, "p_mw"] = np.nan
    assert [fault.message for fault in refusal(pp.to_json(net)).faults] == [
        "line 0: to_bus: there is no bus '77'",
        "load 0: p_mw has no value",
    ]


def test_the_tap_columns_of_pandapower_2():
    net = every_element(changer="Ideal")
    expected = read(pp.to_json(net)).network
    for table in (net.trafo, net.trafo3w):
        table["tap_phase_shifter"] = table.pop("tap_changer_type") == "Ideal"
    assert read(pp.to_json(net)).network == expected


def test_a_file_names_no_module_to_import_and_no_file_to_open(tmp_path, monkeypatch):
    (tmp_path / "named_by_upload.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(two_buses()))
    document["_object"]["extra"] = {"_module": "named_by_upload", "_class": "Thing", "_object": float("nan")}
    assert len(read(json.dumps(document)).network.buses) == 2
    assert "named_by_upload" not in sys.modules
    (tmp_path / "load.json").write_text(document["_object"]["load"]["_object"])
    document["_object"]["load"]["_object"] = str(tmp_path / "load.json")
    assert "table 'load' cannot be read" in str(refusal(json.dumps(document)))
