"""Requests for the tests of the methods, and ways to read their results."""

import json
from pathlib import Path

import numpy as np

from app.case import Case
from app.domain.parsing import parse
from app.engine import settle

HOURS = [3.0, 7.5]
LOSS_PRICES = {"A": 40, "B": [50, 65], "C": 30, "D": 45}


def run(request, **method):
    return settle(parse(Case, {**request, "method": method} if method else request))


def shipped(name):
    return json.loads((Path(__file__).parents[2] / "cases" / f"{name}.json").read_text())["request"]


def bills(settled, component=None):
    charges = settled.result.charges
    return {c.participant: float(c.components[component] if component else c.amount) for c in charges}


def usage(settled, column="amount"):
    place = {"mw": 3, "amount": 4}[column]
    return {(row[1], row[2]): row[place] for row in settled.table("usage", 0).rows()}


def codes(settled):
    return {warning.code for warning in settled.warnings}


def meshed(seed):
    """Areas A, B and C are one AC island of four buses each. D is another, of three, fed by HVDC."""
    rng = np.random.default_rng(seed)

    def between(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 3).tolist()

    buses = [
        {"id": f"n{n}", "area": "ABCD"[n // 4], "base_kv": 110 if n in (2, 3, 6, 7) else 400}
        | {"latitude": between(40, 55), "longitude": between(-5, 20)}
        for n in range(15)
    ]
    buses[0]["slack"], buses[6]["shunt_mw"] = True, 4
    ends = [(k + a, k + b) for k in (0, 4, 8) for a, b in ((0, 1), (1, 2), (2, 3), (3, 0), (0, 2))]
    ends += [(1, 4), (3, 5), (6, 8), (7, 10), (11, 2), (9, 0), (12, 13), (13, 14), (14, 12)]
    ends += [(1, 3), (9, 12), (0, 7)]
    branches = [
        {"id": f"b{n}", "from_bus": f"n{a}", "to_bus": f"n{b}", "x_pu": between(0.02, 0.08)}
        | {"r_pu": between(0.002, 0.008), "rating_mw": between(250, 500), "length_km": between(20, 200)}
        | {"annual_cost": between(1e6, 5e6), "cost_basis": ("full_cost", "used_capacity")[n % 2]}
        for n, (a, b) in enumerate(ends)
    ]
    branches[1] |= {"owners": {"A": 0.25, "Merchant": 0.75}}
    branches[6] |= {"rate_per_mwh": 3.5}
    branches[16] |= {"shift_deg": 2, "owners": {"C": 1}}
    branches[24] |= {"in_service": False}
    branches[25] |= {"kind": "hvdc", "flow_mw": 20}
    branches[26] |= {"kind": "hvdc", "flow_mw": 15}

    generators = {f"G{n}": np.array(between(20, 70, 2)) for n in (0, 2, 5, 9, 12)}
    generators["G7"] = np.array([-15.0, 25.0])
    loads = {f"L{n}": np.array(between(40, 90, 2)) for n in (1, 2, 4, 6, 8, 10, 11, 13, 14)}
    loads["L3"] = np.array([-12.0, 18.0])
    # Each island balances exactly, so that no slack has anything to take up.
    generators["G12"] = loads["L13"] + loads["L14"] - 20
    generators["G0"] += sum(loads.values()) + 4 - sum(generators.values())
    return {
        "network": {
            "areas": [{"id": "A", "rate_per_mwh": 2}, {"id": "B"}, {"id": "C"}, {"id": "D"}],
            "buses": buses,
            "branches": branches,
            "generators": [
                {"id": name, "bus": f"n{name[1:]}", "p_max_mw": 600, "v_pu": 1.02}
                | {"cost": {"linear": between(10, 30), "quadratic": 0.02}}
                for name in generators
            ],
            "loads": [{"id": name, "bus": f"n{name[1:]}"} for name in loads],
        },
        "dispatch": {
            "mode": "dc_power_flow",
            "hours": HOURS,
            "p_mw": {name: values.tolist() for name, values in (generators | loads).items()},
            "price": {bus["id"]: between(20, 60, 2) for bus in buses},
        },
        "transactions": [
            {"id": "T1", "injections": {"n1": [30, 12]}, "withdrawals": {"n10": [30, 12]}},
            {"id": "T2", "injections": {"n8": 25, "n5": 15}, "withdrawals": {"n3": 10, "n0": 30}},
        ],
    }
