"""The same problems, solved by other tools. Reading the file is never part of their time."""

import logging
import warnings
from typing import Any

from benchmarks.harness import case_file, median_seconds, timed

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)


def rundcopp(name: str, repeats: int = 5) -> tuple[float, float]:
    """The median seconds of pandapower's DC OPF alone, after a first call, and its cost."""
    import pandapower
    from pandapower.converter.matpower import from_mpc

    net = from_mpc(str(case_file(name)))
    pandapower.rundcopp(net)
    return median_seconds(lambda: pandapower.rundcopp(net), repeats), float(net.res_cost)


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
