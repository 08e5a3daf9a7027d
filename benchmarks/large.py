import argparse
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from app.domain.fields import FloatArray
from app.formats.detect import read_network
from benchmarks.harness import Service, case_file, header, load_profile, row, serving, timed

CASE, DEPTH = "case13659_pegase", 0.1
START = datetime(2026, 1, 1, tzinfo=UTC)
METHOD = {"name": "nodal_tracing"}
# Release 0.1.0 takes series only in the request, whose limit on size admits a few thousand periods.
RELEASE_PERIODS = 1000
ROWS_A_GROUP = 2976


class Loads:
    """Quarter-hours of the hourly profile, less up to 2% of each load's own noise, to the kW."""

    def __init__(self, periods: int) -> None:
        loads = read_network(case_file(CASE).read_bytes()).network.loads
        self.ids, self._planned_mw = [load.id for load in loads], np.array([load.p_mw for load in loads])
        hourly = load_profile(periods // 4 + 2, DEPTH)
        self._scale = np.interp(np.arange(periods) / 4, np.arange(len(hourly)), hourly)

    def group(self, first: int) -> FloatArray:
        """Loads × the periods of one row group. A shorter run has the same first values."""
        scale = self._scale[first : first + ROWS_A_GROUP]
        noise = np.random.default_rng([2, first]).uniform(0.98, 1, (len(scale), len(self.ids)))
        return np.ascontiguousarray((noise * scale[:, None] * self._planned_mw).round(3).T)


def write_parquet(path: Path, loads: Loads, periods: int) -> None:
    stamp = pa.timestamp("s", "UTC")
    schema = pa.schema([("timestamp", stamp), *((name, pa.float64()) for name in loads.ids)])
    with pq.ParquetWriter(path, schema) as writer:
        for first in range(0, periods, ROWS_A_GROUP):
            p_mw = loads.group(first)
            starts = pa.array(int(START.timestamp()) + 900 * (first + np.arange(p_mw.shape[1])), stamp)
            writer.write_table(pa.table([starts, *p_mw], schema=schema))


def main(arguments: argparse.Namespace) -> None:
    periods = arguments.periods or 35_040
    loads = Loads(periods)
    with TemporaryDirectory() as folder:
        write_parquet(path := Path(folder) / "loads.parquet", loads, periods)
        with serving(folder, workers=2) as service, path.open("rb") as file:
            route = f"networks/{service.upload(CASE)}/series?quantity=p_mw"
            seconds, reply = timed(partial(service.post, route, content=file))
            header("Loads", "Periods", "File MB", "Upload s", "Peak MB a process", "Stored MB")
            file_mb, stored_mb = (
                f"{size / 1e6:.0f}" for size in (path.stat().st_size, service.series_bytes())
            )
            row(
                len(loads.ids),
                periods,
                file_mb,
                f"{seconds:.1f}",
                f"{max(service.peaks_mb()):.0f}",
                stored_mb,
            )
        path.unlink()
        print()
        header("Run", "Periods", "s", "ms a period", "Peak MB a process", "Stored kB a period", "Total")
        # Started anew, since a process keeps the memory that reading the file took.
        with serving(folder, workers=2) as service:
            own = _settle("This tree", service, {"network_id": reply.json()["id"]}, periods)
    if arguments.release:
        p_mw = loads.group(0)[:, :RELEASE_PERIODS]
        dispatch = {"hours": [0.25] * p_mw.shape[1], "p_mw": dict(zip(loads.ids, p_mw.tolist(), strict=True))}
        with serving(None, arguments.release, workers=2) as service:
            request = {"network_id": service.upload(CASE), "dispatch": dispatch}
            release = _settle("Release 0.1.0", service, request, p_mw.shape[1])
        print(f"\nA period is settled {release / own:.1f} times as fast as by release 0.1.0.")


def _settle(name: str, service: Service, request: dict[str, object], periods: int) -> float:
    """Gives the seconds a period."""
    before = _used_bytes(service)
    seconds, run = timed(partial(service.settle, request | {"method": METHOD}))
    peak_mb, stored_kb = max(service.peaks_mb()), (_used_bytes(service) - before) / periods / 1e3
    each = seconds / periods
    figures = f"{seconds:.1f}", f"{each * 1e3:.2f}", f"{peak_mb:.0f}", f"{stored_kb:.0f}"
    row(name, periods, *figures, run["result"]["total"])
    return each


def _used_bytes(service: Service) -> int:
    """The database's pages in use, whichever tables a release keeps a run in."""
    with closing(sqlite3.connect(service.folder / "gridtoll.db")) as database:
        pages, free, size = (
            database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
    return int((pages - free) * size)
