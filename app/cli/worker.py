"""`gridtoll worker`."""

import argparse
import os

from app.cli.common import CommandError, Commands, read_settings


def register(commands: Commands) -> None:
    parser = commands.add_parser("worker", help="work on queued runs and studies (needs GRIDTOLL_BROKER_URL)")
    parser.set_defaults(handler=_work)


def _work(_: argparse.Namespace) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    settings = read_settings()
    if not settings.broker_url:
        raise CommandError(
            "GRIDTOLL_BROKER_URL is not set; without a broker, `gridtoll serve` has its own workers"
        )
    from app.services.queue.broker import run_worker

    return run_worker(settings)
