"""`gridtoll backup`, `restore` and `replay`, which work on GRIDTOLL_DATABASE_URL with no server."""

import argparse
from contextlib import closing
from functools import partial
from pathlib import Path

from app.cli.common import Commands, opened_store, printable, read_settings
from app.cli.verify import add_head_option, print_head, print_passed

_DIFFERS = 3


def register(commands: Commands) -> None:
    backup = commands.add_parser("backup", help="copy the database into one file, while the service runs")
    backup.add_argument("file", type=Path, help="the file to write, which must not exist")
    backup.set_defaults(handler=_back_up)
    restore = commands.add_parser("restore", help="verify a backup, and put it into an empty database")
    restore.add_argument("file", type=Path, help="a file from `gridtoll backup`")
    add_head_option(restore)
    restore.set_defaults(handler=_restore)
    replay = commands.add_parser(
        "replay", help=f"solve stored runs again; exit with {_DIFFERS} if one differs"
    )
    replay.add_argument("run_ids", nargs="+", metavar="RUN_ID")
    replay.add_argument("--json", action="store_true", help="print a line of JSON for each run")
    replay.set_defaults(handler=_replay)


def _back_up(arguments: argparse.Namespace) -> None:
    from app.db.database import Database
    from app.db.location import check_set_up
    from app.services.operations.backup import back_up, head_of

    with closing(Database(read_settings().database_url)) as database:
        check_set_up(database)
        back_up(database, arguments.file)
    print(f"Wrote {arguments.file} ({arguments.file.stat().st_size:,} bytes).")
    if head := head_of(arguments.file):
        print_head(head)


def _restore(arguments: argparse.Namespace) -> None:
    from app.db.database import Database
    from app.services.operations.backup import restore_verified

    with closing(Database(read_settings().database_url)) as database:
        rows, verification = restore_verified(database, arguments.file, arguments.head)
    print(f"Restored {rows:,} rows. Keys are as they were at the backup: check `gridtoll keys list`.")
    print_passed(verification)


def _replay(arguments: argparse.Namespace) -> int:
    from app.services.operations.audit_log import call_as, current_actor
    from app.services.queue.pool import WorkerPool
    from app.services.runs.replay import replay_run

    differs = False
    # In a worker, as the run was: the numerical libraries' threads are set there.
    with opened_store() as store, closing(WorkerPool()) as pool:
        for run_id in arguments.run_ids:
            replay = pool.call(store.settings, partial(call_as, current_actor(), replay_run), (run_id,))
            differs |= not replay.identical
            if arguments.json:
                print(replay.model_dump_json())
                continue
            if replay.energy_differences or replay.period_faults:
                print(f"{run_id}: {replay.difference_count} difference(s), in its periods, MWh or amounts")
            else:
                print(
                    f"{run_id}: {replay.difference_count or 'none'} of {replay.figures_compared} amounts differ"
                )
            for fault in replay.period_faults:
                print(f"  period {fault.period}: {printable(fault.message)}")
            for e in replay.energy_differences:
                figure = printable(" / ".join(e.figure))
                print(f"  {e.stored_in}: {figure}: stored {e.stored_mwh}, replayed {e.replayed_mwh}")
            for d in replay.differences:
                figure = printable(" / ".join(d.figure))
                print(
                    f"  {d.stored_in}: {figure}: stored {d.stored}, replayed {d.replayed} ({d.difference:+})"
                )
    return _DIFFERS if differs else 0
