import argparse
from functools import partial

from app.case import Case
from app.domain.dispatch import Dispatch
from app.engine import Plan, solve_chunk
from app.formats.detect import read_network
from app.grid.modes import new_solver
from app.services.runs.points import pack_point
from benchmarks.harness import case_file, header, load_profile, median_seconds, row, serving, timed
from benchmarks.peers import rundcopp

# Case, the depth of its load profile, and the runs: periods and workers.
RUNS = (
    ("case1354_pegase", 0.36, ((8760, 2), (876, 2), (8760, 1), (876, 1))),
    ("case2000_goc", 0.2, ((8760, 2),)),
)


def main(_: argparse.Namespace) -> None:
    from pandapower import OPFNotConverged

    header(
        "Case",
        "Periods",
        "Workers",
        "s",
        "ms a period",
        "rundcopp ms",
        "Times faster",
        "Peak MB a process",
        "Stored MB",
        "Total",
    )
    for name, depth, runs in RUNS:
        try:
            peer_seconds = rundcopp(name)[0]
        except OPFNotConverged:
            peer_seconds = None
        for periods, workers in runs:
            dispatch = {"hours": [1] * periods, "load_scale": load_profile(periods, depth)}
            with serving(workers=workers) as service:
                seconds, run = timed(
                    partial(service.settle, {"network_id": service.upload(name), "dispatch": dispatch})
                )
                sizes = (f"{max(service.peaks_mb()):.0f}", f"{service.stored_mb():.0f}")
            each = seconds / periods
            peer = (
                (f"{peer_seconds * 1e3:.0f}", f"{peer_seconds / each:.0f}") if peer_seconds else ("fails", "")
            )
            row(
                name,
                periods,
                workers,
                f"{seconds:.1f}",
                f"{each * 1e3:.2f}",
                *peer,
                *sizes,
                run["result"]["total"],
            )
    print()
    header(f"Step of a period of {RUNS[0][0]}", "ms")
    for step, seconds in _steps(*RUNS[0][:2]).items():
        row(step, f"{seconds * 1e3:.2f}")


def _steps(name: str, depth: float) -> dict[str, float]:
    """Seconds a period over a chunk, in this process, each step as what it adds to those before it."""
    dispatch = Dispatch(hours=[1] * 8760, load_scale=load_profile(8760, depth))
    plan = Plan(Case(network=read_network(case_file(name).read_bytes()).network, dispatch=dispatch))
    periods = plan.chunks[0]

    def solve() -> None:
        solver = new_solver(plan.scope(0).solver_setup)
        for given in plan.inputs(periods):
            solver.solve(given)

    solving, charging, packing = (
        median_seconds(work, 15) / len(periods)
        for work in (
            solve,
            lambda: solve_chunk(plan, 0, lambda *_: None),
            lambda: solve_chunk(plan, 0, lambda _, point: pack_point(point)),
        )
    )
    return {"OPF and prices": solving, "Tracing": charging - solving, "Packing": packing - charging}
