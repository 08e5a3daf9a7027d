"""`python -m benchmarks.storing 0.1` takes a tenth of the periods."""

import argparse
import sys
import time
from collections.abc import Callable
from contextlib import closing
from tempfile import TemporaryDirectory

from app.case import Case
from app.db.migrate import migrate
from app.domain.dispatch import Dispatch
from app.engine import Plan, finish, solve_chunk
from app.formats.detect import read_network
from app.services.runs.points import PointSpool, pack_point
from app.services.runs.reading import StoredRun
from app.services.runs.recording import record_points, record_result, record_run
from app.services.runs.request import Source
from app.services.settings import Settings
from app.services.store import Store
from benchmarks.harness import case_file, header, load_profile, row
from benchmarks.series import load_series

# Case, the depth of its load profile, its periods, and whether every load has a series.
RUNS = (
    ("case1354_pegase", 0.36, 2100, False),
    ("case1354_pegase", 0.36, 2100, True),
    ("case2000_goc", 0.2, 400, False),
    ("case13659_pegase", 0.1, 200, True),
)


def main(_: argparse.Namespace | None = None, part: float = 1) -> None:
    print("Sizes and processor times are for a period.\n")
    header(
        "Case",
        "Series",
        "kB alone",
        "kB in blocks",
        "Packing µs",
        "Writing µs",
        "Reading µs",
        "Reading one, ms",
    )
    for name, depth, periods, each_load in RUNS:
        count = max(int(periods * part), 8)
        series = (
            {"p_mw": load_series(name, depth, count)}
            if each_load
            else {"load_scale": load_profile(count, depth)}
        )
        network = read_network(case_file(name).read_bytes()).network
        plan = Plan(Case(network=network, dispatch=Dispatch(hours=[1] * count, **series)))
        with (
            TemporaryDirectory() as folder,
            closing(Store(Settings(database_url=f"sqlite:///{folder}/a.db"))) as store,
        ):
            migrate(store.db)
            row(name, "Every load" if each_load else "One", *(f"{x:.1f}" for x in _figures(store, plan)))


def _cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def _figures(store: Store, plan: Plan) -> list[float]:
    with store.db.write() as session:
        run = record_run(session, "run", plan, Source.inline(plan.case.network))

    def pack(spool: PointSpool) -> None:
        for period, point in points.items():
            spool.keep(period, point)
        spool.flush()

    def write(spool: PointSpool) -> None:
        with store.db.write() as session:
            record_points(session, run.id, spool)

    totals, stored_bytes, packing, writing = [], 0, 0.0, 0.0
    for chunk in range(len(plan.chunks)):
        points = {}
        totals.append(solve_chunk(plan, chunk, points.__setitem__))
        with closing(PointSpool()) as spool:
            packing += _cpu_seconds(pack, spool)
            writing += _cpu_seconds(write, spool)
            stored_bytes += sum(len(packed) for _, packed in spool)
    with store.db.write() as session:
        record_result(session, session.merge(run), finish(plan, totals))
    stored, count = StoredRun(store, run.id), run.periods
    alone_bytes = len(pack_point(stored.point(count - 1)))
    reading = sum(_cpu_seconds(stored.point, period) for period in range(count))
    one = _cpu_seconds(StoredRun(store, run.id).point, 1)
    each = (seconds / count * 1e6 for seconds in (packing, writing, reading))
    return [alone_bytes / 1e3, stored_bytes / count / 1e3, *each, one * 1e3]


if __name__ == "__main__":
    main(part=float(sys.argv[1]) if sys.argv[1:] else 1)
