"""Seeded networks of round numbers, where ties and exactly full lines are common."""

import copy
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest

from app.case import Case
from app.studies.registry import STUDIES
from tests.studies.support import line, load, study, unit

BUSES = ["a0", "a1", "a2", "b0", "b1", "b2"]
ENDS = [("a0", "a1"), ("a1", "a2"), ("a0", "a2"), ("b0", "b1"), ("b1", "b2"), ("a1", "b0"), ("a2", "b2")]
TIES = ["a1-b0", "a2-b2"]
RIGHT = {"id": "R", "source_bus": "a0", "sink_bus": "b1", "mw": 80}
OPTIONS = {
    "trade": {"load_price": "area_average"},
    "trade_sweep": {"from_area": "A", "amounts_mw": [0, 20]},
    "contract": {"generator": "Ga0", "load": "Lb1", "mw": 10},
    "congestion": {"reinforcement": {"added_rating_mw": {"a1-b0": 20}, "cost": 1}},
    "pricing": {},
    "pricing/capacities": {
        "border_capacities": [
            {"from_zone": "A", "to_zone": "B", "capacity_mw": 30},
            {"from_zone": "B", "to_zone": "A", "capacity_mw": 60},
        ]
    },
    "ftr": {"rights": [RIGHT, {"id": "O", "source_bus": "b2", "sink_bus": "a1", "mw": 40, "kind": "option"}]},
    "border_capacity": {
        "from_area": "A",
        "mechanism": "explicit_auction",
        "bids": [{"id": "bid", "mw": 500, "price_per_mwh": 2}],
    },
    "border_capacity/redispatch": {"from_area": "A", "mechanism": "redispatch"},
    "border_capacity/capacity": {"from_area": "A", "capacity_mw": 30},
    "comparison": {"methods": [{"name": "nodal_tracing"}, {"name": "average_participation"}]},
}
SEEDS = range(6)
# Figures that are means, extremes or ranks, or that are worked out from all periods together.
NOT_ADDED = {"points", "ranges", "periods", "buses", "overloads", "interface_overloads", "payments"}
NOT_ADDED |= {
    "savings",
    "losses",
    "compensation_paid",
    "compensation_received",
    "social_benefit",
    "shortfall",
}
NOT_ADDED |= {"best_dispatch_cost", "best_saving", "yearly_saving", "net_mwh", "compensation"}
NOT_ADDED |= {"uniform_payments", "zonal_payments", "nodal_payments"}
# These have a row for each half, or for each bus.
BY_ELEMENT = {"branches", "congested_branches", "overloads", "buses"}


def test_every_kind_is_here():
    assert {name.partition("/")[0] for name in OPTIONS} == set(STUDIES)


def round_request(seed):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    branches = [
        line(*ends, x_pu=pick(0.1, 0.2), rating_mw=pick(20, 40, 60), owners={pick("X", "Y", "Z"): 1})
        for ends in ENDS
    ]
    for branch in branches:
        branch |= (
            {"rate_per_mwh": 2}
            | pick({}, {}, {}, {"hurdle_per_mwh": 4})
            | pick({}, {"emergency_rating_mw": 60})
        )
    if seed % 3 == 1:
        branches.append(
            line("a0", "b1", kind="hvdc", rating_mw=20, loss_share=pick(0, 0.05), owners={"X": 1})
        )
    interfaces = [{"id": "I", "branches": dict.fromkeys(pick(TIES, ["a0-a1", "a2-b2"]), 1), "max_mw": 40}]
    network = {
        "buses": [{"id": bus, "area": bus[0].upper()} for bus in BUSES],
        "branches": branches,
        "generators": [
            unit(f"G{bus}", bus, pick(10, 10, 20) if bus < "b" else pick(20, 50), pick(40, 100))
            for bus in ("a0", "a2", "b0", "b1")
        ],
        "loads": [load(f"L{bus}", bus, pick(20, 40, 60)) for bus in ("a1", "b1", "b2")],
        "interfaces": interfaces[: seed % 2],
    }
    dispatch = {"value_of_lost_load": 1000, "contingencies": pick([], [], "n-1", TIES[:1])}
    return {"network": network, "dispatch": dispatch}


def figures_of(name, request, options=None, named=lambda text: text):
    """Each figure of the result, by its list, its row's names and its field."""
    studied = study(name.partition("/")[0], options=options or OPTIONS[name], **request)
    for run in studied.runs.values():
        case = run.plan.case
        assert Case.model_validate(case.model_dump(mode="json")).model_dump() == case.model_dump()
    found = Counter()
    for field, value in studied.result.model_dump().items():
        for place, row in enumerate(value if isinstance(value, tuple) else [{field: value}]):
            labels = ("role", "problem", "lost_branch", "lowest_method", "highest_method")
            names = [named(text) for key, text in row.items() if isinstance(text, str) and key not in labels]
            for key, figure in row.items():
                if isinstance(figure, Decimal | float | bool):
                    is_added = isinstance(figure, Decimal) or key.endswith(("_mwh", "hours"))
                    found[field, *(names or [place]), key, is_added and "_per_" not in key] += float(figure)
    return found


def assert_same(found, expected, cents=2):
    gaps = {key: (found[key], expected[key]) for key in found.keys() | expected.keys()}
    assert {key: pair for key, pair in gaps.items() if abs(pair[0] - pair[1]) > (cents + 0.1) / 100} == {}


def without(found, fields):
    return Counter({key: value for key, value in found.items() if not fields & {key[0], key[-2]}})


def retyped(request, options, seed):
    """With other ids, in another order, and with another slack bus. Also the way back to the old ids."""
    rng, network = np.random.default_rng(seed), request["network"]
    ids = [row["id"] for table in network.values() for row in table] + list("ABXYZ")
    new = dict(zip(ids, (f"n{number}" for number in rng.permutation(len(ids))), strict=True))

    def renamed(value):
        if isinstance(value, dict):
            return {new.get(key, key): renamed(part) for key, part in value.items()}
        if isinstance(value, list):
            return [renamed(part) for part in value]
        return new.get(value, value) if isinstance(value, str) else value

    request, old = renamed(request), {name: was for was, name in new.items()}
    for table in request["network"].values():
        rng.shuffle(table)
    request["network"]["buses"][0]["slack"] = True
    return request, renamed(options), lambda text: old.get(text, text)


def turned(request):
    request = copy.deepcopy(request)
    for branch in request["network"]["branches"][::2]:
        branch["from_bus"], branch["to_bus"] = branch["to_bus"], branch["from_bus"]
        for interface in request["network"]["interfaces"]:
            if branch["id"] in interface["branches"]:
                interface["branches"][branch["id"]] *= -1
    return request


def with_empty_buses(request, name, end):
    """One branch as two halves that meet in the area of one of its ends, and a dead end off the joint."""
    request = copy.deepcopy(request)
    network = request["network"]
    branch = next(row for row in network["branches"] if row["id"] == name)
    branch |= {
        field: branch[field] / 2 for field in ("x_pu", "rate_per_mwh", "hurdle_per_mwh") if field in branch
    }
    network["buses"] += [{"id": bus, "area": branch[end][0].upper()} for bus in ("joint", "stub")]
    network["branches"].append({**branch, "id": "half", "from_bus": branch["to_bus"], "to_bus": "joint"})
    network["branches"].append(line("joint", "stub", owners=branch["owners"]))
    branch["to_bus"] = "joint"
    return request


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", OPTIONS)
def test_no_figure_depends_on_how_the_network_was_typed(name, seed):
    request = round_request(seed)
    expected = figures_of(name, request)
    assert any(expected.values())
    assert_same(figures_of(name, *retyped(request, OPTIONS[name], seed)), expected)
    directed = {"flow_change_mw", "flow_mw", "limit_mw"} if name in ("contract", "ftr") else set()
    assert_same(without(figures_of(name, turned(request)), directed), without(expected, directed))
    for end in ("from_bus", "to_bus"):
        found = figures_of(name, with_empty_buses(request, "a2-b2", end))
        assert_same(without(found, BY_ELEMENT), without(expected, BY_ELEMENT))


def changes(seed):
    """Table, id, field and three periods' values. The last period cuts b2 off from the rest of its area."""
    rng = np.random.default_rng(seed)
    return [
        ("branches", "a2-b2", "branch_in_service", [1, 0, 1]),
        ("branches", "b1-b2", "branch_in_service", [1, 1, 0]),
        ("branches", "a0-a2", "branch_in_service", rng.integers(2, size=3).tolist()),
        ("branches", "a1-b0", "rating_mw", rng.choice([20, 40, 80], 3).tolist()),
        ("branches", "a0-a1", "shift_deg", [0, 1, 0]),
        ("generators", "Gb0", "generator_in_service", [0, 1, 1]),
        ("generators", "Ga2", "cost_per_mwh", rng.choice([5, 10, 30], 3).tolist()),
        ("generators", "Gb1", "p_min_mw", [10, 0, 5]),
    ]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", OPTIONS)
def test_a_study_of_a_grid_that_changes_is_the_sum_of_one_for_each_period(name, seed):
    request, hours, expected = round_request(seed), [1, 2, 3], Counter()
    network = request["network"]
    network["generators"][2] |= {"in_service": False, "cost": {"constant": 100, "linear": 20}}
    whole = copy.deepcopy(request)
    whole["dispatch"]["hours"] = hours
    for _, element, field, values in changes(seed):
        whole["dispatch"].setdefault(field, {})[element] = values
    for period, length in enumerate(hours):
        part = copy.deepcopy(request)
        part["dispatch"]["hours"] = [length]
        for table, element, field, values in changes(seed):
            row = next(row for row in part["network"][table] if row["id"] == element)
            if field.endswith("in_service"):
                row["in_service"] = bool(values[period])
            else:
                row |= (
                    {"cost": {"linear": values[period]}}
                    if field == "cost_per_mwh"
                    else {field: values[period]}
                )
        expected.update(figures_of(name, part))

    def added(found):
        left_out = NOT_ADDED - {"compensation"} if name == "congestion" else NOT_ADDED
        # A bill that a contract leaves as it was has no row.
        left_out = left_out | {"before", "after"} if name == "contract" else left_out
        return Counter({key: value for key, value in without(found, left_out).items() if key[-1]})

    assert_same(added(figures_of(name, whole)), added(expected), cents=4)
