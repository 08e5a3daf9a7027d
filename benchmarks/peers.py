"""The same problems, solved by other tools. Reading the file is never part of their time."""

import logging
import statistics
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from unittest.mock import patch

from benchmarks.harness import case_file, median_seconds, timed

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)


def _dcopp(name: str) -> tuple[Callable[[], Any], float]:
    """pandapower's DC OPF, ready to be called again, and its cost."""
    import pandapower
    from pandapower.converter.matpower import from_mpc

    net = from_mpc(str(case_file(name)))
    pandapower.rundcopp(net)
    return lambda: pandapower.rundcopp(net), float(net.res_cost)


def rundcopp(name: str, repeats: int = 5) -> tuple[float, float]:
    """The median seconds of pandapower's DC OPF alone, after a first call, and its cost."""
    solve, cost = _dcopp(name)
    return median_seconds(solve, repeats), cost


def beside_rundcopp(name: str, work: Callable[[], Any], rounds: int, repeats: int) -> tuple[float, float]:
    """The median seconds of pandapower's DC OPF and of some work, in turns, so that a drifting machine slows both."""
    solve, _ = _dcopp(name)
    turns = [(timed(solve)[0], median_seconds(work, repeats)) for _ in range(rounds)]
    peer_seconds, own_seconds = map(statistics.median, zip(*turns, strict=True))
    return peer_seconds, own_seconds


def pypsa_periods(name: str, load_scale: list[float]) -> tuple[float, float]:
    """The seconds that PyPSA takes to build and solve all the periods with HiGHS, and their cost."""
    import pandas as pd
    import pypsa
    from matpowercaseframes import CaseFrames

    case: Any = CaseFrames(str(case_file(name)))
    bus, gen, branch = case.bus, case.gen, case.branch
    gen, cost = gen[gen.GEN_STATUS > 0], case.gencost[gen.GEN_STATUS > 0]

    def names(numbers: Any) -> list[str]:
        return [str(int(number)) for number in numbers]

    net = pypsa.Network(snapshots=range(len(load_scale)))
    net.add("Bus", names(bus.BUS_I))
    net.add(
        "Line",
        [f"B{number}" for number in range(len(branch))],
        bus0=names(branch.F_BUS),
        bus1=names(branch.T_BUS),
        x=(branch.BR_X * branch.TAP.replace(0, 1)).to_numpy(),
        s_nom=branch.RATE_A.to_numpy(),
    )
    net.add(
        "Generator",
        [f"G{number}" for number in range(len(gen))],
        bus=names(gen.GEN_BUS),
        p_nom=1.0,
        p_min_pu=gen.PMIN.to_numpy(),
        p_max_pu=gen.PMAX.to_numpy(),
        marginal_cost=cost.C1.to_numpy(),
    )
    loads = [f"L{number}" for number in names(bus.BUS_I)]
    demand = pd.DataFrame(
        [(bus.PD * scale + bus.GS).to_numpy() for scale in load_scale], net.snapshots, loads
    )
    net.add("Load", loads, bus=names(bus.BUS_I), p_set=demand)
    seconds, (status, _) = timed(
        lambda: net.optimize(solver_name="highs", io_api="direct", log_to_console=False)
    )
    if status != "ok":
        raise RuntimeError(f"PyPSA ended with {status}")
    return seconds, float(net.objective)


def pypsa_secured(network: dict[str, Any], lost: list[str]) -> tuple[float, float, dict[str, float]]:
    """The seconds that PyPSA's security-constrained OPF takes with HiGHS, its cost, and its prices."""
    import pandas as pd
    import pypsa

    buses, branches, units, loads = (
        pd.DataFrame(network[table]).set_index("id").rename_axis("name")
        for table in ("buses", "branches", "generators", "loads")
    )
    units, loads = units[units.in_service], loads[loads.in_service]
    net = pypsa.Network()
    net.add("Bus", buses.index)
    ends = {"bus0": branches.from_bus, "bus1": branches.to_bus}
    net.add(
        "Line",
        branches.index,
        **ends,
        x=branches.x_pu * branches.tap_ratio,
        s_nom=branches.emergency_rating_mw,
    )
    limits = {"p_nom": 1.0, "p_min_pu": units.p_min_mw, "p_max_pu": units.p_max_mw}
    net.add(
        "Generator", units.index, bus=units.bus, **limits, marginal_cost=units.cost.str["linear"].fillna(0)
    )
    demand_mw = buses.shunt_mw.add(loads.groupby("bus").p_mw.sum(), fill_value=0)[buses.index]
    net.add("Load", buses.index, bus=buses.index, p_set=demand_mw)

    def hold_ratings(net: Any, _: Any) -> None:
        """PyPSA has one rating for both states, so the normal one is a bound on the flow itself."""
        flow = net.model["Line-s"]
        flow.lower, flow.upper = -rating_mw, rating_mw

    rating_mw = branches.rating_mw.to_xarray()
    seconds, (status, _) = timed(
        lambda: net.optimize.optimize_security_constrained(
            branch_outages=lost,
            extra_functionality=hold_ratings,
            solver_name="highs",
            io_api="direct",
            log_to_console=False,
        )
    )
    if status != "ok":
        raise RuntimeError(f"PyPSA ended with {status}")
    return seconds, float(net.objective), dict(net.buses_t.marginal_price.iloc[0])


def runopp(name: str, load_scale: float, init: str) -> tuple[float, float | None]:
    """The seconds of pandapower's AC OPF of one period, and its cost, or None if it does not converge."""
    import pandapower
    from pandapower.converter.matpower import from_mpc
    from scipy.sparse import csr_matrix

    net = from_mpc(str(case_file(name)))
    # The file's own problem: the slack's voltage is free, ratings are MVA, and a negative load is scaled too.
    net.ext_grid["controllable"] = True
    net.load[["p_mw", "q_mvar"]] *= load_scale
    net.sgen.loc[~net.sgen.controllable.astype(bool), ["p_mw", "q_mvar"]] *= load_scale
    # For ratings in MVA, pandapower uses an attribute that SciPy no longer has.
    with patch.object(csr_matrix, "H", property(lambda matrix: matrix.conj().T), create=True):

        def solve() -> float | None:
            with suppress(pandapower.OPFNotConverged):
                pandapower.runopp(net, init=init, OPF_FLOW_LIM=0)
                return float(net.res_cost)
            return None

        return timed(solve)
