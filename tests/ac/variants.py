"""Seeded networks of round numbers, in which ties and corners are common, and ways to type the same one again."""

import copy
import random
from collections import defaultdict

from tests.ac.networks import bus, column


def round_case(seed, *, new_fields=True):
    """A network and its dispatch. Without `new_fields`, one that release 0.1.0 reads."""
    rng = random.Random(seed)
    names = [str(n) for n in range(rng.randint(2, 5))]
    resistances = rng.choice([[0], [0.01], [0, 0.01]])
    ends = [(rng.choice(names[:n]), names[n]) for n in range(1, len(names))]
    ends += [rng.sample(names, 2) for _ in range(rng.randint(0, 2))]
    branches = []
    for number, (start, end) in enumerate(ends):
        branch = {"id": f"b{number}", "from_bus": start, "to_bus": end}
        if rng.random() < 0.2:
            branch |= {"kind": "hvdc", "rating_mw": rng.choice([40, 80])}
            if rng.random() < 0.3 and new_fields:
                branch |= {"loss_share": 0.02, "fixed_loss_mw": rng.choice([0, 1])}
        else:
            branch |= {"r_pu": rng.choice(resistances), "x_pu": rng.choice([0.1, 0.2])}
            branch |= {"rating_mw": rng.choice([20, 40, 60])} if rng.random() < 0.4 else {}
        if rng.random() < 0.1 and new_fields:
            branch["hurdle_per_mwh"] = 10
        branches.append(branch)
    costs = rng.choice([[10, 20], [0, 10, 20], [10, 20, 30]])
    generators = [
        {
            "id": f"g{number}",
            "bus": rng.choice(names),
            "p_max_mw": rng.choice([40, 60, 100]),
            "cost": {"linear": rng.choice(costs), "quadratic": rng.choice([0, 0, 0, 0.05])},
        }
        for number in range(rng.randint(2, 5))
    ]
    loads = [
        {"id": f"d{number}", "bus": rng.choice(names), "p_mw": rng.choice([20, 40, 60])}
        | {"q_mvar": rng.choice([0, 0, 10])}
        for number in range(rng.randint(1, 3))
    ]
    buses = [bus(name, area="west" if name == "0" else rng.choice(["west", "east"])) for name in names]
    source = {"buses": buses, "branches": branches, "generators": generators, "loads": loads}
    dispatch = {"flow_limit": rng.choice(["active", "active", "apparent"])}
    if rng.random() < 0.15:
        dispatch["area_exports_mw"] = {"west": rng.choice([-20, 0, 20, 40])}
    if rng.random() < 0.4 and new_fields:
        dispatch["value_of_lost_load"] = rng.choice([30, 1000])
    if rng.random() < 0.2 and new_fields:
        weights = {branch["id"]: rng.choice([1, -1]) for branch in branches[:2]}
        source["interfaces"] = [{"id": "i", "branches": weights, "min_mw": -20, "max_mw": 40}]
    return source, dispatch


def retyped(source, seed):
    """With other ids, slack and directions, a generator split in two, and an empty bus.

    Each row keeps its old id as its `name`, and a branch that was turned round has a minus before it.
    """
    rng, source = random.Random(seed), copy.deepcopy(source)
    whole = rng.choice(source["generators"])
    source["generators"].remove(whole)
    for share in (0.25, 0.75):
        part = {
            key: whole[key] * share
            for key in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
            if key in whole
        }
        cost = whole["cost"] | {"quadratic": whole["cost"].get("quadratic", 0) / share}
        source["generators"].append(whole | part | {"cost": cost})
    for table in ("buses", "branches", "generators", "loads"):
        rng.shuffle(source[table])
        for number, row in enumerate(source[table]):
            row.update(name=row["id"], id=f"{table}{number}")
    bus_id = {row["name"]: row["id"] for row in source["buses"]}
    for row in source["generators"] + source["loads"]:
        row["bus"] = bus_id[row["bus"]]
    turned = {}
    for row in source["branches"]:
        is_even = not (row.get("fixed_loss_mw") or row.get("shift_deg") or row.get("tap_ratio", 1) != 1)
        sign = rng.choice([1, -1]) if is_even else 1
        row["from_bus"], row["to_bus"] = [bus_id[row["from_bus"]], bus_id[row["to_bus"]]][::sign]
        turned[row["name"]] = row["id"], sign
        row["name"] = "-" * (sign < 0) + row["name"]
    for row in source.get("interfaces", ()):
        row["branches"] = {turned[old][0]: turned[old][1] * weight for old, weight in row["branches"].items()}
    slack, beside = rng.choice(source["buses"]), rng.choice(source["buses"])
    for row in source["buses"]:
        row["slack"] = row is slack
    source["buses"].append(bus("a", area=beside["area"], v_min_pu=0.5, v_max_pu=1.5))
    source["branches"].append({"id": "a", "from_bus": beside["id"], "to_bus": "a", "r_pu": 0.01, "x_pu": 0.1})
    return source


def figures(settled, key="id"):
    """All that a bill can depend on, by each row's `id` or `name`."""
    network, found = settled.plan.case.network, defaultdict(float)
    flow_mw, loss_mw, shadow = (
        column(settled, "branches", name) for name in ("flow_mw", "loss_mw", "shadow_price")
    )
    for row in network.branches:
        if name := getattr(row, key):
            sign, name = (-1, name[1:]) if name[0] == "-" else (1, name)
            found["flow", name] = sign * (flow_mw[row.id] - (loss_mw[row.id] or 0) / 2)
            found["shadow", name] = shadow[row.id]
    for table, figure in (("generators", "p_mw"), ("loads", "p_mw"), ("buses", "price")):
        values = column(settled, table, figure)
        for row in getattr(network, table):
            if getattr(row, key) and values.get(row.id) is not None:
                found[table, getattr(row, key)] += values[row.id]
    return dict(found)
