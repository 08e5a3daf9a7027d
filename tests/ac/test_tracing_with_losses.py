from functools import cache

import pytest

from app.engine import settle
from app.methods.nodal_tracing import NodalTracing
from tests.ac.networks import awkward, column, matpower_case, pglib_case, run

NETWORKS = {
    "awkward": awkward,
    "case300": lambda: matpower_case("case300"),
    "case89_pegase": lambda: pglib_case("case89_pegase"),
    "case300_ieee": lambda: pglib_case("case300_ieee"),
}


@cache
def solved(name):
    return run(NETWORKS[name]())


def charged(name, **options):
    first = solved(name)
    return settle(first.plan.case.model_copy(update={"method": NodalTracing(**options)}), first.point)


def surplus(settled):
    """What loads and shunts pay at their buses' prices, less what generators earn."""
    price, v_pu = (column(settled, "buses", name) for name in ("price", "v_pu"))
    source, output_mw = settled.plan.case.network, column(settled, "generators", "p_mw")
    paid = sum(price[load.bus] * load.p_mw for load in source.loads)
    paid += sum(price[bus.id] * bus.shunt_mw * v_pu[bus.id] ** 2 for bus in source.buses if v_pu[bus.id])
    return paid - sum(price[unit.bus] * output_mw[unit.id] for unit in source.generators if unit.in_service)


@pytest.mark.parametrize("load_rule", ["supply", "traced"])
@pytest.mark.parametrize("load_share", [0, 0.3, 1])
@pytest.mark.parametrize("name", NETWORKS)
def test_short_term_charges_add_up_to_the_merchandising_surplus(name, load_share, load_rule):
    settled = charged(name, load_share=load_share, load_rule=load_rule, rate_per_mwh=0)
    result = settled.result
    short_term = sum(charge.components.get("short_term", 0) for charge in result.charges)
    assert float(short_term + result.unrecovered) == pytest.approx(surplus(settled), abs=0.011)
    assert float(result.merchandising_surplus) == pytest.approx(surplus(settled), abs=0.011)
    assert result.unrecovered == 0


@pytest.mark.parametrize("load_share", [0, 0.3, 1])
@pytest.mark.parametrize("name", NETWORKS)
def test_allocated_losses_add_up_to_the_losses(name, load_share):
    settled = charged(name, load_share=load_share, allocate_losses=True)
    v_pu = column(settled, "buses", "v_pu")
    shunts_mw = sum(bus.shunt_mw * v_pu[bus.id] ** 2 for bus in settled.plan.case.network.buses)
    lost_mw = sum(column(settled, "buses", "injection_mw").values()) - shunts_mw
    assert sum(charge.loss_mwh or 0 for charge in settled.result.charges) == pytest.approx(lost_mw, abs=1e-5)
    assert settled.result.losses_mwh == pytest.approx(lost_mw, abs=1e-5)
