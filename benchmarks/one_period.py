import argparse
from contextlib import closing
from tempfile import TemporaryDirectory

import orjson

from app.case import Case
from app.db.migrate import migrate
from app.engine import Plan, finish, solve_chunk
from app.formats.detect import read_network
from app.grid.modes import new_solver
from app.services.networks.storing import save_network
from app.services.runs.accepting import submit_run
from app.services.settings import Settings
from app.services.store import Store
from benchmarks.harness import case_file, header, median_seconds, row, serving, timed
from benchmarks.peers import beside_rundcopp, rundcopp

CASE = "case2869_pegase"
REPEATS = 31


def main(_: argparse.Namespace) -> None:
    peer_cost = rundcopp(CASE, repeats=1)[1]
    with serving() as service:
        upload_seconds, network_id = timed(lambda: service.upload(CASE))
        stored = orjson.dumps({"network_id": network_id})
        first_seconds, first = timed(lambda: service.post("runs", content=stored))
        peer_seconds, again_seconds = beside_rundcopp(
            CASE, lambda: service.post("runs", content=stored), 7, 15
        )
        inline = orjson.dumps({"network": service.http.get(f"/v1/networks/{network_id}").json()["network"]})
        inline_seconds = median_seconds(lambda: service.post("runs", content=inline), 11)
    print(f"{CASE} costs {first.json()['result']['dispatch_cost']} here and {peer_cost:.2f} in pandapower.\n")
    header("Work", "ms", "Times faster")
    for work, seconds in (
        ("`pandapower.rundcopp` alone", peer_seconds),
        ("A run on a stored network", again_seconds),
        ("The first run on it", first_seconds),
        ("Uploading the .m file, and the first run", upload_seconds + first_seconds),
        ("A run with the network inline", inline_seconds),
    ):
        row(work, f"{seconds * 1e3:.0f}", f"{peer_seconds / seconds:.1f}")
    print()
    header("Step of a run on a stored network", "ms")
    for step, seconds in _steps(again_seconds).items():
        row(step, f"{seconds * 1e3:.1f}")


def _steps(whole_seconds: float) -> dict[str, float]:
    """Each step on its own, in this process; those that cannot stand alone are differences."""
    imported = read_network(case_file(CASE).read_bytes())
    case = Case(network=imported.network)
    plan = Plan(case)
    given = next(plan.inputs(range(1)))
    totals = solve_chunk(plan, 0, lambda *_: None)
    planning = median_seconds(lambda: Plan(case), REPEATS)
    solving = median_seconds(lambda: new_solver(plan.scope(0).solver_setup).solve(given), REPEATS)
    chunk = median_seconds(lambda: solve_chunk(plan, 0, lambda *_: None), REPEATS)
    rounding = median_seconds(lambda: finish(plan, [totals]), REPEATS)
    with (
        TemporaryDirectory() as folder,
        closing(Store(Settings(database_url=f"sqlite:///{folder}/a.db"))) as store,
    ):
        migrate(store.db)
        body = orjson.dumps({"network_id": save_network(store, imported).id})
        submitting = median_seconds(lambda: submit_run(store, body), REPEATS)
    return {
        "Checking the case": planning,
        "OPF and prices": solving,
        "Tracing": chunk - solving,
        "Rounding, and checking the sums": rounding,
        "Storing, with a flush to disk": submitting - planning - chunk - rounding,
        "HTTP, and the pipe to the worker": whole_seconds - submitting,
    }
