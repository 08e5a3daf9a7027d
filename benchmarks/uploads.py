import argparse
import io
from datetime import UTC, datetime, timedelta
from functools import partial
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import header, row, serving, timed
from benchmarks.series import RUNS, load_series

START = datetime(2026, 1, 1, tzinfo=UTC)


def main(_: argparse.Namespace) -> None:
    header(
        "Case",
        "Periods",
        "Upload s",
        "Its MB",
        "Correction s",
        "Its kB",
        "Run s",
        "Peak MB, upload",
        "Peak MB, run",
    )
    for name, depth, periods, hours in RUNS:
        p_mw, file = load_series(name, depth, periods), io.BytesIO()
        pq.write_table(
            pa.table({"timestamp": [START + timedelta(hours=hours * n) for n in range(periods)], **p_mw}),
            file,
        )
        load, values = next(iter(p_mw.items()))
        files = {
            "": file.getvalue(),
            "&correct=true": f"timestamp,{load}\n{START.isoformat()},{values[0] + 1}\n",
        }
        with TemporaryDirectory() as folder:
            with serving(folder, workers=2) as service:
                network_id, figures = service.upload(name), []
                for (option, content), unit in zip(files.items(), (1e6, 1e3), strict=True):
                    before = service.series_bytes()
                    path = f"networks/{network_id}/series?quantity=p_mw{option}"
                    seconds, reply = timed(partial(service.post, path, content=content))
                    network_id = reply.json()["id"]
                    figures += [f"{seconds:.2f}", f"{(service.series_bytes() - before) / unit:.1f}"]
                peaks_mb = [max(service.peaks_mb())]
            # Started anew, since a process keeps the memory that reading the file took.
            with serving(folder, workers=2) as service:
                seconds = timed(partial(service.settle, {"network_id": network_id}))[0]
                peaks_mb.append(max(service.peaks_mb()))
        row(name, periods, *figures, f"{seconds:.1f}", *(f"{peak:.0f}" for peak in peaks_mb))
