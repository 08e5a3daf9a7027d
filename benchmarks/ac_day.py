"""`python -m benchmarks.ac_day case118_ieee` takes a smaller network."""

import argparse
import cProfile
import pstats
import statistics
import sys
import time

from app.case import Case
from app.domain.dispatch import Dispatch
from app.engine import Settled, settle
from app.formats.detect import read_network
from app.grid.ac.compiled import Compiled, kept_model
from app.grid.ac.opf import AcOpf
from app.grid.ac.prices import loss_prices, prices_of
from app.grid.ac.stationary import flat_moves, refined
from benchmarks.harness import case_file, header, load_profile, row, serving, timed
from benchmarks.peers import runopp

HOURS = 24
# The peer is slow, so it takes the night's low, the morning's rise and the peak, with each start that it offers.
PEER_PERIODS = ((2, "flat"), (10, "pf"), (14, "flat"))
STEPS = {
    "Building the model": [kept_model],
    "Ipopt, from the flat start": [Compiled.solve],
    "Ipopt, from the period before": [Compiled.solve_warm],
    "Making the optimum exact": [refined],
    "Looking for ties": [flat_moves],
    "Prices and their loss parts": [prices_of, loss_prices],
}


def main(_: argparse.Namespace | None = None, name: str = "case1354_pegase") -> None:
    dispatch = {"mode": "ac_opf", "hours": [1] * HOURS, "load_scale": load_profile(HOURS)}
    with serving() as service:
        request = {"network_id": service.upload(name), "dispatch": dispatch}
        first_seconds, seconds = (timed(lambda: service.settle(request))[0] for _ in range(2))
    network = read_network(case_file(name).read_bytes()).network
    settled = _where_the_time_goes(Case(network=network, dispatch=Dispatch(**dispatch)))

    header("Period", "pandapower's start", "Its s", "Its cost", "Gridtoll's cost", "Relative difference")
    peer_seconds = []
    for period, init in PEER_PERIODS:
        taken, peer_cost = runopp(name, dispatch["load_scale"][period], init)
        cost = settled.point(period).cost_per_hour
        if peer_cost is None:
            row(period, init, f"{taken:.1f}", "did not converge", f"{cost:.2f}", "")
            continue
        peer_seconds.append(taken)
        row(period, init, f"{taken:.1f}", f"{peer_cost:.2f}", f"{cost:.2f}", f"{cost / peer_cost - 1:.0e}")

    print()
    header("A day", "s", "Times faster")
    peer_day = HOURS * statistics.mean(peer_seconds or [float("nan")])
    row(f"pandapower.runopp, the OPF alone: {HOURS} × its mean period", f"{peer_day:.0f}", 1)
    for work, taken in (("by workers new to AC", first_seconds), ("again", seconds)):
        row(f"Settled and stored over HTTP, {work}", f"{taken:.1f}", f"{peer_day / taken:.0f}")


def _where_the_time_goes(case: Case) -> Settled:
    with cProfile.Profile(time.thread_time) as profile:
        settled = settle(case)
    figures = pstats.Stats(profile).stats

    def calls_and_seconds(function) -> tuple[int, float]:
        code = getattr(function, "__wrapped__", function).__code__
        calls, _, _, seconds, _ = figures.get((code.co_filename, code.co_firstlineno, code.co_name), [0] * 5)
        return calls, seconds

    header("In one process", "Calls", "Processor s")
    whole, opf = (calls_and_seconds(function)[1] for function in (settle, AcOpf.solve))
    rest = opf
    for step, functions in STEPS.items():
        calls, seconds = map(sum, zip(*map(calls_and_seconds, functions), strict=True))
        rest -= seconds
        row(step, calls, f"{seconds:.2f}")
    row("The rest of the OPF", "", f"{rest:.2f}")
    row("Charges and money", "", f"{whole - opf:.2f}")
    print()
    return settled


if __name__ == "__main__":
    main(None, *sys.argv[1:])
