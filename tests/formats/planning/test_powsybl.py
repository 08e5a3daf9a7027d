"""PSS/E RAW, UCTE-DEF, CGMES and XIIDM against PowSyBl's own load flow on the same bytes."""

import io
import re
from functools import cache

import numpy as np
import pypowsybl
import pytest

from app.formats.archive import read_zip
from app.formats.imported import ReadLimits
from tests.formats.planning.support import (
    FILES,
    ac_voltages,
    by_id,
    dc_flows,
    read,
    refusal,
    warnings_of,
    zipped,
)

FORMATS = {"XIIDM": "xiidm", "PSS/E": "psse", "CGMES": "cgmes", "UCTE": "ucte"}
TIES = "eurostag_tutorial_example1_with_tie_lines_and_areas"
BAYS = "four_substations_node_breaker_network"
SIX = "metrix_tutorial_six_buses_network"
BELGIUM = "micro_grid_be_network"
BOTH_GRIDS = "micro_grid_be_network+micro_grid_nl_network"


def example(name):
    if "." in name:
        return pypowsybl.network.load(FILES / name)
    first, *others = (getattr(pypowsybl.network, f"create_{part}")() for part in name.split("+"))
    if others:
        first.merge(others)
    # HVDC is lossless in the product.
    for kind in ("vsc", "lcc"):
        stations = getattr(first, f"get_{kind}_converter_stations")()
        getattr(first, f"update_{kind}_converter_stations")(stations[["loss_factor"]] * 0)
    first.update_hvdc_lines(first.get_hvdc_lines()[["r"]] * 0)
    first.remove_extensions("hvdcAngleDroopActivePowerControl", list(first.get_hvdc_lines().index))
    return first


@cache
def exported(name, file_format):
    if file_format is None:
        return zipped({name: (FILES / name).read_bytes()})
    network = example(name)
    if file_format == "CGMES" and "micro" in name:  # Through RAW, to need no boundary set.
        network = pypowsybl.network.load_from_binary_buffer(network.save_to_binary_buffer("PSS/E"))
    return network.save_to_binary_buffer(file_format).getvalue()


def solved(data, run):
    """With the mismatch handed to a generator, so that the choice of slack changes nothing."""
    network = pypowsybl.network.load_from_binary_buffer(io.BytesIO(data))
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        component_mode=pypowsybl.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "slackBusSelectionMode": "LARGEST_GENERATOR",
            "newtonRaphsonConvEpsPerEq": "1e-10",
        },
    )
    return network, run(network, parameters)


def with_slack_of(library, results, network):
    """The product's network with its slacks where the library put them."""
    slacks = {slack.id for result in results for slack in result.slack_bus_results}
    units, ours = library.get_generators(), by_id(network.generators)
    marked = {ours[name.strip()].bus for name in units.index[units.bus_id.isin(slacks)]}
    buses = tuple(bus.model_copy(update={"slack": bus.id in marked}) for bus in network.buses)
    return network.model_copy(update={"buses": buses})


@pytest.mark.parametrize(
    ("name", "file_format"),
    [
        *(
            (name, kind)
            for name in ("ieee118", TIES, BAYS, SIX, BELGIUM)
            for kind in ("XIIDM", "PSS/E", "CGMES")
        ),
        ("ieee300", "XIIDM"),
        (BOTH_GRIDS, "XIIDM"),
        ("border.uct", None),
        ("border.uct", "UCTE"),
        ("border.uct", "CGMES"),
        ("two_areas.raw", None),
        ("two_areas.raw", "CGMES"),
    ],
)
def test_dc_flows_agree_with_powsybl(name, file_format):
    data = exported(name, file_format)
    imported = read(data)
    assert imported.format == FORMATS.get(file_format, "ucte" if "uct" in name else "psse")
    library, results = solved(data, pypowsybl.loadflow.run_dc)
    network = with_slack_of(library, results, imported.network)
    # PowSyBl's DC model leaves out what shunts draw.
    buses = tuple(bus.model_copy(update={"shunt_mw": 0.0}) for bus in network.buses)
    flows = dc_flows(network.model_copy(update={"buses": buses}))
    expected = dict(library.get_branches().p1) | dict(library.get_boundary_lines().query("not paired").p)
    for leg in "123":
        expected |= {
            f"{name}_{leg}": mw for name, mw in library.get_3_windings_transformers()[f"p{leg}"].items()
        }
    assert np.nanmax(np.abs(list(expected.values()))) > 50
    assert {name: flows[name.strip()] for name in expected} == pytest.approx(
        {name: np.nan_to_num(mw) for name, mw in expected.items()}, abs=1e-5
    )


@pytest.mark.parametrize("name", ["ieee57", TIES, BELGIUM, BOTH_GRIDS, "border.uct", "two_areas.raw"])
def test_ac_voltages_agree_with_powsybl(name):
    source = example(name)
    for kind, columns in {
        "lines": ["g1", "g2"],
        "2_windings_transformers": ["g"],
        "boundary_lines": ["g"],
    }.items():
        getattr(source, f"update_{kind}")(getattr(source, f"get_{kind}")()[columns] * 0)
    source.update_3_windings_transformers(source.get_3_windings_transformers()[["g1", "g2", "g3"]] * 0)
    library, results = solved(source.save_to_binary_buffer("XIIDM").getvalue(), pypowsybl.loadflow.run_ac)
    network = with_slack_of(library, results, read(library.save_to_string("XIIDM")).network)
    voltages = ac_voltages(network)
    nominal_kv = library.get_voltage_levels().nominal_v
    for bus, row in library.get_bus_breaker_view_buses().dropna().iterrows():
        expected = row.v_mag / nominal_kv[row.voltage_level_id] * np.exp(1j * np.radians(row.v_angle))
        assert voltages[bus.strip()] == pytest.approx(expected, abs=1e-6)


def test_control_areas_come_before_countries_and_nothing_is_invented():
    network = read(exported(TIES, "XIIDM")).network
    assert {bus.id: bus.area[-1] for bus in network.buses} == {
        "NGEN": "A",
        "NHV1": "A",
        "NHV2": "B",
        "NLOAD": "B",
    }
    assert {(branch.length_km, branch.annual_cost) for branch in network.branches} == {(None, None)}
    assert {unit.cost for unit in network.generators} == {None}
    assert read(exported(BOTH_GRIDS, "XIIDM")).network.area_ids == ["BE", "NL"]


def test_bays_are_merged_and_hvdc_and_current_limits_are_kept():
    imported = read(pypowsybl.network.create_four_substations_node_breaker_network().save_to_string("XIIDM"))
    branches = by_id(imported.network.branches)
    assert len(imported.network.buses) == 5
    assert (branches["HVDC2"].kind, branches["HVDC2"].flow_mw, branches["HVDC2"].rating_mw) == (
        "hvdc",
        80,
        300,
    )
    assert branches["LINE_S3S4"].rating_mw == pytest.approx(3**0.5 * 400 * 0.931)
    assert branches["TWT"].rating_mw == pytest.approx(3**0.5 * 225 * 1.031)


def test_a_link_loses_what_powsybls_load_flow_does():
    source = pypowsybl.network.create_four_substations_node_breaker_network()
    imported = read(source.save_to_string("XIIDM"))
    pypowsybl.loadflow.run_ac(source)
    received_mw = [
        -source.get_vsc_converter_stations().p["VSC2"],
        -source.get_lcc_converter_stations().p["LCC2"],
    ]
    links = [branch for branch in imported.network.branches if branch.kind == "hvdc"]
    assert [link.flow_mw * (1 - link.loss_share) for link in links] == pytest.approx(received_mw)
    assert "HVDC1" in warnings_of(imported)["hvdc_losses_assumed"]


def test_the_lowest_temporary_limit_is_the_emergency_rating_unless_the_other_end_has_none():
    source = pypowsybl.network.create_eurostag_tutorial_example1_network()
    for line, side, limits in (
        ("NHV1_NHV2_1", "ONE", {-1: 500, 1200: 700, 60: 900}),
        ("NHV1_NHV2_2", "ONE", {-1: 500, 1200: 700}),
        ("NHV1_NHV2_2", "TWO", {-1: 600}),
    ):
        same = {"element_id": line, "side": side, "type": "CURRENT"}
        source.create_operational_limits(
            **{name: [value] * len(limits) for name, value in same.items()},
            name=list(map(str, limits)),
            value=list(limits.values()),
            acceptable_duration=list(limits),
        )
    branches = by_id(read(source.save_to_string("XIIDM")).network.branches)
    assert [branches[f"NHV1_NHV2_{n}"].emergency_rating_mw for n in "12"] == pytest.approx(
        [3**0.5 * 380 * 0.7, 3**0.5 * 380 * 0.6]
    )


def test_an_open_bay_and_a_battery():
    source = example(BAYS)
    source.disconnect("LD2")
    source.create_batteries(
        id="STORE", voltage_level_id="S4VL1", node=99, min_p=-9, max_p=9, target_p=-4, target_q=1
    )
    source.create_switches(
        id="TO_STORE", voltage_level_id="S4VL1", node1=0, node2=99, kind="BREAKER", open=False
    )
    network = read(source.save_to_string("XIIDM")).network
    store = by_id(network.generators)["STORE"]
    assert (store.bus, store.p_mw, store.p_min_mw, store.in_service) == ("S4VL1_0", -4, -9, True)
    assert [load.id for load in network.loads if not load.in_service] == ["LD2"]


def test_a_detailed_dc_grid_is_refused():
    text = pypowsybl.network.create_ac_dc_monopolar_network().save_to_string("XIIDM")
    assert "DC grid" in str(refusal(text))


def test_cgmes_in_zips_within_a_zip_with_lengths():
    files = read_zip(exported("ieee14", "CGMES"), ReadLimits())
    (equipment,) = (name for name in files if "_EQ" in name)
    length = rb"\g<0><cim:Conductor.length>41.5</cim:Conductor.length>"
    files[equipment] = re.sub(rb'<cim:ACLineSegment rdf:ID="_L1-2-1">', length, files[equipment])
    network = read(
        zipped({f"model/{name}.zip": zipped({name: data}) for name, data in files.items()})
    ).network
    assert len(network.buses) == 14
    assert {branch.id: branch.length_km for branch in network.branches if branch.length_km} == {
        "L1-2-1": 41.5
    }


def test_cgmes_takes_base_voltages_from_its_boundary_set():
    whole = exported("ieee14", "CGMES")
    files = {name: data.decode() for name, data in read_zip(whole, ReadLimits()).items()}
    (equipment,) = (name for name in files if "_EQ" in name)
    base_voltage = re.compile(r"<cim:BaseVoltage rdf:ID.*?</cim:BaseVoltage>", re.DOTALL)
    header = files[equipment].partition("</md:FullModel>")[0].replace("EquipmentCore", "EquipmentBoundary")
    header = re.sub(r'rdf:about="[^"]*"', 'rdf:about="urn:uuid:boundary"', header)
    boundary = f"{header}</md:FullModel>{''.join(base_voltage.findall(files[equipment]))}</rdf:RDF>"
    files[equipment] = base_voltage.sub("", files[equipment])
    assert "boundary set" in str(refusal(zipped(files)))
    network = read(zipped({"model.zip": zipped(files), "b.zip": zipped({"x_EQ_BD.xml": boundary})})).network
    assert dc_flows(network) == pytest.approx(dc_flows(read(whole).network))


def test_cgmes_without_its_boundary_set_says_so():
    assert "boundary set" in str(refusal(example(BELGIUM).save_to_binary_buffer("CGMES").getvalue()))


@pytest.mark.parametrize("missing", ["_EQ", "_TP", "_SSH"])
def test_cgmes_without_a_profile_that_it_needs_is_refused(missing):
    files = read_zip(exported("ieee14", "CGMES"), ReadLimits())
    assert "EQ, TP and SSH" in str(
        refusal(zipped({n: data for n, data in files.items() if missing not in n}))
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_xml_in_any_unicode_form_is_read_and_never_with_a_doctype(encoding):
    text = example("ieee14").save_to_string("XIIDM")
    assert read(text.encode(encoding)).network == read(text).network
    with_entity = text.replace("?>", '?>\n<!DOCTYPE network [<!ENTITY name "x">]>', 1).encode(encoding)
    for upload in (with_entity, zipped({"inner.zip": zipped({"a_EQ.xml": with_entity})})):
        (fault,) = refusal(upload).faults
        assert ("DOCTYPE" in fault.message, fault.line) == (True, 2)


def test_xml_that_is_broken_or_too_deep():
    assert refusal("<a>\n<b></a>").faults[0].line == 2
    assert "nested deeper" in str(refusal("<a>" * 100))
