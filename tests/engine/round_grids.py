"""Seeded requests in round numbers, where ties and corners are the rule; and other ways to type a request."""

import copy

import numpy as np

from app.case import Case
from app.domain.parsing import parse
from app.engine import settle


def round_request(seed, *, quadratic=False, size=6):
    """Two areas, and by the seed HVDC, hurdles, losses, an interface, a schedule, contingencies or scarcity."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    def branch(name, a, b, **fields):
        return {"id": name, "from_bus": f"n{a}", "to_bus": f"n{b}", "owners": {pick("X", "Y"): 1}, **fields}

    ends = [(rng.integers(bus), bus) for bus in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) for _ in range(pick(0, 2, 4))]
    branches = [
        branch(f"b{n}", a, b, x_pu=pick(0.1, 0.1, 0.2), rating_mw=pick(20, 40, 60, 200))
        | pick({}, {}, {}, {}, {}, {"emergency_rating_mw": pick(40, 80)}, {"hurdle_per_mwh": 10})
        for n, (a, b) in enumerate(ends)
    ]
    link_ends = rng.choice(size, 2, replace=False)
    branches += [
        branch(
            f"h{n}", *pick(link_ends, rng.choice(size, 2, replace=False)), kind="hvdc", rating_mw=pick(20, 40)
        )
        | pick({}, {}, {}, {"loss_share": 0.1}, {"hurdle_per_mwh": 10})
        for n in range(pick(0, 0, 1, 2))
    ]
    if branches[-1].get("kind") and pick(True, False):
        del branches[0]
    generators = [
        {
            "id": f"G{n}",
            "bus": f"n{rng.integers(size)}",
            "p_min_mw": pick(0, 0, 0, 10),
            "p_max_mw": pick(20, 40, 100),
        }
        | {"cost": {"linear": pick(10, 10, 20, 30), "quadratic": pick(0, 0.25) * quadratic}}
        for n in range(size)
    ]
    loads = [
        {"id": f"L{n}", "bus": f"n{n}", "p_mw": pick(20, 40, 60)} for n in rng.choice(size, 3, replace=False)
    ]
    interface = {"id": "I", "branches": {branches[0]["id"]: 1, branches[-1]["id"]: pick(1, -1)}}
    network = {
        "buses": [{"id": f"n{n}", "area": "AB"[2 * n // size]} for n in range(size)],
        "branches": branches,
        "generators": generators,
        "loads": loads,
        "interfaces": [interface | pick({"max_mw": 20}, {"min_mw": 0, "max_mw": pick(0, 40)})]
        * pick(0, 0, 1),
    }
    dispatch = {"value_of_lost_load": 500, "contingencies": pick([], [], "n-1")}
    dispatch |= pick({}, {}, {}, {"area_exports_mw": {"A": 20}}, {"area_exports_mw": {"A": 0, "B": 0}})
    return {"network": network, "dispatch": dispatch, "method": {"name": "nodal_tracing", "load_share": 0.5}}


def settled(request):
    return settle(parse(Case, request))


def paid(*runs, name_of=lambda name: name):
    """Participant and owner to amount, over all the runs."""
    amounts = {}
    for charge in (charge for run in runs for charge in run.result.charges):
        for owner, amount in charge.by_owner.items():
            key = name_of(charge.participant), owner
            amounts[key] = amounts.get(key, 0) + float(amount)
    return amounts


def largest_gap(first, second):
    return max((abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}), default=0)


def renamed(request, rng):
    """Every id is its table's letter and a random number, and then `/` and the old id."""
    request = copy.deepcopy(request)
    network, dispatch = request["network"], request.get("dispatch", {})
    new = {}
    for table in ("buses", "branches", "generators", "loads"):
        numbers = rng.permutation(len(network[table]))
        for row, number in zip(network[table], numbers, strict=True):
            new[table, row["id"]] = row["id"] = f"{number:05}{row['id']:/>24}"
    for table, field in (
        ("branches", "from_bus"),
        ("branches", "to_bus"),
        ("generators", "bus"),
        ("loads", "bus"),
    ):
        for row in network[table]:
            row[field] = new["buses", row[field]]
    for interface in network.get("interfaces", []):
        interface["branches"] = {new["branches", name]: w for name, w in interface["branches"].items()}
    for field in dispatch.keys() & {"p_mw", "p_max_mw"}:
        dispatch[field] = {
            new.get(("generators", n)) or new["loads", n]: v for n, v in dispatch[field].items()
        }
    return request


def old_id(name):
    return name.rpartition("/")[2]


def reordered(request, rng):
    """With another slack bus too."""
    request = copy.deepcopy(request)
    for table in ("buses", "branches", "generators", "loads"):
        rng.shuffle(request["network"][table])
    for place, bus in enumerate(request["network"]["buses"]):
        bus["slack"] = place == 0
    return request


def reversed_branches(request, rng):
    request = copy.deepcopy(request)
    for branch in request["network"]["branches"]:
        if rng.random() < 0.5:
            branch["from_bus"], branch["to_bus"] = branch["to_bus"], branch["from_bus"]
            branch["shift_deg"] = -branch.get("shift_deg", 0)
            for weights in (interface["branches"] for interface in request["network"].get("interfaces", [])):
                if branch["id"] in weights:
                    weights[branch["id"]] *= -1
    return request


def split_generators(request, rng):
    """Some into a quarter and three quarters, whose ids end in `/` and the old one."""
    request, generators = copy.deepcopy(request), []
    for unit in request["network"]["generators"]:
        for number, part in enumerate((0.25, 0.75) if rng.random() < 0.5 else (1,)):
            cost = unit["cost"] | {"quadratic": (unit["cost"].get("quadratic") or 0) / part}
            limits = {field: unit[field] * part for field in ("p_min_mw", "p_max_mw")}
            generators.append(unit | limits | {"id": f"{number}/{unit['id']}", "cost": cost})
    request["network"]["generators"] = generators
    return request


def with_empty_buses(request, rng):
    """Three on stubs, and one joined to nothing."""
    request = copy.deepcopy(request)
    network = request["network"]
    for number in range(3):
        bus = network["buses"][rng.integers(len(network["buses"]))]
        network["buses"].append({"id": f"e{number}", "area": bus["area"]})
        network["branches"].append(
            {"id": f"e{number}", "from_bus": f"e{number}", "to_bus": bus["id"], "x_pu": 0.1}
        )
    network["buses"].append({"id": "alone", "area": network["buses"][0]["area"]})
    return request


RETYPINGS = (renamed, reordered, reversed_branches, split_generators, with_empty_buses)
