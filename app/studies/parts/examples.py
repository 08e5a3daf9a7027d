"""The small networks of the studies' example requests."""

from typing import Any


def four_bus_ring() -> dict[str, Any]:
    """Zhao 2012, figure 6.3, with output limits chosen here."""
    return {
        "name": "Four-bus ring",
        "currency": "GBP",
        "buses": [{"id": bus} for bus in "1234"],
        "branches": [
            {"id": f"{tail}-{head}", "from_bus": tail, "to_bus": head, "x_pu": 0.1, "rating_mw": 75.2}
            for tail, head in (("1", "2"), ("2", "3"), ("3", "4"), ("1", "4"))
        ],
        "generators": [
            {"id": "G1", "bus": "1", "p_max_mw": 200, "cost": {"linear": 30}},
            {"id": "G3", "bus": "3", "p_max_mw": 200, "cost": {"linear": 35}},
        ],
        "loads": [{"id": "L4", "bus": "4", "p_mw": 101}],
    }


def two_areas() -> dict[str, Any]:
    """A cheap north and a dear south, joined by one tie that is too weak for all that they would trade."""
    lines = (("N1", "N2", 400, 876_000), ("N2", "S1", 100, 1_752_000), ("S1", "S2", 400, 876_000))
    return {
        "name": "North and south",
        "currency": "EUR",
        "buses": [{"id": f"{area[0]}{n}", "area": area} for area in ("North", "South") for n in (1, 2)],
        "branches": [
            {
                "id": f"{tail}-{head}",
                "from_bus": tail,
                "to_bus": head,
                "x_pu": 0.1,
                "rating_mw": rating_mw,
                "annual_cost": annual_cost,
            }
            for tail, head, rating_mw, annual_cost in lines
        ],
        "generators": [
            {"id": "GN", "bus": "N1", "p_max_mw": 400, "cost": {"linear": 10, "quadratic": 0.025}},
            {"id": "GS", "bus": "S1", "p_max_mw": 400, "cost": {"linear": 15, "quadratic": 0.025}},
        ],
        "loads": [{"id": "LN", "bus": "N2", "p_mw": 100}, {"id": "LS", "bus": "S2", "p_mw": 300}],
    }
