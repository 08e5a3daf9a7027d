"""The papers' printed tables, beyond those that cases/ holds."""

import numpy as np
import pytest

from app.methods.parts.impacts import SideImpacts
from app.methods.wheeling_tariff import WheelingTariff
from tests.methods.support import bills, run, shipped, usage


def star(generators, loads, branches):
    """A year on branches from bus 0 to buses 1, 2 and so on. A unit's id names its bus."""

    def units(given):
        return [{"id": name, "bus": name[1:], "p_mw": mw} for name, mw in given.items()]

    network = {
        "buses": [{"id": n} for n in range(len(branches) + 1)],
        "branches": [
            {"id": n, "from_bus": 0, "to_bus": n, "x_pu": 0.1, **b} for n, b in enumerate(branches, 1)
        ],
        "generators": units(generators),
        "loads": units(loads),
    }
    return {"network": network, "dispatch": {"mode": "dc_power_flow", "hours": [8760]}}


def test_lo_table_1():
    settled = run(shipped("mile-lo-5bus-absolute"))
    base, impact = {row[1]: row[4] for row in settled.table("branches").rows()}, usage(settled, "mw")
    assert list(base.values()) == pytest.approx([57, 33, 25, 28, 34, 18, -4], abs=0.001)
    for deal, flows in {
        "T1": [60.9287, 34.0713, 25.1188, 28.3173, 37.4921, 19.1906, 2.4919],
        "T2": [57.8572, 32.1427, 23.5712, 26.1905, 33.0952, 15.7144, 3.0951],
    }.items():
        assert [abs(mw) + impact[deal, line] for line, mw in base.items()] == pytest.approx(flows, abs=0.001)


@pytest.mark.parametrize(
    ("rule", "first", "second"),
    [
        ("absolute", 11.627, 9.0476),
        ("net", 8.6111, -7.3333),
        ("positive", 10.1191, 0.8571),
        ("shared", 10.8731, 4.9523),
    ],
)
def test_lo_table_2(rule, first, second):
    settled = run(shipped("mile-lo-5bus-absolute"), name="mw_mile", counterflow=rule)
    assert bills(settled) == pytest.approx({"T1": 1000 * first, "T2": 1000 * second}, abs=0.15)


def test_lo_table_10():
    """Each transaction relieves a branch of its own by the table's first row, and loads a fourth.

    Costs are set to give Table 6's positive charge of 177,450 and twice Table 10's pool of 20,580.
    """
    relief = [84.96, 82.7, 697.94]
    branches = [{"rating_mw": sum(relief), "annual_cost": cost} for cost in (41_160,) * 3 + (177_450,)]
    request = star({"G0": 2800}, {f"L{n}": 700 for n in (1, 2, 3, 4)}, branches)
    request["transactions"] = [
        {"id": f"T{n}", "injections": {str(n): mw}, "withdrawals": {"4": mw}}
        for n, mw in enumerate(relief, 1)
    ]
    settled = run(request, name="mw_mile", counterflow="shared", simultaneous=True)
    assert bills(settled) == pytest.approx({"T1": 70850.04, "T2": 70903.77, "T3": 56276.19}, abs=0.02)
    assert settled.result.total == 198_030


def test_hassan_net_outputs_on_14_buses():
    """They follow from the outputs and the local loads alone, whatever the branches."""
    outputs = {"G1": 220, "G2": 40, "G3": 20, "G6": 70, "G8": 50}
    request = star(outputs, {"L2": 80, "L3": 100, "L0": 220}, [{"annual_cost": 387 / 8}] * 8)
    settled = run(request, name="postage_stamp", basis="net_of_local_load")
    assert bills(settled) == outputs | {"G2": 32, "G3": 15}


@pytest.mark.parametrize(
    ("preset", "printed", "locational", "total", "tolerance"),
    [
        ("esbng", None, [19170, 62940, 29130], [76920, 207320, 115760], 8),
        ("ercot", None, [27182, 54049, 38769], [83182, 194049, 122769], 1),
        (
            "profit_sharing",
            [31.1564, 57.8292, 38.4383],
            [31156.4, 57829.2, 38438.3],
            [85671.6, 194117.3, 120211.1],
            0.1,
        ),
        # By eq. 7, which the printed impacts of G2 and G5 contradict.
        ("profit_sharing", None, [31156.4, 68158.4, 44882.7], [82316.9, 196059.7, 121623.5], 0.1),
    ],
)
def test_hassan_unbundled_tables_2_to_4(monkeypatch, preset, printed, locational, total, tolerance):
    """The network is not printed, so Table 1's impacts stand in for the factors."""
    net, absolute = np.array([printed or [19.1687, 62.9424, 29.1235], printed or [35.1523, 69.8971, 50.1358]])
    impacts = np.pad(np.array([net + absolute, net - absolute]).T / 2, ((0, 0), (0, 6)))
    monkeypatch.setattr(SideImpacts, "block", lambda _, who, branches: impacts[who][:, branches])
    request = star(
        {"G1": 20, "G2": 50, "G5": 30}, {"L0": 100}, [{"rating_mw": 50, "annual_cost": 50_000}] * 8
    )
    settled = run(request, name="mw_mile", preset=preset)
    assert list(bills(settled, "locational").values()) == pytest.approx(locational, abs=tolerance)
    assert list(bills(settled).values()) == pytest.approx(total, abs=tolerance)
    assert settled.result.total == 400_000


def test_bashian_tables_2_and_3(monkeypatch):
    """The tariff from the printed uses of the lines and the printed generation costs."""
    uses = {
        0: [-34.93, 37.2, 21.57, 12.34, -2.19, 11, -10.49, 6.58, 9.09, -8.15, 4.27, 8.63],
        1: [100.38, 12.27, 37.64, 88.56, 51.53, 42.54, 34.17, 5.92, 47.21, -1.13, -0.24, 35.88],
        2: [34.42, -10.27, 16.61, -69.94, 12.19, -3.08, 57.63, 29.91, 30.21, 3.42, 26.06, -6.51],
        10: [-3.84, 3.84, 0.42, 12.34, 0.3, 23.86, -6.4, 36.59, -0.99, 0.7, -23.49, -36.09],
    }

    def block(impacts, who, _):
        sells = impacts.bus_mw[[0]].nnz
        return np.array([uses[n] if sells else [60 * 0.029261] * 12 for n in who])

    def value(_, scope, point):
        return 5923.47 if point.injection_mw[-1] else 5638.13

    monkeypatch.setattr(SideImpacts, "block", block)
    monkeypatch.setattr(WheelingTariff, "_dispatch_value", value)
    # By Table 1 the contract loads line 1-4. On the printed network it relieves it.
    monkeypatch.setattr("app.methods.wheeling_tariff.transaction_flows_mw", lambda *_: np.ones((1, 12)))
    settled = run(shipped("ac-bashian-9bus-contract"), name="wheeling_tariff")
    peak = settled.result.tariffs[0]
    assert peak.seller.model_dump() == pytest.approx(
        {"capacity": 4.456, "congestion": 3.267, "total": 7.723}, abs=0.006
    )
    assert peak.buyer.model_dump() == pytest.approx(
        {"capacity": 4.456, "congestion": 1.488, "total": 5.944}, abs=0.006
    )
    assert bills(settled) == pytest.approx({"T1": 820.1}, abs=0.1)


def test_bashian_contract_at_peak_and_off_peak():
    """Eq. 1 and 5 in dense form, on the AC dispatch with the contract."""
    request = shipped("ac-bashian-9bus-contract")
    loads, branches = request["network"]["loads"], request["network"]["branches"]
    request["dispatch"] |= {
        "hours": [1, 1],
        "p_mw": {load["id"]: [load["p_mw"], 50] for load in loads},
        "q_mvar": {load["id"]: [load["q_mvar"], 20] for load in loads},
    }
    settled, dispatched = run(request, name="wheeling_tariff"), run(request)
    incidence = np.array(
        [np.eye(9)[int(b["from_bus"]) - 1] - np.eye(9)[int(b["to_bus"]) - 1] for b in branches]
    )
    flows = incidence / [[b["x_pu"]] for b in branches]
    shift = (flows @ np.linalg.pinv(incidence.T @ flows, 1e-10))[:, [0, 1, 2, 7]]
    cost = np.array([b["annual_cost"] for b in branches]) / 8760
    assert len(settled.result.tariffs) == 2
    for point, tariff in zip(dispatched.points, settled.result.tariffs, strict=True):
        mw = np.append(point.injection_mw[:3], 60)
        factors = shift + ((point.flow_mw - point.loss_mw / 2 - shift @ mw) / mw.sum())[:, None]
        use = cost @ np.abs(factors * mw)
        half = 5280 * use[3] / use.sum() / 60 / 2
        assert [tariff.seller.total, tariff.buyer.total] == pytest.approx([half, half], rel=1e-5)
        assert tariff.congested_branches == ()
    # At peak the limit binds without the contract too, and the contract flows against it. Off peak it is slack.
    assert settled.point(0).flow_mw[1] == pytest.approx(60, abs=0.001)
    assert (np.linalg.pinv(incidence.T @ flows, 1e-10) @ flows[1])[[7, 5]] @ [1, -1] < 0
    assert dispatched.point(1).flow_mw[1] < 59


def test_zhao_tables_3_6_and_3_9():
    settled = run(shipped("tracing-zhao-6bus"))
    charges = {
        ("G4", "1-2"): 300,
        ("G4", "1-3"): 225,
        ("G2", "2-3"): 291.66,
        ("G4", "2-3"): 233.34,
        ("G2", "2-6"): 83.34,
    }
    charges |= {("G4", "2-6"): 66.66, ("G2", "3-5"): 116.664, ("G4", "3-5"): 183.336, ("G4", "4-1"): 750}
    assert usage(settled) == pytest.approx(charges, abs=0.01)
    supply = {("G4", "L1"): 150, ("G2", "L3"): 116.664, ("G4", "L3"): 183.336, ("G2", "L5"): 77.776}
    supply |= {("G4", "L5"): 122.224, ("G2", "L6"): 55.56, ("G4", "L6"): 44.44}
    assert {row[1:3]: row[3] for row in settled.table("supply").rows()} == pytest.approx(supply, abs=0.01)


LINES = ["1-2", "1-3", "2-3", "2-4", "2-5", "3-4", "4-5", "7-5", "2-6", "6-7"]
TABLE_4_6 = {
    "G1": [73.44, 96.425, 32.8738, 31.3965, 232.557, 3.26873, 11.3503, 17.1943, 0, 0],
    "G2": [0, 0, 57.0665, 54.5025, 403.714, 5.67443, 19.7038, 29.8494, 0, 0],
    "G4": [0, 0, 0, 0, 0, 24.3038, 84.3919, 7.36679, 0, 0],
    "G6": [0, 0, 5.05989, 4.83256, 35.796, 0.50313, 1.74707, 2.64663, -51.338, 276.138],
}


@pytest.mark.parametrize(("case", "part"), [("tracing-zhao-7bus", 1), ("tracing-zhao-7bus-loads", 0.7)])
def test_zhao_tables_4_6_4_9_and_4_14(case, part):
    found = usage(run(shipped(case)))
    for unit, printed in TABLE_4_6.items():
        assert [found.get((unit, line), 0) / part for line in LINES] == pytest.approx(printed, abs=0.05)


def test_zhao_table_4_15():
    found = usage(run(shipped("tracing-zhao-7bus-loads")))
    by_g1 = [2.154935, 2.82938, 0.964609, 0.92126, 6.823871, 0.095914, 0.333049, 0.50453, 0, 0]
    by_g6 = [0, 0, 0.040425, 0.038609, 0.285988, 0.00402, 0.013958, 0.021145, -0.41016, 2.20617]
    assert [found["L2", line] for line in LINES] == pytest.approx(np.add(by_g1, by_g6), abs=0.01)


@pytest.mark.parametrize(
    ("case", "kind", "from_a", "from_b"),
    [
        ("tracing-zhao-7bus", "G", [1130.6681, 54.4105, 0, 0], [47.9386, 2.6466, -51.338, 276.138]),
        ("tracing-zhao-7bus-loads", "G", [791.4676, 38.087, 0, 0], [33.5566, 1.8522, -35.9366, 193.2966]),
        (
            "tracing-zhao-7bus-loads",
            "L",
            [327.3261, 15.7337, -2.4418, 13.1344],
            [26.2504, 1.3833, -12.9597, 69.7079],
        ),
    ],
)
def test_zhao_tables_4_7_4_16_and_4_17(case, kind, from_a, from_b):
    found = np.zeros((2, 4))
    for (unit, line), amount in usage(run(shipped(case))).items():
        found[int(unit[1] in "67"), {"7-5": 1, "2-6": 2, "6-7": 3}.get(line, 0)] += amount * (unit[0] == kind)
    assert found == pytest.approx(np.array([from_a, from_b]), abs=0.06)
