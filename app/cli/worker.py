"""`gridtoll worker`."""

import argparse
import os
from contextlib import closing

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
    from app.db.location import is_set_up
    from app.services.operations.logs import log_as_json
    from app.services.operations.start_log import log_database
    from app.services.queue.broker import run_worker
    from app.services.queue.compiling import compiling_in_background
    from app.services.store import Store

    log_as_json(settings.log_level)
    with closing(Store(settings)) as store:
        log_database(store, created=not is_set_up(store.db))
    with compiling_in_background():
        return run_worker(settings)
