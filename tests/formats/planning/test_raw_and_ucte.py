"""What the readers of PSS/E RAW and UCTE-DEF add to PowSyBl's."""

import re
import zipfile

import pypowsybl
import pytest

from tests.formats.planning.support import FILES, by_id, changed, dc_flows, read, refusal, warnings_of

RAW = (FILES / "two_areas.raw").read_text(encoding="utf-8")
UCTE = (FILES / "border.uct").read_text(encoding="utf-8")


def test_raw_keeps_numbers_names_areas_and_per_unit_figures():
    imported = read(RAW)
    network, line = imported.network, by_id(imported.network.branches)["L-10-20-1"]
    assert (network.base_mva, imported.warnings) == (50, ())
    assert [(area.id, area.name) for area in network.areas] == [("1", "UPLAND"), ("2", "LOWLAND")]
    assert (by_id(network.buses)["10"].name, by_id(network.buses)["20"].name) == ("Nord, Süd", "EAST/1")
    assert [bus.id for bus in network.buses if bus.slack] == ["10"]
    assert (line.r_pu, line.x_pu, line.b_pu, line.rating_mw) == pytest.approx((0.001, 0.012, 0.3, 500))
    assert [(a.id, a.name) for a in read(RAW, areas="zone").network.areas] == [("7", "HILLS"), ("8", None)]


@pytest.mark.parametrize(
    "text",
    [
        changed(RAW, "10,20,'1 '", "10,-20,'1 '"),
        re.sub(r",(?! S)", " ", RAW),
        RAW.replace("\n", "\r\n"),
        "@!IC,SBASE,REV\n" + changed(RAW, "LOAD DATA\n", "LOAD DATA\n\n@! I,'ID'\n"),
        RAW[: RAW.index("0 / END OF AREA")] + "Q\n",
    ],
    ids=["metered end", "spaces", "CRLF", "comments", "early Q"],
)
def test_raw_spellings(text):
    assert read(text).network == read(RAW).network


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (changed(RAW, "50.0, 33", "50.0, 30"), 1, "version 30"),
        (changed(RAW, "0, 50.0", "1, 50.0"), 1, "changes to a case"),
        (changed(RAW, "20,30,'1 '", "20,31,'1 '"), 20, "bus 31"),
        (changed(RAW, "20,30,'1 '", "20,10,'1 '"), 20, "repeats that of line 19"),
        (changed(RAW, "0.017", "0.0l7"), 21, "not a number"),
        (changed(RAW, "150.0,20.0", "150,5,20.0"), 10, "15 fields"),
        (RAW[: RAW.index("10,30,'1 '")], 20, "cut short"),
        (changed(RAW, "MACHINE DATA\n", "MACHINE DATA\n50,'1',1\n"), 48, "induction machine"),
        (
            changed(RAW, "FACTS CONTROL DEVICE DATA\n", "FACTS CONTROL DEVICE DATA\n'F',10,20,1,40\n"),
            45,
            "FACTS",
        ),
        (changed(UCTE, "FDELTA11 NOMEGA11", "FDELTA11 NOMEGA12"), 23, "NOMEGA12"),
        (changed(UCTE, "FGAMMA11 2 8", "FGAMMA11 1 8"), 21, "repeats that of line 20"),
        (changed(UCTE, "25.000", "25,000"), 23, "not a number"),
        (changed(UCTE, "FDELTA11 2      ", "FDELTA11 3      "), 32, "no transformer"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_faults_name_their_line(text, line, words):
    (fault,) = refusal(text).faults
    assert words in fault.message
    assert fault.line == line


def test_raw_voltage_dependent_load_counts_at_one_per_unit():
    imported = read(changed(RAW, "150.0,20.0,0,0,0,0", "150.0,20.0,7,1,5,-2"))
    assert (imported.network.loads[0].p_mw, imported.network.loads[0].q_mvar) == (162, 23)
    assert "constant_power_assumed" in warnings_of(imported)


def test_raw_isolated_bus_takes_its_load_out():
    imported = read(changed(RAW, "20.0,1,2,8", "20.0,4,2,8"))
    assert [load.bus for load in imported.network.loads if not load.in_service] == ["50"]
    assert "'50'" in warnings_of(imported)["isolated_buses"]


def test_raw_emergency_ratings():
    text = changed(changed(RAW, "500.0,0,0", "500.0,550,600"), "450.0,0,0", "450.0,480,0")
    text = changed(changed(text, "4.0,200.0,0,0", "4.0,200.0,210,220"), "120.0,0,0", "120.0,130,0")
    rated = {b.id: b.emergency_rating_mw for b in read(text).network.branches if b.emergency_rating_mw}
    assert rated == {"L-10-20-1": 600, "L-10-30-1": 480, "T-20-40-1": 220, "T-30-40-50-1 _2": 130}


@pytest.mark.parametrize("set_mw", [100, -100])
def test_raw_vsc_link_meets_its_set_point_either_way(set_mw):
    rest = "1.0,1000,1.5,0,400,1200,1,100,-100,0,100"
    records = f"'V',1,2.0,1,1.0\n10,1,1,300.0,{rest}\n30,2,1,{set_mw},{rest}\n"
    link = read(changed(RAW, "CONVERTER DATA\n", f"CONVERTER DATA\n{records}")).network.branches[-1]
    amperes = 100 / 300 * 1000
    assert link.fixed_loss_mw == 2
    assert link.loss_share * 100 == pytest.approx(2 * 1.5 * amperes / 1e3 + 2 * amperes**2 / 1e6, rel=0.01)
    assert link.flow_mw - max(link.flow_mw, 0) * link.loss_share - 2 == pytest.approx(set_mw)


def version_35():
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    with zipfile.ZipFile(network.save_to_binary_buffer("PSS/E")) as archive:
        return archive.read(archive.namelist()[0]).decode()


def test_raw_35_switching_devices_blocked_links_and_distributed_generation():
    text = changed(version_35(), "'HVDC1',1", "'HVDC1',0")
    for terminal in ("4,9,'B',5,", "5,7,'B',4,"):
        text = changed(text, terminal, f"{terminal}'@1'\n{terminal}")
    text = changed(
        text, "SWITCHING DEVICE DATA\n", "SWITCHING DEVICE DATA\n4,5,'@1',0.0081875," + "0," * 12 + "1\n"
    )
    text = changed(
        text, "240.0,10.0,0.0,0.0,0.0,0.0,1,1,0,0.0,0.0,0", "240.0,10.0,0.0,0.0,0.0,0.0,1,1,0,30.0,0.0,1"
    )
    network = read(text).network
    flows = dc_flows(network)
    assert (flows["L-4-5-@1"], flows["L-4-5-01"]) == pytest.approx((105, 105))
    assert (flows["VscDcTransmissionLine-HVDC1"], flows["TwoTerminalDc-HVDC2"]) == (0, 80)
    assert by_id(network.branches)["TwoTerminalDc-HVDC2"].rating_mw is None


def test_ucte_keeps_countries_couplers_ties_and_exchanges():
    imported = read(UCTE.encode("cp1252"))
    network, branches = imported.network, by_id(imported.network.branches)
    assert network.area_ids == ["BE", "FR", "NL"]
    assert [bus.id for bus in network.buses if bus.slack] == ["BALPHA11"]
    assert branches["BALPHA11 BALPHA12 1"].x_pu == 0
    assert not branches["BALPHA11 FGAMMA11 2"].in_service
    tie = branches["BBETA_11 XBE_NL11 1 + XBE_NL11 NOMEGA11 1"]
    assert (tie.x_pu, tie.rating_mw) == pytest.approx((15 * 100 / 380**2, 3**0.5 * 380 * 1.2))
    assert dc_flows(network)["FDELTA11 XFR_ES11 1"] == pytest.approx(120)
    assert {"encoding_assumed", "boundary_exchanges"} <= set(warnings_of(imported))
    assert read(UCTE[UCTE.index("##N") :].replace("\n", "\r\n\r\n")).network == network
