"""`gridtoll serve`."""

import argparse
import os

from app.cli.common import Commands, read_settings
from app.services.links import checked_root_path

_SHUTDOWN_SECONDS = 20


def register(commands: Commands) -> None:
    parser = commands.add_parser("serve", help="start the HTTP service")
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    parser.add_argument(
        "--port", type=_port, default=8000, help="the port to listen on (default: %(default)s)"
    )
    parser.add_argument(
        "--root-path",
        type=_root_path,
        help="the sub-path under which a proxy offers the service (default: GRIDTOLL_ROOT_PATH)",
    )
    parser.set_defaults(handler=_serve)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError("a port is a number up to 65535")
    return int(text)


def _root_path(text: str) -> str:
    try:
        return checked_root_path(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _serve(arguments: argparse.Namespace) -> None:
    # Before NumPy loads: each of its threads takes memory, and the workers do the solving.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import uvicorn

    from app.db.location import is_set_up
    from app.db.migrate import migrate
    from app.server import create_app
    from app.services.operations.keys import check_may_listen
    from app.services.operations.logs import log_as_json
    from app.services.operations.start_log import log_database, log_mode
    from app.services.queue.compiling import compiling_in_background

    settings = read_settings()
    if arguments.root_path is not None:
        settings = settings.model_copy(update={"root_path": arguments.root_path})
    app = create_app(settings)
    service = app.state.service
    service.pool.warm()
    # Here a database that cannot be used ends in one line instead of a traceback.
    check_may_listen(service, arguments.host)
    created = not is_set_up(service.db)
    migrate(service.db)
    log_as_json(settings.log_level)
    log_database(service, created=created)
    log_mode(service)
    # Not a `with`: once it has stopped the application, uvicorn lets the signal end this process at once.
    service.until_closed.enter_context(compiling_in_background())
    uvicorn.run(
        app,
        host=arguments.host,
        port=arguments.port,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        log_config=None,
        access_log=False,
        # The application reads forwarded headers itself, and must see the real peer.
        proxy_headers=False,
    )
